"""The entry point: runs a command, and turns errors into short messages and exit codes."""

import sys
import time

STARTED = time.monotonic()
"""A time limit covers the whole command, imports included."""


def main() -> None:
    from distcfr.base.errors import DistcfrError, InputError
    from distcfr.cli.commands import app

    try:
        app(prog_name="distcfr", obj=STARTED)
    except DistcfrError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
