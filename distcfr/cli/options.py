"""The flags that several commands share."""

import contextlib
from typing import Annotated, Any

import typer


def _flag(panel: str, metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(
        help=text, metavar=metavar, rich_help_panel=panel, show_default=False, **more
    )


def _trust_networks(names: list[str] | None) -> None:
    for name in names or ():
        from distcfr.base.own_code import named_by_user

        named_by_user(name, "network")


def _number_if_plain(text: str | None) -> float | str | None:
    """Converts a number, and leaves any other text to the library, which knows the units."""
    with contextlib.suppress(TypeError, ValueError):
        return float(text)  # type: ignore[arg-type]
    return text


_STOP = "Stopping: the first that is met ends the run"
_RUNNER = "Runner"

Game = Annotated[
    str | None,
    _flag("Options", "G", "A preset, an OpenSpiel game string, or a game file."),
]
Policy = Annotated[
    str,
    typer.Argument(
        metavar="POLICY", help="A run folder, a policy file, a table, or a name like uniform."
    ),
]
Network = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE.py:NAME",
        callback=_trust_networks,
        help="Where the policy's own network is, if it has moved or is new to this machine.",
    ),
]
Paper = Annotated[
    bool | None, typer.Option("--paper", help="Use the algorithm's published settings.")
]
Init = Annotated[str | None, _flag("Options", "RUN", "Start from the networks of this run folder.")]
X = Annotated[
    str | None, typer.Option("--x", metavar="time|episodes|nodes|iterations", help="The x axis.")
]
Metric = Annotated[
    str | None, _flag("Options", "NAME", "By default, exploitability or what there is.")
]
Seed = Annotated[int | None, _flag("Options", "N", "By default, 0.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]

# These counts are floats, so that 1e7 is accepted. The library refuses a fraction.
Hands = Annotated[
    float | None,
    _flag("Options", "N", "Hands to play. By default, 20,000; fewer for lbr and rebel."),
]
Iterations = Annotated[float | None, _flag(_STOP, "N", "Iterations in all.")]
Episodes = Annotated[float | None, _flag(_STOP, "N", "Traversals or episodes in all.")]
Nodes = Annotated[float | None, _flag(_STOP, "N", "Visited nodes in all.")]
TrainingSeconds = Annotated[
    float | None, _flag(_STOP, "SECONDS", "Seconds of training in all, for each run.")
]
TimeLimit = Annotated[
    float | None, _flag(_STOP, "SECONDS", "Wall time for this command, less compiling.")
]
Target = Annotated[
    str | None,
    _flag(
        _STOP,
        "EXPLOITABILITY",
        "What the saved policy must reach: 0.01, 0.5% or 5mbb.",
        callback=_number_if_plain,
    ),
]

Device = Annotated[
    str | None, _flag(_RUNNER, "auto|cpu|cuda", "By default, a GPU where one would be faster.")
]
Runner = Annotated[str | None, _flag(_RUNNER, "inline|ray", "By default, whichever is faster.")]
Jobs = Annotated[int | None, _flag(_RUNNER, "N", "Runs at once. By default, one for each core.")]
DeviceOfRuns = Annotated[str | None, _flag(_RUNNER, "cpu|cuda", "By default, cpu.")]
RunnerOfRuns = Annotated[
    str | None, _flag(_RUNNER, "inline|ray", "With ray, each run is a task on a Ray node.")
]
Address = Annotated[str | None, _flag(_RUNNER, "ADDR", "A Ray cluster to join: host:port or auto.")]
Traversers = Annotated[int | None, _flag(_RUNNER, "N", "By default, one for each core.")]
Shards = Annotated[int | None, _flag(_RUNNER, "N", "By default, one for each node.")]
Learners = Annotated[int | None, _flag(_RUNNER, "N", "By default, one for each GPU.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Any setting, such as memory.kind=reservoir."),
]
