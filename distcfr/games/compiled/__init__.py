"""Small games as flat arrays, on which everything can be computed exactly."""
