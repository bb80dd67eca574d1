"""Limit hold'em on arrays: cards, betting and information sets."""
