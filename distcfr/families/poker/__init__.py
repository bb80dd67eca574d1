"""Poker. The core reaches it only through `family.py`.

notation/      game strings, ACPC files, spots and ranges
rules/         cards, the kinds of betting, the betting tree, and the keys of information sets
public_tree/   rounds as stages, showdowns for whole ranges, and the game as search sees it
engine/        dealing, equity, batched play, range sampling, and what networks read
search/        ReBeL, one betting round at a time
policies/      policies that can answer for whole ranges
evaluation/    local best response, AIVAT, charts, exports, and the ranges at a node
interchange/   the client for the ACPC protocol, and logs of hands in the PHH format

`holdem_engine.py` offers these parts to the core, `backend.py` and `defaults.py` set up neural
runs, and `narrator.py` describes a hand to a person. `recognition.py` finds the poker rules of an
OpenSpiel game, and `menu_game.py` adds two games to OpenSpiel's. `networks.py` has the networks
that are made for poker, and `abstraction.py` the card abstraction of the tabular baseline.
"""
