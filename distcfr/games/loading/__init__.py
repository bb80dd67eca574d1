"""From the name, file or object that a user gives to the rules of a game."""
