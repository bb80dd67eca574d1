"""The public functions. A run has a `config`, a `folder`, a `loop` and one of the `solvers`."""
