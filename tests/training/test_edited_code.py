"""A run goes on only under the code that it began with, and runs no code that is not trusted."""

import select
import socket

import pytest
import yaml
from helpers import QUICK, ROOT, snapshot

import distcfr

GAME, ALGORITHM, NETWORK = (
    (ROOT / f"examples/{name}.py").read_text().partition("if __name__")[0]
    for name in ("bluff_dice", "own_algorithm", "own_network")
)
BOTH = QUICK | {"game": "kuhn", "algorithm": "polynomial_cfr", "network.kind": "residual"}


def run_cell(code):
    """Runs it as a notebook does, with no file."""
    variables = {"__name__": "__main__"}
    exec(code, variables)
    return variables


def test_an_edit_that_no_playout_meets_is_refused(tmp_path):
    """The edit changes no move of this game, as a change to a rare state of a large one does."""
    file, out = tmp_path / "game.py", tmp_path / "run"
    file.write_text(GAME)
    distcfr.train(game=file, algorithm="cfr", iterations=1, out=out)
    file.write_text("# A comment.\n" + GAME)
    distcfr.resume(out, iterations=2)
    file.write_text(GAME.replace("gain, -gain", "gain % 1e9 if gain > 1e9 else gain, -gain"))
    before = snapshot(out)
    for _ in range(2):
        with pytest.raises(distcfr.InputError, match="the code of its game has changed"):
            distcfr.resume(out, iterations=3)
    assert snapshot(out) == before
    (out / "code.json").unlink()
    assert distcfr.resume(out, iterations=3).metrics["iteration"] == 3


@pytest.mark.parametrize(
    ("role", "old", "new"),
    [
        ("algorithm", "strategy_weight=iteration", "strategy_weight=1"),
        ("algorithm", "np.maximum(regrets, 0)", "np.abs(regrets)"),
        ("algorithm", "axis=1, keepdims=True), shares", "keepdims=1, axis=True), shares"),
        ("network", "getattr(nn, unit)()", "nn.Tanh()"),
        ("network", "SKIP = 1", "SKIP = 2"),
        ("network", '"scale": 1', '"scale": 2'),
    ],
    ids=["method", "helper class", "keywords", "layer", "constant", "table"],
)
def test_an_edited_algorithm_or_network_is_refused(role, old, new, examples, tmp_path):
    network = NETWORK.replace("= hidden +", '= SKIP * OPTIONS["scale"] * hidden +')
    cells = {"algorithm": ALGORITHM, "network": 'SKIP = 1\nOPTIONS = {"scale": 1}\n' + network}
    for cell in cells.values():
        run_cell(cell)
    distcfr.train(iterations=1, out=tmp_path, **BOTH)
    before = snapshot(tmp_path)
    run_cell(cells[role].replace(old, new))
    for go_on in (distcfr.resume, lambda out: distcfr.train(iterations=1, out=out, **BOTH)):
        with pytest.raises(distcfr.InputError, match=f"the code of its {role} has changed"):
            go_on(tmp_path)
    assert snapshot(tmp_path) == before
    if role == "network":
        with pytest.raises(distcfr.InputError, match="code of the network has changed"):
            distcfr.load_policy(tmp_path)


def test_comments_logs_and_other_code_in_a_script_are_no_edit(examples, tmp_path):
    script = "SEEN = []\n" + ALGORITHM.replace(
        "for player in", "SEEN.append(1)\n        for player in"
    )
    run_cell(script)
    distcfr.train(iterations=1, out=tmp_path, **BOTH)
    distcfr.resume(tmp_path, iterations=2)
    run_cell("# A comment.\nITERATIONS = 3\n" + script.replace("σ(a) ∝", "In proportion to"))
    assert distcfr.resume(tmp_path, iterations=3).metrics["iteration"] == 3


def test_without_a_folder_edited_code_gets_a_new_one(examples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = []
    for activation in ("ReLU", "Tanh", "ReLU"):
        run_cell(NETWORK.replace("ReLU", activation))
        folders.append(distcfr.train(iterations=1, **BOTH).folder)
    assert folders[1:] == [f"{folders[0]}-2", folders[0]]


@pytest.mark.parametrize("own_game", ["kuhn", str(ROOT / "examples/bluff_dice.py")], ids=["", "py"])
@pytest.mark.parametrize("spelling", ["{}", " {} ", "{}:game(x=1)", "stranger:game"])
def test_a_folder_cannot_make_unknown_code_run(own_game, spelling, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings, config = {"game": own_game, "algorithm": "cfr"}, tmp_path / "run/config.yaml"
    distcfr.train(iterations=1, out="run", **settings)
    (tmp_path / "stranger.py").write_text("open('ran', 'w').close()")
    named = {"game": spelling.format(tmp_path / "stranger.py")}
    config.write_text(yaml.safe_dump(yaml.safe_load(config.read_text()) | named))
    with pytest.raises(distcfr.InputError, match="If you trust the code"):
        distcfr.resume("run")
    with pytest.raises(distcfr.InputError, match="holds another run"):
        distcfr.train(out="run", game="leduc", algorithm="cfr")
    assert not (tmp_path / "ran").exists()


def test_naming_the_game_is_trust(tmp_path, monkeypatch):
    file = tmp_path / "game.py"
    file.write_text(GAME)
    run = distcfr.train(game=file, algorithm="cfr", iterations=1, out=tmp_path / "run")
    monkeypatch.setenv("DISTCFR_CACHE", str(tmp_path / "another machine"))
    monkeypatch.setattr("distcfr.base.trust._receipts", set())
    with pytest.raises(distcfr.InputError, match=f"--set game='{file}"):
        distcfr.resume(run)
    assert distcfr.resume(run, game=file, iterations=2).metrics["iteration"] == 2
    assert distcfr.resume(run, iterations=3).metrics["iteration"] == 3


def test_resume_joins_only_a_cluster_that_this_user_has_named(tmp_path):
    distcfr.train(game="kuhn", iterations=1, out=tmp_path, **QUICK)
    file = tmp_path / "config.yaml"
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        edited = yaml.safe_load(file.read_text()) | {"runner": "ray", "address": address}
        file.write_text(yaml.safe_dump(edited))
        with pytest.raises(distcfr.InputError, match=f"If you trust it, pass --address {address}"):
            distcfr.resume(tmp_path, iterations=2)
        assert select.select([listener], [], [], 0)[0] == []
    assert distcfr.resume(tmp_path, iterations=2, runner="inline").metrics["iteration"] == 2
