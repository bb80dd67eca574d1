"""A game is its rules, not its name."""

import pickle
import shutil

import numpy as np
import pyspiel
import pytest
import toy_games
from helpers import QUICK, ROOT, cli_json, command, matrix_game, policy_bytes
from open_spiel.python.algorithms.exploitability import exploitability
from open_spiel.python.policy import UniformRandomPolicy

import distcfr
from distcfr.games.game import open_game
from distcfr.games.loading.names import load_rules

TABULAR = {"algorithm": "cfr_plus", "iterations": 30}


def random_matrix(seed, size=3, name="short_name"):
    return matrix_game(np.random.default_rng(seed).normal(size=(size, size)), name)


def in_turns(game):
    is_simultaneous = game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS
    return pyspiel.convert_to_turn_based(game) if is_simultaneous else game


class Unregistered(toy_games.AndGame):
    """Its rules depend on more than its parameters."""

    def __init__(self, params=None, prize=1.0, length=2):
        self.prize, self.length = prize, length
        super().__init__(params)

    @staticmethod
    def game_type():
        return toy_games._game_type("unregistered", {})

    def payoffs(self, moves):
        won = self.prize if moves[0] == moves[1] else -0.5
        return [won, -won]


OBJECTS = {
    "matrix": random_matrix,
    "borrowed_name": lambda seed: random_matrix(seed, name="matrix_rps"),
    "in_turns": lambda seed: in_turns(random_matrix(seed, name="matrix_rps")),
    "efg": lambda seed: pyspiel.load_efg_game(
        pyspiel.get_kuhn_poker_efg_data().replace("2.0", f"{2 + seed}.0")
    ),
    "python": lambda seed: Unregistered(prize=0.25 * (1 + seed)),
}


def test_two_large_matrices_do_not_share_a_tree():
    for seed in (0, 1):
        payoffs = np.random.default_rng(seed).normal(size=(150, 150))
        gains = payoffs.mean(axis=1).max() - payoffs.mean(axis=0).min()
        assert distcfr.evaluate("uniform", matrix_game(payoffs)).nash_conv == pytest.approx(gains)


@pytest.mark.parametrize("settings", [TABULAR, QUICK | {"iterations": 3}], ids=["table", "network"])
@pytest.mark.parametrize("make", OBJECTS.values(), ids=OBJECTS)
def test_a_run_carries_its_game(make, settings, tmp_path):
    run = distcfr.train(game=make(0), out=tmp_path / "run", **settings)
    policy = distcfr.load_policy(run)
    for game in (policy.game, in_turns(make(0))):  # By OpenSpiel, on the copy and on the original.
        assert exploitability(game, policy) == pytest.approx(run.exploitability, abs=1e-9)
    assert (
        distcfr.evaluate(run, make(0)) == distcfr.evaluate(run) == distcfr.evaluate(policy, make(0))
    )
    more = settings | {"iterations": settings["iterations"] + 1}
    whole = distcfr.train(game=make(0), out=tmp_path / "whole", **more)
    assert policy_bytes(distcfr.resume(run, iterations=more["iterations"])) == policy_bytes(whole)


@pytest.mark.parametrize("make", OBJECTS.values(), ids=OBJECTS)
def test_another_game_of_the_same_name_is_refused(make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = distcfr.train(game=make(0), **TABULAR)
    for policy in (run, distcfr.load_policy(run)):
        with pytest.raises(distcfr.InputError, match=r"is for another (Gambit )?game"):
            distcfr.evaluate(policy, make(1))
    with pytest.raises(distcfr.InputError, match="has other rules"):
        distcfr.train(game=make(1), out=run, **TABULAR)
    assert distcfr.train(game=make(1), **TABULAR).folder == f"{run.folder}-2"


def test_openspiels_own_game_is_told_from_an_object_with_its_name(tmp_path):
    run = distcfr.train(game=pyspiel.load_game("matrix_rps"), out=tmp_path, **TABULAR)
    assert distcfr.evaluate(run, "matrix_rps").exact
    with pytest.raises(distcfr.InputError, match="their rules differ"):
        distcfr.evaluate(run, OBJECTS["borrowed_name"](0))


@pytest.mark.parametrize("make", OBJECTS.values(), ids=OBJECTS)
def test_a_worker_gets_the_same_rules(make):
    sent = pickle.loads(pickle.dumps(load_rules(make(1))))
    original = in_turns(make(1))
    expected = exploitability(original, UniformRandomPolicy(original))
    assert exploitability(sent.game, UniformRandomPolicy(sent.game)) == pytest.approx(expected)


def test_the_commands_work_on_a_stored_game(tmp_path):
    run = distcfr.train(game=OBJECTS["borrowed_name"](0), out=tmp_path / "run", **TABULAR)
    assert "[3] r2" in command("play", run.folder, "--hands", 1, typed="1\n")
    command("export", run.folder, "--out", tmp_path / "table.json")
    with pytest.raises(distcfr.InputError, match="pass it as `game=`"):
        distcfr.evaluate(tmp_path / "table.json")
    assert cli_json("evaluate", run.folder)["exploitability"] == run.exploitability


def test_a_large_object_is_asked_for_and_checked(tmp_path):
    game, settings = Unregistered(prize=0.5, length=40), QUICK | {"traversals": 10, "iterations": 1}
    with pytest.raises(distcfr.InputError, match="runner=inline"):
        distcfr.train(game=game, runner="ray", out=tmp_path, **settings)
    run = distcfr.train(game=game, out=tmp_path, **settings)
    for use in (distcfr.load_policy, distcfr.resume):
        with pytest.raises(distcfr.InputError, match="pass it as `game=`"):
            use(run)
    with pytest.raises(distcfr.InputError, match="their rules differ"):
        distcfr.load_policy(run, Unregistered(prize=0.75, length=40))
    assert distcfr.resume(run, game=game, iterations=2).metrics["iteration"] == 2


def test_a_file_whose_rules_change_is_another_game(tmp_path):
    text, python = (
        'NFG 1 R "" { "A" "B" } { 2 2 }\n\n1 -1 -1 1 -1 1 1 -1\n',
        ROOT / "examples/bluff_dice.py",
    )
    for name, game, before, after in [
        ("a.nfg", "{}", text, text.replace("\n1 -1", "\n3 -3")),
        ("b.nfg", "nfg_game(filename={})", text, text.replace("\n1 -1", "\n3 -3")),
        ("c.py", "{}", python.read_text(), python.read_text().replace("sides / 2", "sides / 3")),
    ]:
        file, game = tmp_path / name, game.format(tmp_path / name)
        file.write_text(before)
        run = distcfr.train(game=game, out=tmp_path / file.stem, **TABULAR)
        file.write_text(after)
        with pytest.raises(distcfr.InputError, match="their rules differ"):
            distcfr.evaluate(run, game)
        with pytest.raises(distcfr.InputError, match="has other rules"):
            distcfr.train(game=game, out=run, **TABULAR)


def test_a_run_without_a_copy_of_its_object_still_opens(tmp_path):
    run = shutil.copytree(ROOT / "tests/fixtures/unnamed_game_1", tmp_path / "run")
    game = matrix_game(np.array([[2.0, -1.0], [-1.0, 1.0]]))
    with pytest.raises(distcfr.InputError, match="pass it as `game=`"):
        distcfr.load_policy(run)
    policy = distcfr.load_policy(run, game)
    assert distcfr.evaluate(policy).exploitability == pytest.approx(
        exploitability(in_turns(game), policy)
    )
    assert distcfr.resume(run, game=game, iterations=4).metrics["iteration"] == 4


def test_outcomes_of_probability_zero_are_not_played(tmp_path):
    assert distcfr.evaluate("uniform", "loaded_die").nash_conv == 0  # It is matching pennies.
    assert open_game(load_rules("loaded_die(length=40)")).tree is None
    settings = QUICK | {"traversals": 10, "iterations": 1, "runner": "inline"}
    run = distcfr.train(game="loaded_die(length=40)", out=tmp_path, **settings)
    assert distcfr.match(run, "uniform", hands=20).hands == 20


def test_no_refusal_is_long(capfd):
    for game in ("x" * 5000, f"leduc_poker({'x' * 5000}=1)"):
        with pytest.raises(distcfr.InputError) as refusal:
            distcfr.evaluate("uniform", game)
        assert len(str(refusal.value)) < 1000
    assert capfd.readouterr().err == ""
