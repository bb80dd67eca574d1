"""The memory that a run announces, against the peak that the system measures."""

import re
import subprocess
import sys

import pytest
from helpers import COMMAND, ROOT, game_of

import distcfr
from distcfr.algorithms.registry import find_algorithm
from distcfr.base import machine
from distcfr.runtime.run_spec import RunSpec
from distcfr.training.config.resolution import resolve
from distcfr.training.solvers.placement import planned

# A child inherits its parent's peak, so a small process stands between pytest and the run.
PRINT_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)"
)
WIDE_RANGES = "22+, A2s+, K9s+, QTs+, JTs, ATo+, KJo+"
FLOP = f"""
board: Ts9s4d
pot: 100
stack: 300
ranges: {{oop: "{WIDE_RANGES}", ip: "{WIDE_RANGES}"}}
bets: [0.5]
raises: [allin]
"""


def announced_and_peak(folder, *arguments):
    command = [sys.executable, "-c", PRINT_PEAK, *COMMAND, "train", "--iterations=1", *arguments]
    command.append(f"--out={folder / 'run'}")
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    size, unit = re.search(r"about ([\d,.]+) ([MG])B", done.stderr).groups()
    return float(size.replace(",", "")) * {"M": 1e6, "G": 1e9}[unit], int(done.stdout.split()[-1])


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux gives the peak in KiB.")
def test_a_neural_run_announces_its_peak(tmp_path):
    """Range sampling's chunks are half of this peak. Full memories would add 2 GB to it."""
    settings = "traversals=64", "sampler.chunk=32", "average.steps=5", "regret.steps=5"
    arguments = [f"--set={setting}" for setting in settings]
    announced, peak = announced_and_peak(tmp_path, "--game=hulh", "--device=cpu", *arguments)
    assert announced == pytest.approx(peak, rel=0.25)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux gives the peak in KiB.")
def test_a_tabular_solve_announces_its_peak(tmp_path):
    (spot := tmp_path / "flop.yaml").write_text(FLOP)
    arguments = f"--game={spot}", "--algorithm=dcfr", "--device=cpu"
    announced, peak = announced_and_peak(tmp_path, *arguments)
    assert announced == pytest.approx(peak, rel=0.25)


def plan_of(name, **settings):
    config = resolve({"runner": "inline", "device": "cpu"} | settings, game_of(name))
    layout = find_algorithm(config.run.algorithm).load()(config.method, config.game).layout
    with planned(config, RunSpec.of(config.game, config.method, layout, 0), True) as plan:
        return plan


@pytest.mark.parametrize(("algorithm", "full_memories"), [("deep_cfr", 4), ("deep_dcfr_plus", 2)])
def test_only_memories_that_can_fill_count_as_full(algorithm, full_memories):
    """Deep DCFR+ empties its two regret memories. A row in Leduc has 4 + 4 × (3 + 1) bytes."""
    settings = {"algorithm": algorithm, "memory": {"kind": "reservoir", "capacity": 10**7}}
    short, endless = (
        plan_of("leduc", **settings, **stop) for stop in ({"iterations": 2}, {"time_limit": 60})
    )
    assert endless.memory.shard == pytest.approx(full_memories * 20 * 10**7, rel=0.01)
    assert short.memory.shard < 20 * 10**6
    assert ("at most" in str(short), "at most" in str(endless)) == (False, True)


def test_a_run_whose_evaluation_would_not_fit_is_refused(monkeypatch, tmp_path):
    """Evaluating this game takes over 2 GB, and training it a quarter of that."""
    monkeypatch.setattr(machine, "memory_bytes", lambda: 1.5e9)
    with pytest.raises(distcfr.InputError, match=r"would need about [23]\.\d GB"):
        distcfr.train(game="phantom_ttt_abrupt", iterations=1, device="cpu", out=tmp_path)
