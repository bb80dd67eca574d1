"""Games in general: their rules, and the interface that a family of games may add to them."""
