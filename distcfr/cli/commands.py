"""The commands. Each imports the library only when it runs, so that `--help` answers at once."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Annotated, Any

import typer

import distcfr
from distcfr.algorithms.registry import ALGORITHMS, DEFAULT_ALGORITHM
from distcfr.base.errors import InputError
from distcfr.cli import options
from distcfr.cli.display import notes_on_stderr, print_list, print_run, progress_display
from distcfr.games.presets import PRESETS

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_TERMINATED = 143
"""The usual exit code after SIGTERM, which tells a scheduler that the run is not done."""


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"distcfr {distcfr.__version__}")
        raise typer.Exit


@app.callback()
def common(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Finds equilibria of two-player zero-sum imperfect-information games."""
    context.with_resource(notes_on_stderr())


@app.command()
def train(
    context: typer.Context,
    config: Annotated[str | None, typer.Argument(help="A YAML file of settings.")] = None,
    game: options.Game = None,
    algorithm: Annotated[
        str | None, typer.Option(metavar="A", help=f"By default, {DEFAULT_ALGORITHM}.")
    ] = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="The run folder: a path or an fsspec URL.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="By default, 0.")] = None,
    iterations: options.Iterations = None,
    episodes: options.Episodes = None,
    time_limit: options.TimeLimit = None,
    target: options.Target = None,
    runner: options.Runner = None,
    address: options.Address = None,
    traversers: options.Traversers = None,
    shards: options.Shards = None,
    learners: options.Learners = None,
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """Train a policy, or continue the same run if the folder holds it."""
    from distcfr.training.api import train_since

    with progress_display() as show:
        run = train_since(context.obj, config, out, _settings(context.params), show)
    _conclude(run, as_json)


@app.command()
def resume(
    context: typer.Context,
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A run folder.")],
    iterations: options.Iterations = None,
    episodes: options.Episodes = None,
    time_limit: options.TimeLimit = None,
    target: options.Target = None,
    runner: options.Runner = None,
    address: options.Address = None,
    traversers: options.Traversers = None,
    shards: options.Shards = None,
    learners: options.Learners = None,
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """Continue a run from its last checkpoint."""
    from distcfr.training.api import resume_since

    with progress_display() as show:
        run = resume_since(context.obj, folder, _settings(context.params), show)
    _conclude(run, as_json)


@app.command()
def evaluate(
    policy: Annotated[str, typer.Argument(help="A run folder, a policy file, or uniform.")],
    game: options.Game = None,
    method: Annotated[str, typer.Option(metavar="exact", help="How to evaluate.")] = "exact",
    as_json: options.Json = False,
) -> None:
    """Compute a policy's exploitability."""
    if method != "exact":
        raise InputError(f"There is no evaluation method '{method}'. Use --method exact.")
    found = distcfr.evaluate(policy, game)
    if as_json:
        print(json.dumps(dataclasses.asdict(found)))
    else:
        print(f"Exploitability {found.exploitability:.6g} (NashConv {found.nash_conv:.6g}), exact.")


@app.command()
def games() -> None:
    """List the game presets. Any two-player zero-sum OpenSpiel game string works too."""
    print_list(PRESETS)


@app.command()
def algorithms() -> None:
    """List the algorithms."""
    print_list({name: entry.summary for name, entry in ALGORITHMS.items()})


def _settings(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Every flag that is named after a setting, over those of --set."""
    from distcfr.training.config import RunSettings
    from distcfr.training.config_file import parse_assignments

    names = ["game", *RunSettings.model_fields]
    flags = {name: parameters[name] for name in names if parameters.get(name) is not None}
    return parse_assignments(parameters["assignments"] or ()) | flags


def _conclude(run: "distcfr.Run", as_json: bool) -> None:
    print_run(run)
    if as_json:
        print(json.dumps(run.metrics))
    if run.stopped_by == "terminate":
        raise typer.Exit(_TERMINATED)
