"""The commands. Each imports the library only when it runs, so that `--help` answers at once."""

import dataclasses
import gc
import json
import sys
from collections.abc import Mapping
from typing import Annotated, Any

import typer

import distcfr
from distcfr.algorithms.registry import (
    DEFAULT_ALGORITHM,
    LARGE_GAME_ALGORITHM,
    TABLE_ALGORITHM,
    summaries,
)
from distcfr.cli import STARTED, options
from distcfr.cli.display import (
    describe_boards,
    describe_evaluation,
    describe_forecast,
    describe_match,
    notes_on_stderr,
    print_list,
    print_run,
    progress_display,
    say,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_TERMINATED = 143
"""The usual exit code after SIGTERM, which tells a scheduler that the run is not done."""


def main() -> None:
    """Runs a command, and turns errors into short messages and exit codes."""
    # The imports create a million long-lived objects. A higher threshold saves the half second that
    # the garbage collector would spend searching them for cycles.
    gc.set_threshold(100_000)
    try:
        app(prog_name="distcfr", obj=STARTED)
    except distcfr.DistcfrError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, distcfr.InputError) else 1)
    finally:
        gc.freeze()  # This saves the same search at exit.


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
        str | None,
        typer.Option(
            metavar="A",
            help=f"A name or FILE.py:CLASS. By default {DEFAULT_ALGORITHM}, or "
            f"{LARGE_GAME_ALGORITHM} in a large game, or {TABLE_ALGORITHM} in a spot.",
        ),
    ] = None,
    paper: options.Paper = None,
    init: options.Init = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="The run folder: a path or an fsspec URL.")
    ] = None,
    seed: options.Seed = None,
    iterations: options.Iterations = None,
    episodes: options.Episodes = None,
    nodes: options.Nodes = None,
    time_limit: options.TimeLimit = None,
    target: options.Target = None,
    device: options.Device = None,
    runner: options.Runner = None,
    address: options.Address = None,
    traversers: options.Traversers = None,
    shards: options.Shards = None,
    learners: options.Learners = None,
    assignments: options.Assignments = None,
    boards: Annotated[
        str | None,
        typer.Option(metavar="B,...|FILE", help="Solve a spot on each of these boards."),
    ] = None,
    is_dry: Annotated[
        bool, typer.Option("--dry-run", help="Print the size, memory and likely time, and stop.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Train a policy, or continue the same run if the folder holds it."""
    from distcfr.training.api import Caller, dry_run, resolved, train_for

    settings = _settings(context.params)
    if is_dry:
        from distcfr.training.boards import dry_run_on_boards

        base, _ = resolved(config, settings)
        facts = dry_run(base) if boards is None else dry_run_on_boards(base, boards)
        print(json.dumps(facts) if as_json else describe_forecast(facts))
    elif boards is not None:
        rows = distcfr.train_boards(config, boards=boards, out=out, **settings)
        print(json.dumps(_without_nan(rows)) if as_json else describe_boards(rows))
        say(f"The whole table is {out or 'runs/boards'}/boards.csv.")
    else:
        with progress_display() as show:
            run = train_for(Caller(context.obj, show), config, out, settings)
        _conclude(run, as_json)


@app.command()
def resume(
    context: typer.Context,
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A run folder.")],
    iterations: options.Iterations = None,
    episodes: options.Episodes = None,
    nodes: options.Nodes = None,
    time_limit: options.TimeLimit = None,
    target: options.Target = None,
    device: options.Device = None,
    runner: options.Runner = None,
    address: options.Address = None,
    traversers: options.Traversers = None,
    shards: options.Shards = None,
    learners: options.Learners = None,
    assignments: options.Assignments = None,
    as_json: options.Json = False,
) -> None:
    """Continue a run from its last checkpoint."""
    from distcfr.training.api import Caller, resume_for

    with progress_display() as show:
        run = resume_for(Caller(context.obj, show), folder, _settings(context.params))
    _conclude(run, as_json)


@app.command()
def compare(
    context: typer.Context,
    config: Annotated[
        str | None, typer.Argument(help="A YAML file of settings, in which a list is an axis.")
    ] = None,
    game: Annotated[
        str | None, typer.Option(metavar="G,...", help="Presets, game strings or game files.")
    ] = None,
    algorithm: Annotated[
        str | None, typer.Option(metavar="A,...", help="Names, or FILE.py:CLASS for your own.")
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", help="Seeds 0 to N - 1. By default, 3.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="[A:]KEY=VALUE,...",
            help="A setting, for all algorithms that have it or for A. Several values add an axis.",
        ),
    ] = None,
    paper: options.Paper = None,
    init: options.Init = None,
    out: Annotated[
        str, typer.Option(metavar="DIR", help="The comparison's folder: a path or an fsspec URL.")
    ] = "runs/comparison",
    x: options.X = None,
    metric: options.Metric = None,
    iterations: options.Iterations = None,
    episodes: options.Episodes = None,
    nodes: options.Nodes = None,
    time_limit: options.TrainingSeconds = None,
    target: options.Target = None,
    jobs: options.Jobs = None,
    device: options.DeviceOfRuns = None,
    runner: options.RunnerOfRuns = None,
    address: options.Address = None,
    as_json: options.Json = False,
) -> None:
    """Train every combination of algorithms, seeds and settings, and write tables and a figure."""
    from distcfr.training.comparison.api import compare_axes
    from distcfr.training.comparison.grid import parse_axes, split_values

    axes = parse_axes(assignments or ())
    for key, value in _flags(context.params).items():
        axes[key] = split_values(value) if key in ("game", "algorithm") else [value]
    result = compare_axes(config, axes, out, seeds, jobs, x, metric)
    means = _without_nan(result.means)
    print(json.dumps({"means": means, "failures": result.failures}) if as_json else result.table)
    if result.history:
        say(f"Wrote metrics.csv, table.md, table.tex, figure.png and figure.pdf to {out}.")
    if result.failures:
        raise distcfr.TrainingError(
            f"{len(result.failures)} run(s) failed, for the reasons above. The same command tries "
            "them again."
        )


@app.command()
def evaluate(
    policy: options.Policy,
    game: options.Game = None,
    network: options.Network = None,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="exact|lbr|learned",
            help="By default, exact. Lower bounds: lbr on an engine, learned for any game.",
        ),
    ] = None,
    flops: Annotated[
        float | None,
        typer.Option(metavar="N", help="Bound the exact figure from a sample of N flops."),
    ] = None,
    hands: options.Hands = None,
    episodes: Annotated[
        float | None,
        typer.Option(metavar="N", help="To train a learned response. By default, 1e6."),
    ] = None,
    lbr: Annotated[
        str | None,
        typer.Option(
            metavar="menu|fc|fcpa|56",
            help="Implies --method lbr. Its bet sizes: the game's own, or a published setting.",
        ),
    ] = None,
    from_round: Annotated[
        int | None,
        typer.Option(metavar="N", help="Before this round, lbr only checks and calls. From 1."),
    ] = None,
    seed: options.Seed = None,
    device: options.Device = None,
    runner: options.Runner = None,
    address: options.Address = None,
    traversers: options.Traversers = None,
    as_json: options.Json = False,
) -> None:
    """Compute a policy's exploitability."""
    sampling: dict[str, Any] = {"flops": flops, "hands": hands, "episodes": episodes, "seed": seed}
    evaluation = distcfr.evaluate(
        policy,
        game,
        method=method,
        lbr=lbr,
        from_round=from_round,
        runner=runner,
        address=address,
        traversers=traversers,
        device=device,
        **sampling,
    )
    print(_as_json(evaluation) if as_json else describe_evaluation(evaluation))


@app.command()
def match(
    first: options.Policy,
    second: options.Policy,
    game: options.Game = None,
    network: options.Network = None,
    hands: options.Hands = None,
    seed: options.Seed = None,
    aivat: Annotated[
        bool | None,
        typer.Option(help="Lower the variance by AIVAT. By default, only for search on an engine."),
    ] = None,
    device: options.Device = None,
    log: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the hands to this .phhs file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Play two policies against each other, in both seats on the same deals."""
    sampling: dict[str, Any] = {"hands": hands, "seed": seed, "aivat": aivat}
    result = distcfr.match(first, second, game, device=device, log=log, **sampling)
    print(_as_json(result) if as_json else describe_match(result, first))


@app.command()
def play(
    policy: options.Policy,
    game: options.Game = None,
    network: options.Network = None,
    hands: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="By default, until you stop.")
    ] = None,
    seat: Annotated[
        int | None, typer.Option(metavar="0|1", min=0, max=1, help="By default, seats alternate.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Repeats the same deals.")] = None,
    dealer: Annotated[
        str | None,
        typer.Option(
            "--acpc", metavar="HOST:PORT", help="Let the policy play at a dealer of this protocol."
        ),
    ] = None,
    dealer_game: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The dealer's game definition, to check and seat by."),
    ] = None,
) -> None:
    """Play against a policy yourself, or let it play at a dealer program."""
    from distcfr.cli.play import Table

    if dealer is None and dealer_game is not None:
        raise distcfr.InputError("--dealer-game is for play at a dealer, and none is named.")
    if dealer is not None and seat is not None:
        raise distcfr.InputError("The dealer chooses the seats. Leave out --seat.")
    table = Table(distcfr.load_policy(policy, game), seed)
    if dealer is None:
        table.play(hands, seat)
    else:
        table.play_at_dealer(dealer, dealer_game, hands, policy)


@app.command()
def serve(
    policy: options.Policy,
    game: options.Game = None,
    network: options.Network = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65_535, help="By default, any that is free.")
    ] = 0,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address to listen on.")
    ] = "127.0.0.1",
    device: options.Device = None,
) -> None:
    """Explore a policy, play it and follow its run, in a browser."""
    from distcfr.web.app import open_server
    from distcfr.web.boards import source_of

    server, address = open_server(source_of(policy, game, device), host, port)
    print(address, flush=True)
    say("Open that address in a browser. Ctrl-C ends the server.")
    server.serve_forever()


@app.command()
def plot(
    folders: Annotated[
        list[str], typer.Argument(metavar="DIR...", help="Run folders, or folders of them.")
    ],
    out: Annotated[str, typer.Option(metavar="FILE", help="A .png, .svg or .pdf file.")],
    x: options.X = "time",
    metric: options.Metric = None,
    chart: Annotated[
        str | None,
        typer.Option(
            metavar="BETTING",
            help="Draw one policy's starting hands instead, after start, r, cr and so on.",
        ),
    ] = None,
    game: options.Game = None,
    network: options.Network = None,
) -> None:
    """Draw the progress of runs, with a mean over seeds, or a chart of starting hands."""
    from distcfr import plots
    from distcfr.base.storage import Location
    from distcfr.training.comparison import curves

    form = plots.format_of(out)
    if chart is None:
        if game is not None:
            say("--game is for a --chart, and does not choose among runs.")
        column, runs = curves.x_column(x or "time"), curves.read_histories(folders)
        metric = curves.chosen_metric(runs, metric)
        figure = plots.draw_curves(curves.curves_of(runs, column, metric), column, metric)
    elif len(folders) == 1:
        moves = chart.strip().lower().removeprefix("start")
        figure = plots.draw_chart(distcfr.load_policy(folders[0], game), moves)
    else:
        raise distcfr.InputError("--chart draws one policy: name one run folder or policy file.")
    Location.of(out).save(plots.rendered(figure, form))
    say(f"Wrote {out}.")


@app.command()
def export(
    policy: options.Policy,
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A .json or .csv file, or a .txt file for --line."),
    ] = None,
    line: Annotated[
        str | None,
        typer.Option(
            metavar="MOVES",
            help='Write only the ranges after these moves and cards: start, or "check, bet 50".',
        ),
    ] = None,
    game: options.Game = None,
    network: options.Network = None,
) -> None:
    """Write a policy as a table, or the ranges at one node as text that other solvers paste."""
    from distcfr.base.storage import Location
    from distcfr.policies.table_file import is_table_file, write_table

    file = None if out is None else Location.of(out)
    if line is not None:
        if file is not None and is_table_file(file):
            raise distcfr.InputError(f"--line writes plain text. Name a .txt file, not {out}.")
        text = distcfr.node_at(policy, line, game).as_text()
        if file is None:
            print(text, end="")
        else:
            file.save(text.encode())
            say(f"Wrote the node's ranges to {out}.")
    elif file is None:
        raise distcfr.InputError("Give --out FILE for a table, or --line MOVES for one node.")
    else:
        count = write_table(distcfr.load_policy(policy, game), file)
        say(f"Wrote {count:,} information sets to {out}.")


@app.command()
def doctor(
    context: typer.Context,
    address: options.Address = None,
    out: Annotated[
        str, typer.Option(metavar="DIR", help="Where runs would go: a path or an fsspec URL.")
    ] = "runs",
    as_json: options.Json = False,
) -> None:
    """Report the resources of this machine or a cluster, and try its devices and storage."""
    from distcfr.training.doctor import examine

    findings = examine(address, out, started=context.obj)
    is_healthy = all(finding.verdict != "problem" for finding in findings)
    if as_json:
        print(
            json.dumps({"ok": is_healthy, "findings": [finding._asdict() for finding in findings]})
        )
    else:
        for verdict, subject, text in findings:
            print(f"{verdict:8}{subject}: {text}")
    if not is_healthy:
        raise typer.Exit(1)


@app.command()
def games() -> None:
    """List the game presets. Any two-player zero-sum OpenSpiel game string works too."""
    from distcfr.games.families import presets

    print_list(presets())


@app.command()
def algorithms() -> None:
    """List the algorithms."""
    print_list(summaries())


def _settings(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the settings from the command line. A setting's own flag overrides --set."""
    from distcfr.training.config.file import parse_assignments

    return parse_assignments(parameters["assignments"] or ()) | _flags(parameters)


def _flags(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the settings that were given by flags of their own."""
    from distcfr.training.config.settings import RunSettings

    names = ["game", *RunSettings.model_fields]
    return {name: parameters[name] for name in names if parameters.get(name) is not None}


def _without_nan(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Leaves out what JSON cannot hold."""
    return [{key: value for key, value in row.items() if value == value} for row in rows]


def _as_json(result: Any) -> str:
    return json.dumps({k: v for k, v in dataclasses.asdict(result).items() if v is not None})


def _conclude(run: "distcfr.Run", as_json: bool) -> None:
    print_run(run)
    if as_json:
        print(json.dumps(run.metrics))
    if run.stopped_by == "terminate":
        raise typer.Exit(_TERMINATED)
