"""`distcfr compare`: its runs, its files, and what it does when something goes wrong."""

import csv
import itertools
import json
import shutil
import signal

import numpy as np
import pytest
from helpers import QUICK, ROOT, command, command_json, metrics_of, policy_bytes, snapshot
from processes import Driver
from scipy import stats

import distcfr
from distcfr.base.storage import Location
from distcfr.plots import Curve, draw_curves, rendered
from distcfr.tabular.mccfr import Mccfr
from distcfr.training.comparison import api, processes
from distcfr.training.comparison.grid import Grid, axes_of, parse_axes
from distcfr.training.comparison.tables import Table, csv_of
from distcfr.training.config.file import read_config

GRID = {"game": "kuhn", "algorithm": ["mccfr", "cfr"], "traversals": [10, 30], "nodes": 5000}
MCCFR = {"game": "kuhn", "algorithm": "mccfr", "traversals": 10, "nodes": 1000, "jobs": 1}
FAULTY = """
from distcfr.algorithms.deep_cfr import DeepCfr, DeepCfrSettings
from neighbour import FAULT_AT

class Faulty(DeepCfr):
    class Settings(DeepCfrSettings):
        fails: bool = False

    def iterate(self, workers, iteration):
        if self.settings.fails and iteration == FAULT_AT:
            raise ZeroDivisionError("my mistake")
        super().iterate(workers, iteration)
"""


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    return distcfr.compare(out=tmp_path_factory.mktemp("compared"), jobs=1, **GRID)


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a small comparison's time."""
    monkeypatch.setattr(api, "rendered", lambda figure, form: b"")


@pytest.fixture
def faulty(tmp_path):
    (tmp_path / "neighbour.py").write_text("FAULT_AT = 2\n")
    (tmp_path / "mine.py").write_text(FAULTY)
    return QUICK | {"game": "kuhn", "algorithm": f"{tmp_path}/mine.py:Faulty", "iterations": 3}


def policies_of(comparison):
    return {
        row["run"]: policy_bytes(f"{comparison.folder}/{row['run']}") for row in comparison.history
    }


def test_a_run_is_the_one_that_train_gives_and_is_measured_where_it_first_reaches_a_point(
    compared, tmp_path
):
    settings = {"game": "kuhn", "algorithm": "mccfr", "traversals": 10, "nodes": 5000, "seed": 2}
    alone = distcfr.train(out=tmp_path, evaluate_every=1, **settings)
    folder = f"{compared.folder}/kuhn-mccfr-traversals=10-seed2"
    assert policy_bytes(folder) == policy_bytes(alone)
    points = [100, 178, 316, 562, 1000, 1780, 3160, 5000]  # 10 ** (k / 4), and the budget.
    firsts = [next(row for row in alone.history if row["nodes"] >= point) for point in points]
    measured = {r["nodes"]: r["exploitability"] for r in metrics_of(folder) if "nash_conv" in r}
    assert measured == {row["nodes"]: row["exploitability"] for row in firsts}
    assert firsts[-1] == alone.metrics


def test_the_table_has_students_intervals(compared):
    labels = ["mccfr, traversals=10", "mccfr, traversals=30", "cfr"]
    assert [mean["label"] for mean in compared.means] == labels
    runs = (f"{compared.folder}/kuhn-mccfr-traversals=30-seed{seed}" for seed in range(3))
    finals = [distcfr.evaluate(run).exploitability for run in runs]
    low, high = stats.ttest_1samp(finals, 0).confidence_interval(0.95)
    mean, margin = (low + high) / 2, (high - low) / 2
    assert (compared.means[1]["mean"], compared.means[1]["margin"]) == pytest.approx((mean, margin))
    markdown, latex = ((Location.of(compared.folder) / f"table.{e}").read() for e in ("md", "tex"))
    assert f"{mean:.4f} ± {margin:.4f}" in markdown.decode()
    assert rf"{mean:.4f} $\pm$ {margin:.4f} & 3" in latex.decode()
    assert all(b"(Student's t)" in text for text in (markdown, latex))


def test_the_csv_has_every_row_of_every_run(compared):
    with open(f"{compared.folder}/metrics.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    runs = {row["run"] for row in rows}
    assert len(runs) == 9
    for run in runs:
        saved = [
            (r["nodes"], r.get("nash_conv", "")) for r in metrics_of(f"{compared.folder}/{run}")
        ]
        listed = [(r["nodes"], r["nash_conv"]) for r in rows if r["run"] == run]
        assert listed == [(str(nodes), str(figure)) for nodes, figure in saved]
    assert {(r["algorithm"], r["setting/traversals"]) for r in rows if r["seed"] == "1"} == {
        ("mccfr", "10"),
        ("mccfr", "30"),
        ("cfr", ""),
    }


def test_each_marker_is_the_mean_of_measurements(compared):
    seeds = [metrics_of(f"{compared.folder}/kuhn-mccfr-traversals=10-seed{n}") for n in range(3)]
    markers = compared.figure.axes[0].lines[0].get_xydata()
    for marker, point in zip(markers[-3:], (1780, 3160, 5000), strict=True):
        firsts = [next(row for row in rows if row["nodes"] >= point) for rows in seeds]
        expected = np.mean([(row["nodes"], row["exploitability"]) for row in firsts], axis=0)
        assert marker == pytest.approx(expected)
    assert (Location.of(compared.folder) / "figure.pdf").read().startswith(b"%PDF")


def test_seeds_algorithms_values_and_budget_can_be_added(tmp_path, no_pictures):
    distcfr.compare(out=tmp_path / "grown", seeds=1, **MCCFR)
    first = snapshot(tmp_path / "grown/kuhn-mccfr-seed0")
    more = MCCFR | {"algorithm": ["dcfr", "mccfr"], "traversals": [10, 30], "dcfr:alpha": 1}
    distcfr.compare(out=tmp_path / "grown", seeds=2, **more)
    assert snapshot(tmp_path / "grown/kuhn-mccfr-seed0") == first
    more |= {"nodes": 3160, "seeds": 2}
    grown, fresh = (distcfr.compare(out=tmp_path / name, **more) for name in ("grown", "fresh"))
    assert [mean["mean"] for mean in grown.means] == [mean["mean"] for mean in fresh.means]
    assert [mean["seeds"] for mean in grown.means] == [2, 2, 2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"game": "leduc"}, "its game is kuhn, and here it is leduc"),
        ({"traversals": 20}, "its traversals is 10,30, and here it is 20"),
        ({"traversals": "auto"}, "its traversals is 10,30"),
        ({"linear_weights": False}, "its linear_weights is not set"),
        ({"nodes": 4000}, "its nodes is 5000, and here it is 4000"),
        ({"nodes": None, "iterations": 5}, "its nodes is 5000, and here it is not set"),
    ],
)
def test_another_comparison_is_refused(compared, changes, message):
    before = snapshot(compared.folder)
    with pytest.raises(distcfr.InputError, match=f"holds another comparison: {message}"):
        distcfr.compare(out=compared.folder, **GRID | changes)
    assert snapshot(compared.folder) == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nodes": None}, "needs one budget"),
        ({"nodes": [10, 20]}, "one value of 'nodes'"),
        ({"algorithm": ["mccfr", "dreem"]}, "Did you mean 'dream'"),
        ({"traversals": [10, -1]}, "mccfr on kuhn, traversals=-1: The setting 'traversals'"),
        ({"travesals": 3}, "Did you mean 'traversals'"),
        ({"dream:traversals": 3}, "for an algorithm that is not compared"),
        ({"mccfr:nodes": 5}, "a number that all algorithms share"),
        ({"evaluations_per_decade": "auto"}, "a number that all algorithms share"),
        ({"runner": ["ray", "inline"]}, "'runner' cannot be"),
        ({"seeds": 0}, "'seeds' cannot be 0"),
        ({"x": "hours"}, "time, episodes, nodes or iterations"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.compare(out=tmp_path / "new", **MCCFR | changes)
    assert not list(tmp_path.iterdir())


def test_other_files_are_not_overwritten(tmp_path):
    (tmp_path / "table.tex").write_text("mine")
    with pytest.raises(distcfr.InputError, match=r"table\.tex would be overwritten"):
        distcfr.compare(out=tmp_path, **MCCFR)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a,b", ["a", "b"]),
        ("1e-3, 0.5,null", [0.001, 0.5, None]),
        ("[0.5,0.9]", [[0.5, 0.9]]),
        ("[0.5,0.9],[0.1]", [[0.5, 0.9], [0.1]]),
        ("{kind: ring, capacity: 5}", [{"kind": "ring", "capacity": 5}]),
        ("n.py:f(a=1,b=(2,3)),n.py:f(s=')')", ["n.py:f(a=1,b=(2,3))", "n.py:f(s=')')"]),
        ("'a,b',bob's/x,ann's/y", ["a,b", "bob's/x", "ann's/y"]),
    ],
)
def test_only_outer_commas_make_an_axis(text, values):
    assert parse_axes([f"key={text}"]) == {"key": values}


@pytest.mark.parametrize("text", ["10,000", "a,,b", "a,"])
def test_a_doubtful_list_is_refused(text):
    with pytest.raises(distcfr.InputError, match="Write a number without commas"):
        parse_axes([f"key={text}"])


def test_a_setting_that_is_a_list_is_one_value():
    given = {"recall": [0.5, 0.9], "dream:recall": [[0.5], None], "memory": {"capacity": (1, 2)}}
    expected = {"recall": [[0.5, 0.9]], "dream:recall": [[0.5], None], "memory.capacity": [1, 2]}
    assert axes_of(given) == expected


def test_the_paper_goes_to_the_algorithms_that_have_one(caplog):
    caplog.set_level("INFO", "distcfr")
    axes = axes_of({"game": "kuhn", "algorithm": ["dream", "cfr"], "paper": True, "seed": 0})
    assert [run.config.run.paper for run in Grid(axes).combinations] == [True, False]
    assert "no published settings for cfr" in caplog.text


@pytest.mark.parametrize("file", sorted(ROOT.glob("benchmarks/*.yaml")), ids=lambda file: file.stem)
def test_the_benchmarks_are_valid(file):
    axes = {"seed": [0]} | axes_of(read_config(Location.of(file))) | {"game": ["kuhn"]}
    assert [run.label for run in Grid(axes).combinations] == axes["algorithm"]


def test_a_short_seed_is_named_and_does_not_cut_the_curve(tmp_path, no_pictures, caplog):
    result = distcfr.compare(out=tmp_path, **MCCFR | {"nodes": 1e5, "target": 0.05})
    ends = [metrics_of(tmp_path / f"kuhn-mccfr-seed{seed}")[-1]["nodes"] for seed in range(3)]
    assert 1.5 * min(ends) < max(ends) < 1e5
    line, hollow = result.figure.axes[0].lines[:2]
    assert line.get_xdata()[-1] > 1.5 * min(ends)
    assert min(ends) < hollow.get_xdata()[0]
    assert f"seed{np.argmin(ends)} is shorter than other seeds" in caplog.text
    assert "Ended early by the rule 'target': mccfr on kuhn, seed 0" in result.table
    assert "after at most" in result.table


def test_a_failed_run_is_reported_and_costs_no_other(faulty, tmp_path, no_pictures):
    settings = faulty | {"out": tmp_path / "out", "fails": [True, False], "seeds": 1, "jobs": 1}
    result = distcfr.compare(**settings)
    ((name, reason),) = result.failures.items()
    assert name == "kuhn-mine-py-Faulty-fails=true-seed0"
    assert 'mine.py", line 11' in reason
    assert "ZeroDivisionError: my mistake" in reason
    assert [mean["seeds"] for mean in result.means] == [0, 1]
    assert "Failed: mine.py:Faulty, fails=true on kuhn, seed 0" in result.table
    (tmp_path / "mine.py").write_text(FAULTY.replace("super()", "None and super()"))
    with pytest.raises(distcfr.InputError, match="the code of its algorithm has changed"):
        distcfr.compare(**settings | {"fails": False})  # That run is finished, but out of date.


def test_a_run_takes_its_code_to_a_machine_that_lacks_it(
    faulty, tmp_path, monkeypatch, no_pictures
):
    shutil.copytree(tmp_path, source := tmp_path / "source")
    settings = faulty | {"algorithm": f"{source}/mine.py:Faulty", "seeds": 1}
    here = distcfr.compare(out=tmp_path / "here", **settings)

    def elsewhere(job):
        source.rename(tmp_path / "hidden")
        outcome = processes.start_process(job)[0].result()
        (tmp_path / "hidden").rename(source)
        return outcome

    monkeypatch.setattr(processes, "train_job", elsewhere)
    there = distcfr.compare(out=tmp_path / "there", **settings)
    assert (there.failures, policies_of(there)) == ({}, policies_of(here))
    assert distcfr.compare(out=tmp_path / "there", **settings).table == there.table


def test_what_a_program_has_registered_trains_in_that_program(
    examples, tmp_path, no_pictures, caplog
):
    settings = QUICK | {"game": "kuhn", "algorithm": "polynomial_cfr", "iterations": 1, "seeds": 2}
    with pytest.raises(distcfr.InputError, match="Only this process knows the algorithm"):
        distcfr.compare(out=tmp_path, runner="ray", **settings)
    assert distcfr.compare(out=tmp_path, jobs=2, **settings).means[0]["seeds"] == 2
    assert "to train several runs at once" in caplog.text


@pytest.mark.parametrize(
    ("number", "error"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_an_interrupted_comparison_goes_on_to_the_same_result(
    number, error, tmp_path, monkeypatch, no_pictures
):
    whole, advance = distcfr.compare(out=tmp_path / "whole", **MCCFR), Mccfr.advance
    calls = itertools.count(1)

    def interrupted_in_the_second_run(solver, iterations):
        if next(calls) == metrics_of(tmp_path / "whole/kuhn-mccfr-seed0")[-1]["iteration"] + 3:
            signal.raise_signal(number)
        return advance(solver, iterations)

    monkeypatch.setattr(Mccfr, "advance", interrupted_in_the_second_run)
    with pytest.raises(error):
        distcfr.compare(out=tmp_path / "cut", **MCCFR)
    assert "Not finished: mccfr on kuhn, seed 1; mccfr" in (tmp_path / "cut/table.md").read_text()
    continued = distcfr.compare(out=tmp_path / "cut", **MCCFR)
    assert policies_of(continued) == policies_of(whole)
    markers = (
        result.figure.axes[0].lines[0].get_xydata().tolist() for result in (whole, continued)
    )
    assert next(markers) == next(markers)


@pytest.mark.cluster
def test_ctrl_c_saves_every_run_and_a_kill_leaves_no_process(tmp_path):
    arguments = ["compare", "--game", "kuhn", "--algorithm", "mccfr", "--nodes", "1e15"]
    arguments += ["--seeds", 2, "--jobs", 2, "--out", tmp_path / "out"]
    folders = [tmp_path / f"out/kuhn-mccfr-seed{seed}" for seed in (0, 1)]
    with Driver(tmp_path / "log", *arguments) as driver:
        driver.wait_for(lambda: all(map(metrics_of, folders)))
        driver.process.send_signal(signal.SIGINT)
        assert driver.finish() == 130
    assert "Not finished: mccfr on kuhn, seed 0; mccfr" in (tmp_path / "out/table.md").read_text()
    reached = [metrics_of(folder)[-1]["iteration"] for folder in folders]

    def restarts():
        records = [json.loads((folder / "record.json").read_text()) for folder in folders]
        return [record["starts"][-1]["iteration"] for record in records]

    with Driver(tmp_path / "log", *arguments) as driver:  # Leaving it checks that nothing is left.
        driver.wait_for(lambda: restarts() == reached)
        driver.process.kill()


def test_the_command_takes_a_file_and_a_time_limit(tmp_path, no_pictures):
    shutil.copy(ROOT / "examples/bluff_dice.efg", tmp_path)
    (file := tmp_path / "grid.yaml").write_text("game: [kuhn, bluff_dice.efg]\nnodes: 5\nseed: 4\n")
    arguments = "compare", file, "--algorithm", "cfr", "--time-limit", 0.01, "--jobs", 1
    means = command_json(*arguments, "--out", tmp_path / "out")["means"]
    assert [(mean["game"], mean["seconds"] >= 0.01) for mean in means] == [
        ("kuhn", True),
        ("bluff_dice.efg", True),
    ]
    assert "| bluff_dice.efg |" in command(*arguments, "--out", tmp_path / "out")


def test_labels_stay_text():
    label = r"=_x$^$ <b>|\input{a}%"
    table = Table("", [["Algorithm", "Mean"], [label, "1"]], [])
    assert r"| =\_x\$^\$ \<b\>\|\\input{a}% |" in table.markdown()
    in_latex = r"=\_x\$\textasciicircum{}\$ \textless{}b\textgreater{}\textbar{}"
    assert in_latex + r"\textbackslash{}input\{a\}\% & 1" in table.latex()
    rows = [{"label": text, "value": -1} for text in (label, "+1", "-1", "@x", " =1", "dream")]
    read = [(row["label"][0], row["value"]) for row in csv.DictReader(csv_of(rows).splitlines())]
    assert read == [("'", "-1")] * 5 + [("d", "-1")]
    curves = [Curve(text, 1, [np.ones((1, 2))], []) for text in (label, "_hidden")]
    figure = draw_curves({label: curves}, "nodes", label)
    assert len(figure.legends[0].texts) == 2
    assert rendered(figure, "svg")  # Matplotlib would raise an error at the formula $^$.


@pytest.mark.ray
@pytest.mark.cluster
def test_ray_and_other_processes_give_the_same_results(faulty, tmp_path):
    settings = faulty | {"fails": [False, True], "seeds": 1}
    places = {"here": {"jobs": 1}, "processes": {"jobs": 2}, "ray": {"runner": "ray"}}
    results = [distcfr.compare(out=tmp_path / n, **settings | place) for n, place in places.items()]
    for result in results:
        assert policies_of(result) == policies_of(results[0])
        assert result.means[0]["mean"] == results[0].means[0]["mean"]
        assert "my mistake" in result.failures["kuhn-mine-py-Faulty-fails=true-seed0"]


@pytest.mark.ray
@pytest.mark.cluster
def test_sigterm_saves_the_runs_on_ray(tmp_path):
    arguments = ["compare", "--game", "kuhn", "--algorithm", "mccfr", "--nodes", "1e15"]
    arguments += ["--seeds", 3, "--runner", "ray", "--out", tmp_path / "out"]
    with Driver(tmp_path / "log", *arguments) as driver:
        (folder, *_) = driver.wait_for(lambda: [f for f in tmp_path.glob("out/*") if metrics_of(f)])
        driver.process.terminate()
        assert driver.finish() == 143
    assert distcfr.resume(folder, iterations=1).metrics["iteration"] > 1
