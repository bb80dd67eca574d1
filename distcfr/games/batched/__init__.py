"""The interface through which samplers play thousands of games at once."""
