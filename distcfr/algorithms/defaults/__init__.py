"""Default settings. `table.py` has the numbers, `choosing.py` applies them, `effort.py` scales."""
