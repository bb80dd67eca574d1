"""The batched engine, its samplers, and the features that networks read."""
