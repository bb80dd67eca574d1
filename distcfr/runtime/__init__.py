"""The three roles of a run (traverser, shard and learner), and the runners that host them."""
