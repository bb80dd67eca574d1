"""Default settings. `table.py` has the numbers, and `choosing.py` applies them."""
