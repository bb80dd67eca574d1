"""Networks and their fitting. `architecture.py` says what every kind of network is."""
