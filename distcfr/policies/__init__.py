"""Policies that OpenSpiel can use, and their file."""
