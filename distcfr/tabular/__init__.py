"""Exact computations on the sequence form of a compiled tree, in float64."""
