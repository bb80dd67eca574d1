"""Trees of public states, and the operations that work on all of a player's hands at once.

Tabular CFR, subgame search, range sampling and exact evaluation are all built on these. Arrays are
[B, N, H], for B boards, N nodes and H hands. In a strategy or a table of regrets, an action's row
is the node that it leads to.

    tree.py          the tree itself
    ops.py           the range operations: reach, values, regret matching and a step of CFR
    ops_numba.py     their implementation for the host
    ops_torch.py     their implementation for a GPU
    stage.py         the part of a game between two deals, on a batch of boards
    locks.py         decisions at which some hands must play a given strategy
    last_boards.py   the last stage with its tables, where a family has a faster way to solve it
    walk.py          a pass over all stages
"""
