"""Networks and their fitting. Only `settings` and `architecture` are free of PyTorch."""
