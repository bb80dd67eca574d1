"""This package defines and fits networks. `architecture.py` has the interface that they share."""
