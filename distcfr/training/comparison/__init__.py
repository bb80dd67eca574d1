"""A comparison: a grid of runs, the processes that train them, and their curves and tables."""
