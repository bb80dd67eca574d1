"""Poker games as people write them: game strings, ACPC definitions, spots and ranges."""
