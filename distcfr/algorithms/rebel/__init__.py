"""ReBeL (Brown et al. 2020): self-play with search, and a value network on public belief states.

algorithm.py      one iteration of training
defaults.py       the default settings of each kind of game
settings.py       the settings of training, of search in self-play and of search in play
game.py           what a game has to offer
stage.py          a game's stages, with their moves and deals
subgames.py       unrolls many subgames into one tree
beliefs.py        beliefs, and the input rows in which networks read them
outcomes.py       the values at terminal nodes and at the depth limit
outcomes_torch.py their twin for a GPU
solver.py         CFR, Hedge or fictitious play on a batch of subgames
searcher.py       runs the solver, and stops it at a chosen step for each subgame
networks.py       the value and policy networks, as the solver calls them
self_play.py      plays the games that train a network for the opening alone
round_play.py     plays those that train a network for every round
examples.py       collects the training examples of both
gadget.py         lets the opponent's range adapt while a subgame is solved again
resolving.py      continual re-solving, which is how the policy plays round by round
playthroughs.py   follows games by searching, as the policy plays them
sampled_mean.py   estimates the strategy that such play amounts to on average
policy.py         the saved policy
"""
