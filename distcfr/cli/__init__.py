"""The command line: it parses, calls the library and prints."""

import time

STARTED = time.monotonic()
"""The time at which the command started. A time limit counts from here, imports included."""
