"""The entry point: runs a command, and turns errors into short messages and exit codes."""

import gc
import sys
import time

STARTED = time.monotonic()
"""The time at which the command started. A time limit counts from here, imports included."""


def main() -> None:
    # The imports create a million long-lived objects. A higher threshold saves the half second that
    # the garbage collector would spend searching them for cycles.
    gc.set_threshold(100_000)
    from distcfr.base.errors import DistcfrError, InputError
    from distcfr.cli.commands import app

    try:
        app(prog_name="distcfr", obj=STARTED)
    except DistcfrError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # This saves the same search at exit.
