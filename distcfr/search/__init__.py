"""ReBeL's search: depth-limited subgames on public belief states, solved many at a time.

subgames.py       unrolls subgames from public states
beliefs.py        beliefs, and the rows in which networks read them
outcomes.py       the values at terminal nodes and at the depth limit
solver.py         CFR or fictitious play on a batch of subgames
searcher.py       runs the solver, and stops it at a chosen step for each subgame
self_play.py      makes training examples
agent.py          plays by searching
playthroughs.py   the probabilities that such play comes to on average
"""
