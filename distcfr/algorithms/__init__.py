"""The algorithms: one file each, written against the protocols in `protocol`."""
