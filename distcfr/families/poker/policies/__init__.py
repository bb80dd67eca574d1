"""Policies for hold'em, which can answer for whole ranges at once."""
