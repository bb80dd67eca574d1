"""One spot on a list of boards."""

import csv

import pytest
from helpers import command, command_json, snapshot

import distcfr
from distcfr.evaluation.boards import Boards
from distcfr.games.loading.names import load_rules

SPOT = "holdem_spot(board=2c2d2h3c3d,pot=100,stack=100,oop=[AA QQ],ip=[KK],bets=[allin],raises=[])"
POLARIZED, QUEENS_WIN = "4c4d4h5c5d", "Qc8d7h3c2s"


def test_the_table_has_each_boards_solution_on_paper(tmp_path):
    """On the first board aces bet, half the queens bluff, and oop gets 75 of the pot of 100. On the
    second both of oop's hands win.
    """
    (tmp_path / "list.txt").write_text(
        f"# Rivers\r\n{POLARIZED}: 3\r\nqc 8d 7h 3c 2s\r\n", "utf-16"
    )
    arguments = (
        "train",
        "--game",
        SPOT,
        "--boards",
        tmp_path / "list.txt",
        "--out",
        tmp_path / "out",
    )
    command(*arguments, "--target", "0.02%")
    with (tmp_path / "out/boards.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["board"] for row in rows] == [POLARIZED, QUEENS_WIN, "mean"]
    assert [float(row["oop value"]) for row in rows] == pytest.approx([75, 100, 81.25], abs=0.1)
    assert [float(row["oop equity"]) for row in rows] == pytest.approx([0.5, 1, 0.625])
    columns = "oop: bet 100 all-in", "ip after bet 100 all-in: call 100"
    assert [float(rows[0][column]) for column in columns] == pytest.approx([0.75, 0.5], abs=0.01)

    before = snapshot(tmp_path / "out" / POLARIZED)
    assert command_json(*arguments, "--target", "1%")[0]["iterations"] == int(rows[0]["iterations"])
    assert snapshot(tmp_path / "out" / POLARIZED) == before
    with pytest.raises(distcfr.InputError, match="holds another run"):
        distcfr.train_boards(
            game=SPOT.replace("KK", "JJ"), boards=[POLARIZED], out=tmp_path / "out"
        )


def test_a_board_that_fails_does_not_stop_the_others(tmp_path, caplog):
    with pytest.raises(distcfr.TrainingError, match="1 board"):
        distcfr.train_boards(
            game=SPOT, boards=f"KcKdKh2c3c {POLARIZED}", iterations=2, out=tmp_path
        )
    assert "blocks all its hands" in caplog.text
    assert f"{POLARIZED},1,2," in (tmp_path / "boards.csv").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has 0 boards"),
        ("QsJh2h", "has 3 card"),
        (f"{POLARIZED},5d5c4h4d4c", "the same board twice"),
        (f"{POLARIZED}:0,5", "needs a weight above 0"),
        ("../../escape", "is not a list of cards"),
    ],
)
def test_a_faulty_list_is_refused(text, message):
    with pytest.raises(distcfr.InputError, match=message):
        Boards.required_of(load_rules(SPOT).family).read(text)


def test_other_games_and_other_files_are_refused(tmp_path):
    with pytest.raises(distcfr.InputError, match="needs a spot"):
        distcfr.train_boards(game="kuhn", algorithm="cfr", boards=POLARIZED, out=tmp_path)
    (tmp_path / "boards.csv").write_text(POLARIZED)
    with pytest.raises(distcfr.InputError, match="would be overwritten"):
        distcfr.train_boards(game=SPOT, boards=tmp_path / "boards.csv", out=tmp_path)


@pytest.mark.ray
@pytest.mark.cluster
def test_rays_workers_write_the_same_table(tmp_path):
    settings = {"game": SPOT, "boards": [POLARIZED, QUEENS_WIN], "iterations": 20, "traversers": 1}
    here, on_ray = (
        distcfr.train_boards(**settings, runner=runner, out=tmp_path / runner)
        for runner in ("inline", "ray")
    )
    assert on_ray == here
