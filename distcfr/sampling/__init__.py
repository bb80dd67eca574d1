"""Sampled traversals of a game, and the strategies that they follow."""
