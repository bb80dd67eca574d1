"""Evaluation and charts of hold'em policies."""
