import contextlib
import json
import os
import pty
import re
import subprocess

import pytest
from helpers import COMMAND, QUICK, cli, command, command_json, flags, metrics_of

from distcfr.algorithms.registry import ALGORITHMS
from distcfr.cli.main import main
from distcfr.games.families import presets


def test_train_resume_evaluate(tmp_path):
    result = cli(
        "train", "--game", "kuhn", "--iterations", 2, "--out", tmp_path, "--json", *flags(QUICK)
    )
    assert json.loads(result.stdout) == metrics_of(tmp_path)[-1]
    assert "Runner inline" in result.stderr
    resumed = command_json("resume", tmp_path, "--episodes", "6e3")
    assert resumed["iteration"] == 5
    figures = {key: resumed[key] for key in ("exploitability", "nash_conv")}
    assert command_json("evaluate", tmp_path) == figures | {"exact": True}


@pytest.mark.parametrize(("listing", "names"), [("games", presets()), ("algorithms", ALGORITHMS)])
def test_lists(listing, names):
    assert [line.split()[0] for line in command(listing).splitlines()] == list(names)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train", "--game", "ledcu"], "Did you mean 'leduc'?"),
        (["train", "missing.yaml"], "Cannot read the config"),
        (["train", "--game", "kuhn", "--set", "seed"], "dotted.key=value"),
        (["train", "--game", "kuhn", "--iterations", "0"], "'iterations' cannot be 0"),
        (["train", "--game", "kuhn", "--out", "nosuch://x"], "Cannot open nosuch://x"),
        (["resume", "nowhere"], "holds no run"),
        (["evaluate", "uniform", "--game", "kuhn", "--method", "magic"], "--method exact"),
    ],
    ids=lambda value: str(value)[-40:],
)
def test_bad_input_exits_with_2(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["distcfr", *arguments])
    with pytest.raises(SystemExit) as ending:
        main()
    printed = capsys.readouterr()
    assert (ending.value.code, printed.out) == (2, "")
    assert message in printed.err
    assert not list(tmp_path.iterdir())


def test_a_missing_gpu_is_an_error_without_a_traceback(tmp_path):
    hidden = {"CUDA_VISIBLE_DEVICES": ""}
    result = cli("train", "--game", "kuhn", "--set", "device=cuda", cwd=tmp_path, env=hidden)
    assert (result.returncode, result.stdout) == (2, "")
    assert "no GPU" in result.stderr
    assert "Traceback" not in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_terminal_shows_live_progress(tmp_path):
    reader, writer = pty.openpty()
    arguments = ["train", "--game", "kuhn", "--algorithm", "mccfr", "--iterations", "30"]
    arguments += ["--out", str(tmp_path)]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen([*COMMAND, *arguments], stderr=writer, env=environment) as process:
        os.close(writer)
        screen = b""
        with contextlib.suppress(OSError):  # Linux reports a closed terminal as an error.
            while output := os.read(reader, 4096):
                screen += output
    os.close(reader)
    assert process.returncode == 0
    assert re.search(
        rb"iteration \d+, 0:00:\d\d left, exploitability [\d.e-]+ at iteration \d+", screen
    )
