"""Games that get code of their own, one folder each. `games/families.py` lists them."""
