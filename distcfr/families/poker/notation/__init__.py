"""Poker games as people write them: ACPC definitions and `universal_poker` strings."""
