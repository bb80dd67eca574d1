"""`distcfr export`, and reading its tables back."""

import csv
import json
import unicodedata

import pytest
from helpers import QUICK, ROOT, command

import distcfr

FORMULA = "=HYPERLINK(1;2),\n+é"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return distcfr.train(game="leduc", iterations=3, out=tmp_path_factory.mktemp("run"), **QUICK)


@pytest.fixture
def kuhn(tmp_path):
    command("export", "uniform", "--game", "kuhn", "--out", tmp_path / "kuhn.csv")
    return tmp_path / "kuhn.csv"


@pytest.mark.parametrize("name", ["table.json", "new folder/table.CSV"])
def test_a_table_is_the_policy(run, name, tmp_path):
    command("export", run.folder, "--out", tmp_path / name)
    assert distcfr.evaluate(tmp_path / name).exploitability == pytest.approx(
        run.exploitability, abs=1e-12
    )
    assert distcfr.match(tmp_path / name, run, hands=2).exact_mean == pytest.approx(0, abs=1e-12)
    with pytest.raises(distcfr.InputError, match="is for leduc_poker"):
        distcfr.evaluate(tmp_path / name, "kuhn")


def test_text_from_a_game_stays_text(tmp_path):
    text = (ROOT / "examples/bluff_dice.efg").read_text().replace('"bet"', '"=1+1"')
    (tmp_path / "game.efg").write_text(text.replace("low roll", FORMULA))
    command("export", "uniform", "--game", tmp_path / "game.efg", "--out", tmp_path / "t.csv")
    with open(tmp_path / "t.csv", encoding="utf-8-sig", newline="") as file:
        _, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    cells = [cell for row in rows for cell in row if isinstance(cell, str) and cell]
    assert all(cell.startswith("'") for cell in cells)
    assert "'=1+1" in cells
    assert any(cell.endswith(FORMULA) for cell in cells)
    assert distcfr.evaluate(tmp_path / "t.csv") == distcfr.evaluate(
        "uniform", tmp_path / "game.efg"
    )


def test_a_table_that_has_been_through_a_spreadsheet(kuhn):
    head, *rows = csv.reader(kuhn.read_text("utf-8-sig").splitlines())
    lines = [";".join(row).replace("0.5", "0,5") for row in [head, *rows[::-1]]]
    kuhn.write_text("\r\n".join(["My notes", "", *lines, ";;;;;;"]), "utf-16")
    assert distcfr.evaluate(kuhn).nash_conv == pytest.approx(11 / 12)  # OpenSpiel's, for uniform.


def test_a_title_is_not_taken_for_the_header(kuhn):
    kuhn.write_text("Probability by information state\n" + kuhn.read_text("utf-8-sig"))
    assert distcfr.evaluate(kuhn).nash_conv == pytest.approx(11 / 12)  # OpenSpiel's, for uniform.


def test_a_table_that_has_been_typed(tmp_path):
    text = (ROOT / "examples/bluff_dice.efg").read_text().replace("low roll", "dé faible")
    (game := tmp_path / "game.efg").write_text(text)
    command("export", "uniform", "--game", game, "--out", file := tmp_path / "t.csv")
    typed = file.read_text().replace(",", ", ").replace("information_state", "Information State")
    file.write_text(unicodedata.normalize("NFD", typed))
    assert distcfr.evaluate(file, game) == distcfr.evaluate("uniform", game)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: lines[:-2], "add up to 0, not 1"),
        (lambda lines: [*lines, lines[-1]], "line 26: action 1 .* is listed twice"),
        (lambda lines: [*lines, '0,"\'zz",0,"",1'], "line 26: player 0 has no information state"),
        (lambda lines: [*lines, '0,"\'0",7,"",0.1'], "line 26: action 7 is illegal"),
        (
            lambda lines: [lines[0], lines[1].replace("0.5", "nan")],
            "line 2: the probability cannot",
        ),
        (lambda lines: lines[1:], "has no header"),
        (lambda lines: [lines[0].replace("probability", "p"), *lines[1:]], "no column probability"),
        (lambda lines: [lines[0], *lines[2:]], "pass --game"),
    ],
    ids=range(8),
)
def test_faulty_csv(kuhn, change, message):
    kuhn.write_text("\n".join(change(kuhn.read_text().splitlines())))
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.load_policy(kuhn)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"game": }', "line 2, column 9: this is not JSON"),
        ('{"game": "\N{REPLACEMENT CHARACTER}\\x"}', "Save the file as UTF-8"),
        ("[" * 100_000, "is not a table"),
        (json.dumps({"information_sets": [3]}), "is not a table"),
        (json.dumps({"version": 2}), "Upgrade"),
        (json.dumps({"version": "one"}), "the version cannot be 'one'"),
    ],
    ids=range(6),
)
def test_faulty_json(text, message, tmp_path):
    (tmp_path / "table.json").write_text(text)
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.load_policy(tmp_path / "table.json")


@pytest.mark.parametrize(
    ("game", "name", "message"),
    [("kuhn", "t.xlsx", ".json or .csv"), ("fhp", "t.csv", "too large")],
)
def test_what_cannot_be_exported(game, name, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        command("export", "uniform", "--game", game, "--out", tmp_path / name)
    assert not list(tmp_path.iterdir())
