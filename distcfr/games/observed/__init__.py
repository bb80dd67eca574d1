"""Information states for games that give their players only observations.

observer.py    reads a player's observation
sequences.py   a player's observations and actions so far, which are an exact information state
summaries.py   a fixed-size summary of that sequence, for networks
replayer.py    computes that summary for an OpenSpiel state
"""
