"""Measures and pictures of hold'em policies."""
