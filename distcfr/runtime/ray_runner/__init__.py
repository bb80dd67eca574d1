"""The Ray runner: the only part of distcfr that imports Ray."""
