"""The families of games that have code of their own. `games/families.py` lists them."""
