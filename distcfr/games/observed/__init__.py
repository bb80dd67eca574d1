"""Games whose players are told only what they see now.

observer.py    reads a player's observation
sequences.py   a player's observations and actions so far, which are an exact information state
summaries.py   a summary of those that has a fixed size, for networks
replayer.py    finds that summary for a bare OpenSpiel state
"""
