"""ReBeL in hold'em of any number of rounds. A subgame is one betting round on one board.

boards.py          what each hand wins from a range, and how strong it may become
subgames.py        a round's tree from any position, with a bet that is not on the menu
last_round.py      solves the last round, which needs no network
solving.py         solves any round, and gives the values before a deal
value_models.py    what a value network is to the search, and the paper's network
hand_features.py   what the default network sees of a hand, and of the two ranges
hand_network.py    that network
variations.py      random boards, stacks and sizes
self_play.py       makes training examples
playthroughs.py    follows a hand by searching
backend.py         all of that, as the algorithm sees it
"""
