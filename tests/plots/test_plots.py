"""`distcfr plot`, and the pictures in TensorBoard."""

import shutil

import numpy as np
import pytest
from helpers import QUICK, ROOT, command, metrics_of, poker
from scipy import stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import distcfr
from distcfr.families.poker.evaluation.hand_chart import chart_strategies
from distcfr.plots import draw_curves
from distcfr.training.comparison.curves import curves_of, read_histories


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, fixed = tmp_path_factory.mktemp("runs"), {"iterations": 8, "evaluate_every": 2}
    sampled = {"game": "kuhn", "algorithm": "mccfr"} | fixed
    for seed in range(3):
        distcfr.train(out=folder / f"few{seed}", seed=seed, traversals=10, **sampled)
    distcfr.train(out=folder / "many", traversals=20, **sampled)
    distcfr.train(out=folder / "exact", game="kuhn", algorithm="cfr", **fixed)
    return folder


def curves(path, x="nodes", metric="exploitability"):
    return curves_of(read_histories([str(path)]), x, metric)


def test_seeds_make_a_mean_with_students_interval(runs):
    labels = [text.get_text() for text in draw_curves(curves(runs), "nodes", "").legends[0].texts]
    assert labels == ["cfr", "mccfr, traversals=10 (3 seeds)", "mccfr, traversals=20"]
    axes = draw_curves(curves(runs, "episodes", "nash_conv"), "episodes", "nash_conv").axes[0]
    finals = [metrics_of(runs / f"few{seed}")[-1]["nash_conv"] for seed in range(3)]
    assert axes.lines[0].get_xydata()[-1] == pytest.approx([160, np.mean(finals)])
    interval = stats.ttest_1samp(finals, 0).confidence_interval(0.95)
    assert axes.collections[0].get_segments()[-1][:, 1] == pytest.approx(interval)


def test_seeds_that_were_measured_at_other_points_are_not_averaged(tmp_path, caplog):
    for seed, every in enumerate((2, 3)):
        settings = {"algorithm": "mccfr", "traversals": 10, "evaluate_every": every, "seed": seed}
        distcfr.train(game="kuhn", iterations=6, out=tmp_path / str(seed), **settings)
    ((curve,),) = curves(tmp_path, "iteration").values()
    assert (curve.markers, [run[:, 0].tolist() for run in curve.loose]) == ([], [[2, 4, 6], [3, 6]])
    assert "each is drawn by itself" in caplog.text


def test_different_games_of_one_name_stay_apart(tmp_path):
    for version in ("v1", "v2"):
        game = shutil.copytree(ROOT / "examples", tmp_path / version) / "bluff_dice.efg"
        distcfr.train(game=game, algorithm="cfr", iterations=2, out=tmp_path / f"run-{version}")
    assert [curve.seeds for panel in curves(tmp_path).values() for curve in panel] == [1, 1]


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("b/c.pdf", b"%PDF")])
def test_the_file_has_the_format_of_its_name(runs, name, start, tmp_path):
    command("plot", runs / "exact", runs / "many", "--out", tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--x", "hours"], "time, episodes, nodes"),
        (["--x", "episodes"], "None of these runs"),
        (["--metric", "exploitabilty"], "Did you mean 'exploitability'"),
        (["--chart", "start"], "backend=holdem"),
        (["nowhere"], "is not a run folder"),
        (["--out", "plot.txt"], ".png, .svg or .pdf"),
    ],
)
def test_what_cannot_be_drawn(runs, arguments, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        command("plot", runs / "exact", "--out", tmp_path / "plot.png", *arguments)
    assert not list(tmp_path.iterdir())


def test_the_chart_has_each_hand_in_its_usual_place(tmp_path):
    policy = distcfr.load_policy("candid_statistician", "fhp")
    chart, start = chart_strategies(policy, "r"), policy.game.new_initial_state()
    for row, column in np.ndindex(13, 13):  # OpenSpiel's card is 4 × rank + suit, from the twos.
        cards = [4 * (12 - row) + 2, 4 * (12 - column) + (2 if row < column else 3)]
        state = start.child(0).child(1).child(cards[0]).child(cards[1]).child(2)
        assert list(policy.action_probabilities(state).values()) == chart[row, column].tolist()
    with pytest.raises(distcfr.InputError, match="sequences are: start, c, r, cr, rr"):
        command("plot", "uniform", "--game", "fhp", "--chart", "cc", "--out", tmp_path / "c.png")


def test_a_holdem_run_logs_its_charts(tmp_path):
    game = poker(numRounds=1, numSuits=2, numBoardCards="0 0", maxRaises="1 1")
    distcfr.train(game=game, iterations=1, out=tmp_path, **QUICK | {"traversals": 4})
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    (image,) = events.Images("starting_hands/against_a_raise")
    assert (image.step, image.width, image.encoded_image_string[:4]) == (1, 700, b"\x89PNG")
