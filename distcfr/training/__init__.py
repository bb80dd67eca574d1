"""A run: its config, its loop, its stopping rules and its folder."""
