"""ReBeL's search: depth-limited subgames on public belief states, solved many at a time.

subgames.py       unrolls subgames from public states
beliefs.py        beliefs, and the input rows in which networks read them
outcomes.py       the values at terminal nodes and at the depth limit
solver.py         CFR or fictitious play on a batch of subgames
hedge.py          Hedge, which the solver can use in place of regret matching
searcher.py       runs the solver, and stops it at a chosen step for each subgame
networks.py       the value and policy networks, as the solver calls them
values.py         the value network's targets, from solved subgames
self_play.py      makes training examples
exact.py          measures the value network's error against subgames solved to the end
agent.py          plays by searching
playthroughs.py   the strategy that such play amounts to on average
policy.py         the saved policy
settings.py       the settings of search in self-play and in play
"""
