"""The networks that are made for hold'em."""
