"""The batched engine, its samplers, and what it shows to networks."""
