"""The three roles (traverser, shard, learner), and the runners that give them a place."""
