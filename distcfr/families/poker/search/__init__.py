"""ReBeL in hold'em of any number of rounds. A subgame is one betting round on one board.

boards.py          what each hand wins from a range, and how strong it may become
subgames.py        a round's tree from any position, with a bet that is not on the menu
last_round.py      solves the last round, which needs no network
solving.py         solves any round, and gives the values before a deal
value_models.py    the interface of a value network, and the paper's network
hand_features.py   the default network's features of a hand, and of the two ranges
hand_network.py    the default network
variations.py      random boards, stacks and sizes
self_play.py       makes training examples
playthroughs.py    follows a hand by searching
backend.py         offers these parts to the algorithm as a `SearchBackend`
"""
