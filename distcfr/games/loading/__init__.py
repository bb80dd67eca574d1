"""Loads the rules of a game from the name, file or object that a user gives."""
