"""Games from a user's files: Python, and Gambit's .efg."""

import json
import shutil

import pyspiel
import pytest
from helpers import ROOT, cli, cli_json
from open_spiel.python.algorithms import expected_game_score, exploitability
from open_spiel.python.policy import TabularPolicy

import distcfr
from distcfr.games.loading.names import load_rules

EXAMPLE, EFG = ROOT / "examples/bluff_dice.py", (ROOT / "examples/bluff_dice.efg").read_text()
HEADER = 'EFG 2 R "" { "A" "B" }\n'


def value_of(policy):
    return expected_game_score.policy_value(policy.game.new_initial_state(), [policy] * 2)[0]


def saved(folder, name, contents, encoding="utf-8"):
    (folder / name).write_bytes(contents.encode(encoding))
    return folder / name


@pytest.mark.parametrize(
    "game", [EXAMPLE, f"{EXAMPLE}:BluffDice(sides=4)", EXAMPLE.with_suffix(".efg")]
)
def test_the_example_reaches_its_known_value(game, tmp_path):
    run = distcfr.train(game=game, iterations=60, traversals=2000, evaluate_every=60, out=tmp_path)
    # By indifference: a low roll bluffs one time in three, and two bets in three are called.
    assert value_of(distcfr.load_policy(run)) == pytest.approx(1 / 3, abs=0.01)
    assert run.exploitability < 0.01


def test_a_policy_runs_only_code_that_its_user_has_named(tmp_path):
    folder = tmp_path / "mes jeux é"
    folder.mkdir()
    shutil.copy(EXAMPLE, folder / "règles.py")
    saved(folder, "run.yaml", "game: règles.py(sides=4)\nalgorithm: cfr_plus\niterations: 50")
    trained = cli_json("train", folder / "run.yaml", "--out", tmp_path / "run")
    assert cli_json("evaluate", "run", cwd=tmp_path)["nash_conv"] == trained["nash_conv"]
    elsewhere = {"env": {"DISTCFR_CACHE": str(tmp_path / "another user")}, "cwd": tmp_path}
    refused = cli("evaluate", "run", **elsewhere)
    assert (refused.returncode, "If you trust its code" in refused.stderr) == (2, True)
    moved = (folder / "règles.py").rename(tmp_path / "moved.py")
    assert cli_json("evaluate", "run", "--game", "moved:bluff_dice(sides=4)", **elsewhere)["exact"]
    assert distcfr.resume(tmp_path / "run", game=f"{moved}(sides=4)", iterations=60).exploitability


@pytest.mark.parametrize(
    ("code", "suffix", "message"),
    [
        ("x = 1\ny = 1 / 0", "", "line 2: ZeroDivisionError"),
        ("def (", "", "line 1: SyntaxError"),
        ("raise SystemExit", "", "SystemExit"),
        ("x = 1", "", "defines no subclass of pyspiel.Game"),
        (EXAMPLE.read_text(), ":chess", r"has the game\(s\) bluff_dice"),
        (EXAMPLE.read_text(), "(faces=3)", "no parameter 'faces'. It has: sides"),
        ("# \ufffd\nx = '\ufffd'", "", "line 2.*Save the file as UTF-8"),
        (EXAMPLE.read_text().replace("gain, -gain", "gain, loss"), "", r"line \d+: NameError"),
    ],
    ids=range(8),
)
def test_faulty_python_games(code, suffix, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.evaluate("uniform", f"{saved(tmp_path, 'game.py', code)}{suffix}")


@pytest.mark.parametrize("spelling", ["{}", " {} ", "{}:game(x=1)", "file://{}", "stranger:game"])
def test_no_spelling_lets_a_table_run_unknown_code(spelling, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = spelling.format(saved(tmp_path, "stranger.py", "open('ran', 'w').close()"))
    table = saved(tmp_path, "table.json", json.dumps({"game": name, "information_sets": []}))
    with pytest.raises(distcfr.InputError, match="If you trust its code"):
        distcfr.load_policy(table)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "file",
    sorted({*ROOT.glob("examples/*.*")} - {*ROOT.glob("examples/own_*")}),
    ids=lambda file: file.suffix,
)
def test_files_as_people_save_them(file, encoding, tmp_path):
    text = file.read_text().replace("The game of", "Le jeu décrit").replace("# Flop", "# Réglé")
    text = text.replace("Bluff dice:", "Dés:").replace("\n", "\r\n")
    copy = saved(tmp_path, f"é {file.name}", text, encoding)
    if file.suffix in (".game", ".yaml"):  # Its parameters are all of its rules, and it is large.
        assert load_rules(copy).identity == load_rules(file).identity
    else:
        assert distcfr.evaluate("uniform", copy) == distcfr.evaluate("uniform", file)


def test_a_python_file_may_declare_its_code_page(tmp_path):
    code = "# -*- coding: cp1251 -*-\n" + EXAMPLE.read_text() + "assert ord('я') == 1103\n"
    found = distcfr.evaluate("uniform", saved(tmp_path, "GAME.PY", code, "cp1251"))
    assert found == distcfr.evaluate("uniform", EXAMPLE)


def test_openspiel_plays_an_efg_policy_on_its_own_copy_and_the_file_may_go(tmp_path):
    file = saved(tmp_path, "kuhn.efg", pyspiel.get_kuhn_poker_efg_data())
    run = distcfr.train(game=file, algorithm="cfr_plus", iterations=500, out=tmp_path / "run")
    theirs = pyspiel.load_efg_game(file.read_text())
    file.unlink()
    policy = distcfr.load_policy(run)
    assert exploitability.exploitability(theirs, policy) == pytest.approx(run.exploitability)
    assert value_of(policy) == pytest.approx(-1 / 18, abs=1e-3)  # Kuhn (1950).
    with pytest.raises(distcfr.InputError, match="is for efg_game"):
        distcfr.evaluate(run, ROOT / "examples/bluff_dice.efg")


def test_an_openspiel_policy_is_accepted_only_for_the_gambit_game_that_it_plays(tmp_path):
    """OpenSpiel calls them all efg_game()."""
    file = saved(tmp_path, "kuhn.efg", pyspiel.get_kuhn_poker_efg_data())
    theirs = TabularPolicy(pyspiel.load_efg_game(file.read_text()))
    assert distcfr.evaluate(theirs, file).nash_conv == pytest.approx(11 / 12)  # OpenSpiel's.
    ours = distcfr.load_policy("uniform", file)
    for pair in ((theirs, ours), (ours, theirs)):
        assert distcfr.match(*pair, hands=2).exact_mean == pytest.approx(0)
    higher_stakes = saved(tmp_path, "other.efg", file.read_text().replace("2.0", "3.0"))
    for other in (higher_stakes, ROOT / "examples/bluff_dice.efg"):
        with pytest.raises(distcfr.InputError, match="is for another Gambit game"):
            distcfr.evaluate(theirs, other)


def test_a_warm_start_on_a_gambit_game(tmp_path):
    given = {"game": ROOT / "examples/bluff_dice.efg", "algorithm": "cfr_plus"}
    solved = distcfr.train(target=1e-3, out=tmp_path / "solved", **given)
    cold, warm = (
        distcfr.train(iterations=1, out=tmp_path / name, warm_start={"policy": start}, **given)
        for name, start in (("cold", None), ("warm", solved.folder))
    )
    assert warm.exploitability < cold.exploitability / 10


@pytest.mark.parametrize("algorithm", ["cfr_plus", "deep_dcfr_plus"])
def test_what_gambit_allows_and_openspiel_does_not(algorithm, tmp_path):
    """An outcome on the way, gaps in the numbers, and names that repeat, are blank or reordered."""
    text = HEADER + (
        'p "" 1 7 "same" { "b" "a" } 9 "fee" { -1/2 1/2 }\n'
        'p "" 2 40 "same" { "a" "b" } 0\n t "" 1 "" { 2 -2 }\n t "" 2 "" { -1 1 }\n'
        'p "" 2 40 0\n t "" 2\n p "a \\"quote\\"" 1 9 "" { "" "" } 0\n t "" 3 "" { 1 -1 } t "" 2\n'
    )
    game = saved(tmp_path, "game.efg", text)
    few = {"traversals": 2000} if algorithm == "deep_dcfr_plus" else {}
    run = distcfr.train(
        game=game,
        algorithm=algorithm,
        **few,
        iterations=60,
        evaluate_every=60,
        out=tmp_path / "run",
    )
    # The matrix [[2, -1], [-1, 1]] has the value 1/5, and its players mix 2/5 to 3/5.
    assert value_of(distcfr.load_policy(run)) == pytest.approx(1 / 5 - 1 / 2, abs=0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EFG.replace("1/2 }", "1/3 }"), "line 4: the probabilities are not a distribution"),
        (EFG.replace("1/2 }", "1/0 }"), "line 4: a probability is divided by 0"),
        (EFG.replace("{ 2, -2 }", "{ 2, two }"), "line 9: expected player 2's payoff"),
        (EFG.replace("{ 2, -2 }", "{ 2, 2 }"), "not two-player zero-sum"),
        (EFG.replace("2 1 0", '2 1 "" { "fold" } 0'), "line 12: information set 1 had other"),
        (
            EFG.replace("2 1 0", '2 1 "" { "call" "fold" } 0'),
            "line 12: information set 1 had other",
        ),
        (EFG.replace('"Caller"', '"Caller" "Third"'), "3 player"),
        (EFG.replace("low roll", "\N{REPLACEMENT CHARACTER}"), "line 10.*Save the file as UTF-8"),
        (EFG.rpartition("t ")[0], "the file ends before a node"),
        (EFG + 't "" 1', "line 15: expected the end of the file"),
        (EFG.replace("EFG", "NFG"), "line 1: expected the header"),
        (
            HEADER + "".join(f'p "" 1 {n} "" {{ "a" }} 0\n' for n in range(1, 3000)),
            "2,000 moves deep",
        ),
        (" " * 2**23, "too large"),
    ],
    ids=range(13),
)
def test_faulty_efg_files(text, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.evaluate("uniform", saved(tmp_path, "game.efg", text))
