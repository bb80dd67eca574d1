"""The entry point: runs a command, and turns errors into short messages and exit codes."""

import gc
import sys
import time

STARTED = time.monotonic()
"""A time limit covers the whole command, imports included."""


def main() -> None:
    # The imports make a million lasting objects. Searching those for cycles takes half a second.
    gc.set_threshold(100_000)
    from distcfr.base.errors import DistcfrError, InputError
    from distcfr.cli.commands import app

    try:
        app(prog_name="distcfr", obj=STARTED)
    except DistcfrError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # The same at exit.
