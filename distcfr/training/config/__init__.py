"""A run's settings: reading them, checking them and completing them."""
