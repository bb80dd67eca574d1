"""Poker. The core reaches it only through `family.py`.

notation/      game strings, ACPC files, spots and ranges
rules/         cards, the kinds of betting, the betting tree, and the keys of information sets
public_tree/   rounds as stages, showdowns for whole ranges, and the game as search sees it
engine/        batched play, range sampling, and what networks read
networks/      the networks that are made for poker
policies/      policies that can answer for whole ranges
evaluation/    local best response, equity, a spot's export, and the chart of starting hands

`recognition.py` finds the rules of a game of OpenSpiel's, and `menu_game.py` adds two to those.
"""
