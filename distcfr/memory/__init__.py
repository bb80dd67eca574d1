"""Memories of training rows: merged sums, a reservoir, or a ring."""
