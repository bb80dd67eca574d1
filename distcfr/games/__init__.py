"""Games: their rules, their compiled trees, and the batched interface that samplers use."""
