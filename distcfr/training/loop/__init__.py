"""The training loop, and its decisions on when to save, measure and stop."""
