"""Every key of a poker definition is honoured, and whatever is assumed is said."""

import shutil

import pyspiel
import pytest
from helpers import QUICK, ROOT, metrics_of
from open_spiel.python.algorithms.exploitability import exploitability
from open_spiel.python.policy import UniformRandomPolicy

import distcfr
from distcfr.games.loading.names import load_rules

KUHN = {
    "betting": "limit",
    "numPlayers": 2,
    "numRounds": 1,
    "blind": "1 1",
    "raiseSize": "1",
    "firstPlayer": "1",
    "maxRaises": "1",
    "numSuits": 1,
    "numRanks": 3,
    "numHoleCards": 1,
    "numBoardCards": "0",
}
UNIFORM_IN_KUHN = 11 / 24  # OpenSpiel's figure for kuhn_poker.
TWO_ROUNDS = {"numRounds": 2, "numRanks": 4, "firstPlayer": "1 1", "numBoardCards": "0 1"}


def definition(folder, **changes):
    values = {key: value for key, value in (KUHN | changes).items() if value is not None}
    lines = [values.pop("betting"), *(f"{key} = {value}" for key, value in values.items())]
    (folder / "poker.game").write_text("\n".join(["GAMEDEF", *lines, "END GAMEDEF", ""]))
    return folder / "poker.game"


def uniform_by_openspiel(game):
    return exploitability(game, UniformRandomPolicy(game))


def test_one_round_as_a_string_and_as_an_object():
    text = f"universal_poker({','.join(f'{key}={value}' for key, value in KUHN.items())})"
    for game in (text, pyspiel.load_game("universal_poker", KUHN)):
        assert distcfr.evaluate("uniform", game).exploitability == pytest.approx(UNIFORM_IN_KUHN)


@pytest.mark.parametrize(
    "changes",
    [
        {"maxRaises": 3, "stack": "2 2"},
        {"maxRaises": 3, "stack": "50 2"},
        {"maxRaises": None, "stack": 2},
        {"raiseSize": 5, "stack": "2 2"},
        {"bettingAbstraction": "fcpa"},
        {"bettingAbstraction": "fullgame", "stack": "9 9"},
    ],
    ids=str,
)
def test_definitions_of_kuhn_poker(changes, tmp_path):
    file = definition(tmp_path, **changes)
    assert distcfr.evaluate("uniform", file).exploitability == pytest.approx(UNIFORM_IN_KUHN)
    assert uniform_by_openspiel(load_rules(file).game) == pytest.approx(UNIFORM_IN_KUHN)


def test_commas_may_separate_the_blinds(tmp_path):
    assert (
        load_rules(definition(tmp_path, blind="50,100")).game.get_parameters()["blind"] == "50 100"
    )


def test_an_all_in_ends_the_betting_of_later_rounds(tmp_path):
    """With one chip behind, the only bet is all-in. OpenSpiel's no-limit game has just that bet."""
    rules = TWO_ROUNDS | {"raiseSize": "2 2", "maxRaises": "2 2", "stack": "2 2"}
    no_limit = pyspiel.load_game("universal_poker", KUHN | rules | {"betting": "nolimit"})
    found = distcfr.evaluate("uniform", definition(tmp_path, **rules))
    assert found.exploitability == pytest.approx(uniform_by_openspiel(no_limit))


@pytest.mark.parametrize(
    "settings", [{"algorithm": "dcfr"}, QUICK | {"traversals": 8}, QUICK | {"backend": "tree"}]
)
def test_training_where_a_stack_cuts_a_raise_short(settings, tmp_path):
    file = definition(tmp_path, **TWO_ROUNDS, raiseSize="2 4", maxRaises="2 2", stack="6 9")
    run = distcfr.train(game=file, iterations=3, out=tmp_path / "run", **settings)
    policy = distcfr.load_policy(run)
    assert policy.game.max_utility() == 6
    assert exploitability(policy.game, policy) == pytest.approx(run.exploitability, rel=1e-4)


def test_a_run_that_ignored_its_stacks_keeps_its_rules(tmp_path, caplog):
    run = shutil.copytree(ROOT / "tests/fixtures/format_1/ignored_stacks", tmp_path / "run")
    assert distcfr.load_policy(run).game.max_utility() == 4
    assert "ignores the stack" in (distcfr.resume(run) and caplog.text)
    assert metrics_of(run)[-1]["iteration"] == 3
    with pytest.raises(distcfr.InputError, match="is for universal_poker"):
        distcfr.evaluate(run, definition(tmp_path, maxRaises=3, stack="2 2"))


def test_what_is_assumed_is_in_the_output_and_in_the_run(tmp_path, caplog):
    file = definition(tmp_path, betting="nolimit", stack=3, firstPlayer=None)
    distcfr.train(game=file, algorithm="cfr", iterations=1, out=tmp_path / "run")
    output = caplog.text
    distcfr.resume(tmp_path / "run", iterations=2)
    for words in (
        "a bet of the pot and all-in",
        "both players have that stack",
        "first seat begins",
        "raiseSize is",
    ):
        assert words in output
        assert (tmp_path / "run/config.yaml").read_text().count(words) == 1


@pytest.mark.parametrize(("menu", "actions"), [("fcpa", [1, 2, 3]), ("fullgame", [1, 2, 3, 4, 5])])
def test_a_no_limit_definition_chooses_its_bets(menu, actions, tmp_path):
    file = definition(tmp_path, betting="nolimit", stack="5 5", bettingAbstraction=menu)
    assert load_rules(file).game.new_initial_state().child(0).child(1).legal_actions() == actions


POT_OR_ALL_IN = "fold, call, a bet of the pot and all-in"


@pytest.mark.parametrize(
    ("game", "menu"),
    [
        ("hunl", "bets of [0.5 1 allin] and raises of [1 allin] times the pot"),
        (ROOT / "examples/spot.yaml", "bets of [0.5 allin] and raises of [allin] times the pot"),
        ("universal_poker", POT_OR_ALL_IN),
        ("universal_poker(stack=500 900)", POT_OR_ALL_IN),
        (
            "repeated_poker(max_num_hands=2,reset_stacks=True,rotate_dealer=True,"
            "universal_poker_game_string=universal_poker(blind=50 100))",
            POT_OR_ALL_IN,
        ),
        ("universal_poker(bettingAbstraction=fc)", "fold and call"),
        ("universal_poker(bettingAbstraction=fullgame)", None),
        ("fhp", None),
        ("leduc", None),
    ],
    ids=lambda value: str(value)[-40:],
)
def test_a_game_names_its_menu_of_bet_sizes(game, menu):
    assert load_rules(game).action_abstraction == menu


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"betting": "nolimit"}, "is a no-limit game, and does not set stack"),
        ({"raiseSize": None}, "is a limit game, and does not set raiseSize"),
        ({"betting": "nolimit", "stack": "12,500"}, "line 13: .* thousands separator"),
        ({"betting": "nolimit", "stack": "20 000"}, "thousands separator"),
        ({"raiseSize": "1,500"}, "line 6: .* thousands separator"),
        ({"maxRaises": None}, "needs maxRaises"),
        ({"numPlayers": 3}, "numPlayers is 3"),
        (TWO_ROUNDS | {"raiseSize": "1 1"}, "needs maxRaises, with a number for each of its 2"),
        ({"maxRaises": 40}, "set maxRaises, or lower it"),
        ({"maxRaises": 256}, "maxRaises can be at most 255"),
        ({"blind": "1 5", "stack": "3 9"}, "big blind is larger than a player's stack"),
        ({"bettingAbstraction": "pot"}, "line 13: bettingAbstraction is one of"),
    ],
    ids=str,
)
def test_refusals_name_the_key(changes, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.evaluate("uniform", definition(tmp_path, **changes))
