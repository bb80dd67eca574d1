"""This package gives neural and tabular algorithms one interface for the training loop."""
