"""The trees that spot files describe. Each expected size is worked out from its definition."""

import pickle

import pytest
from helpers import command, command_json
from test_spots import actions_after

import distcfr
from distcfr.base import machine
from distcfr.games.loading.names import load_rules
from distcfr.training.api import dry_run
from distcfr.training.config.resolution import resolve

FLOP = "board: Ks7h2d\npot: 60\nstack: 970\nranges: {oop: QQ, ip: AKs}\n"
IN_BIG_BLINDS = "board: Ks7h2d3c\npot: 5.5\nstack: 97.25\nranges: {oop: QQ, ip: AKs}\n"


@pytest.fixture
def spot(tmp_path):
    def written(text):
        (tmp_path / "spot.yaml").write_text(text)
        rules = load_rules(tmp_path / "spot.yaml")
        again = load_rules(rules.name), load_rules(rules.game), pickle.loads(pickle.dumps(rules))
        assert {other.identity for other in again} == {rules.identity}
        return rules.name

    return written


def test_sizes_by_player_and_street_and_leads(spot):
    game = spot(
        FLOP + "bets:\n  flop: {oop: [33%], ip: [33%, 75%]}\n  turn: [75%]\n  river: [75%]\n"
        "raises: {oop: [60%], ip: []}\nleads: {turn: [], river: [10%]}\n"
    )
    assert actions_after(game) == ["check", "bet 20"]
    assert actions_after(game, "check") == ["check", "bet 20", "bet 45"]
    assert actions_after(game, "bet 20") == ["fold", "call 20"]
    called = "check", "bet 20", "call 20"
    assert actions_after(game, *called[:2])[2] == "raise by 60"
    assert actions_after(game, *called) == ["check"]
    assert actions_after(game, *called, "check") == ["check", "bet 75"]
    assert actions_after(game, *called, "check", "bet 75", "call 75") == ["check", "bet 25"]
    # These are no leads: the last round was checked through, or its last bet was oop's own.
    assert actions_after(game, *called, "check", "check") == ["check", "bet 75"]
    assert actions_after(game, "bet 20", "call 20") == ["check", "bet 75"]


def test_multiples_chips_and_geometric_sizes(spot):
    game = spot(
        "board: Ks7h2d\npot: 100\nstack: 1300\nbets: [e, 2e, 30c]\nraises: [2.5x]\nmax_raises: 3"
    )
    # Three bets of the pot are 100 + 300 + 900. Two of f pots need (1 + 2f)² = 27.
    assert actions_after(game) == ["check", "bet 30", "bet 100", "bet 210"]
    assert actions_after(game, "bet 100", "call 100") == ["check", "bet 30", "bet 300"]
    turn = "bet 100", "call 100", "bet 30"
    assert actions_after(game, *turn)[2] == "raise by 45"  # That is to 75.
    assert actions_after(game, *turn, "raise by 45")[2] == "raise by 113"  # To 187.5, rounded up.
    assert actions_after(game, *turn, "call 30")[-1] == "bet 1170 all-in"


def test_a_line_names_a_size_as_the_file_does(spot):
    """33% of 5 is 1.65, which rounds to 2 chips, and 33% of 5.5 is 1.815."""
    sizes = "bets: [33%]\nraises: [2.5x, 4x]\nmax_raises: 3\n"
    in_chips = spot("board: Ks7h2d3c4c\npot: 5\nstack: 100\n" + sizes)
    node = distcfr.node_at("uniform", "bet 33%, raise 2.5x, raise 4x", in_chips)
    assert node.line == "bet 2, raise by 3, raise by 15"
    with_decimals = spot(IN_BIG_BLINDS + sizes)
    assert distcfr.node_at("uniform", "bet 33%", with_decimals).line == "bet 1.82"
    with pytest.raises(distcfr.InputError, match="'bet 34%' is not a move"):
        distcfr.node_at("uniform", "bet 34%", with_decimals)


def test_a_size_from_the_threshold_on_is_all_in(spot):
    game = spot(
        "board: Ks7h2d3c\npot: 100\nstack: 200\nbets: [1, 1.69, 1.7]\n"
        "raises: [70c]\nallin_threshold: 85%"
    )
    assert actions_after(game) == ["check", "bet 100", "bet 169", "bet 200 all-in"]
    assert actions_after(game, "bet 100")[2] == "raise by 100 all-in"


def test_a_spot_in_big_blinds_is_the_same_spot_in_hundredths(spot, tmp_path):
    sizes = "bets: [33%]\nraises: [3x]\nmax_raises: 2\n"
    small = spot(IN_BIG_BLINDS + sizes + "big_blind: 1")
    large = spot(IN_BIG_BLINDS.replace("5.5", "550").replace("97.25", "9725") + sizes)
    assert actions_after(small, "bet 1.82") == ["fold", "call 1.82", "raise by 3.64"]
    one, other = (distcfr.evaluate("uniform", game) for game in (small, large))
    assert one.exploitability_pot_percent == pytest.approx(other.exploitability_pot_percent)
    assert one.exploitability_mbb == pytest.approx(10 * other.exploitability)
    run = distcfr.train(game=small, target="5mbb", out=tmp_path / "run")
    assert (run.stopped_by, run.exploitability <= 0.005) == ("target", True)
    assert "Pot: 5.5" in command("play", run.folder, "--hands", "2", typed="1\n" * 20)
    with pytest.raises(distcfr.InputError, match="this spot has decimals"):
        distcfr.evaluate(run, method="lbr")


@pytest.mark.parametrize(
    ("game", "target", "expected"),
    [("teh", "0.5%", 10), ("teh", " 0.5 % ", 10), ("fhp", "5mbb", 0.5), ("fhp", "5 MBB/g", 0.5)],
)
def test_a_target_in_a_unit(game, target, expected):
    assert resolve({"game": game, "algorithm": "dcfr", "target": target}).run.target == expected


@pytest.mark.parametrize(
    ("game", "target", "message"),
    [("teh", "5mbb", "needs a big blind"), ("kuhn", "1%", "only a spot"), ("teh", "0%", "above 0")],
)
def test_a_target_in_a_unit_that_the_game_lacks_is_refused(game, target, message):
    with pytest.raises(distcfr.InputError, match=message):
        resolve({"game": game, "target": target})


def test_a_spot_is_solved_by_tables_unless_a_setting_asks_for_networks():
    run = resolve({"game": "teh"}).run
    assert (run.algorithm, run.target) == ("dcfr_plus", 10)
    assert resolve({"game": "teh", "iterations": 5, "table_bits": 16}).run.target is None
    for setting in ({"traversals": 8}, {"episodes": 100}):
        assert resolve({"game": "teh", "device": "cpu"} | setting).run.algorithm.startswith("deep_")


def test_a_dry_run_counts_the_tree_and_writes_nothing(spot, tmp_path):
    game = spot(IN_BIG_BLINDS + "bets: [allin]")
    facts = command_json("train", "--game", game, "--dry-run", "--out", tmp_path / "run")
    # A round has 9 nodes: 4 decisions, 2 folds, 2 calls and a check. Both calls reach the river.
    assert (facts["nodes_by_round"], facts["boards_by_round"]) == ([9, 9 + 2], [1, 48])
    assert "11 nodes on 48 board(s)" in command("train", "--game", game, "--dry-run")
    assert not (tmp_path / "run").exists()


def test_tables_shrink_to_fit_and_then_the_sizes_to_drop_are_named(spot, monkeypatch):
    text = "board: Ks7h2d\npot: 60\nstack: 970\nraises: [1]\n"
    text += "bets: {flop: [1], turn: [1], river: [RIVER1]}"

    def planned(river, gigabytes):
        monkeypatch.setattr(machine, "memory_bytes", lambda: gigabytes * 1e9)
        return resolve({"game": spot(text.replace("RIVER", river)), "traversers": 1})

    needed = dry_run(planned("10%, ", 1000))["memory_bytes"] / 1e9
    assert dry_run(planned("10%, ", needed))["table_bits"] == 16
    with pytest.raises(distcfr.InputError, match="Dropping 10% from the bets on the river"):
        dry_run(planned("10%, ", needed / 1.6))
    assert dry_run(planned("", needed / 1.6))["table_bits"] >= 16
