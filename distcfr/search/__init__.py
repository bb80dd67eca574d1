"""Depth-limited solving of public belief states, for ReBeL (Brown et al. 2020)."""
