"""Trees of public states, and the kernels that work on all of a player's private hands at once.

Tabular CFR, subgame search, range sampling and exact evaluation are all built on these. Shapes:
N nodes, A actions, H hands, and a slot for each decision of one player.

    tree.py      the tree itself
    kernels.py   reach, values, best response, regret matching and the regret update
    packing.py   tables without room for illegal actions
    stage.py     the part of a game between two deals, and the deal that leads to the next part
    walk.py      a pass over all stages
    game.py      what search needs to know besides
"""
