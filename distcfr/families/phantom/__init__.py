"""Phantom tic-tac-toe and dark hex: games of stones in which neither player sees the other's.

A player *attempts* a cell. The stone *lands* if the cell is empty, and otherwise they learn that
the opponent holds it. In a classical game they then try again; in an abrupt one they lose the turn.
"""
