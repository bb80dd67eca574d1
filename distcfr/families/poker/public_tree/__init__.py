"""Poker as a public tree."""
