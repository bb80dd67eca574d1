import contextlib
import functools
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyspiel
from open_spiel.python.policy import TabularPolicy
from typer.testing import CliRunner

from distcfr.algorithms.parts.backends import backend_of
from distcfr.algorithms.parts.settings import OnPolicySettings
from distcfr.algorithms.protocol import Layout
from distcfr.algorithms.registry import ALGORITHMS
from distcfr.base.settings import nest
from distcfr.cli.main import app
from distcfr.families.poker.policies.networks import HoldemNetworkPolicy
from distcfr.games.compiled.sequence_form import normalise
from distcfr.games.families import presets
from distcfr.games.game import Game, open_game
from distcfr.games.loading.names import load_rules
from distcfr.memory.settings import MemorySettings
from distcfr.networks.mlp import Perceptron
from distcfr.runtime.run_spec import RunSpec
from distcfr.training.config.resolution import resolve
from distcfr.training.config.validation import fields_of
from distcfr.training.solvers.neural import prepare

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "distcfr"]

QUICK = {
    "traversals": 600,
    "sampler.chunk": 100,
    "network.width": 16,
    "regret.steps": 5,
    "average.steps": 10,
}
"""Settings for tests of everything but convergence: an iteration takes milliseconds."""
_QUICK_SEARCH = {"play.playthroughs": 8, "search.opening_steps": None}


NEURAL = [name for name, entry in ALGORITHMS.items() if not entry.is_tabular]
DISTINCT = [name for name in NEURAL if name not in ("vr_deep_dcfr_plus", "rpg", "mmd")]
"""One algorithm for each class. Those left out differ from another only in their defaults."""
ON_POLICY = [n for n in NEURAL if issubclass(ALGORITHMS[n].load().Settings, OnPolicySettings)]


def quick(algorithm):
    """`QUICK` for any neural algorithm."""
    fields = dict(fields_of(ALGORITHMS[algorithm].load().Settings))
    steps = {key: 5 for key in fields if key.endswith(".steps")}
    if algorithm == "rebel":
        del steps["policy.steps"]  # It has that network only with a warm start.
        steps |= _QUICK_SEARCH
    return steps | {k: v for k, v in QUICK.items() if k in fields} | {"algorithm": algorithm}


def game_of(name):
    """Opens a named game only once for all tests. A game that is already open is passed through."""
    return name if isinstance(name, Game) else _opened(name)


@functools.cache
def _opened(name):
    return open_game(load_rules(name))


def poker(**changes):
    """The game string of flop hold'em, with changes."""
    given = pyspiel.load_game(presets()["fhp"]).get_parameters() | changes
    return f"universal_poker({','.join(f'{k}={v}' for k, v in given.items() if v != '')})"


LARGE_GAME = "phantom_ttt(obstype=reveal-numturns)"
"""It belongs to no family, so it has no exact figure."""

TINY_POKER = poker(numRanks=3, numSuits=2, numBoardCards="0 1", maxRaises="1 2")
"""Small enough for OpenSpiel's own best response."""


def matrix_game(payoffs, name="short_name"):
    """The zero-sum game in which the row player wins `payoffs`."""
    rows, columns = (
        [f"{side}{n}" for n in range(size)] for side, size in zip("rc", payoffs.shape, strict=True)
    )
    return pyspiel.create_matrix_game(name, name, rows, columns, payoffs, -payoffs)


def batched_game(game, backend):
    return game.on_tree() if backend == "tree" else game.on_states()


def architecture_of(config):
    return backend_of(config.game, config.method).architecture()


def run_spec_of(name, memory_kind, capacity=10_000, seed=0):
    backend = game_of(name).on_tree()
    architecture = Perceptron(backend.num_features, backend.num_actions, width=16, depth=2)
    memory = MemorySettings(kind=memory_kind, capacity=capacity)
    return RunSpec(seed, backend, architecture, memory, Layout(("regret_0",), ("regret_0",)))


def solver_of(name, algorithm, **settings):
    """A tabular algorithm, as a run would build it."""
    config = resolve({"algorithm": algorithm} | settings, game_of(name))
    return ALGORITHMS[algorithm].load()(config.method, config.game, seed=0)


@contextlib.contextmanager
def neural_solver_of(name, settings):
    """A neural run's algorithm and its workers, in this process and without a folder."""
    config = resolve(nest(settings | {"runner": "inline"}), game_of(name))
    with prepare(config) as preparation, preparation.open_solver() as solver:
        solver.start(None)
        yield solver


def strategy_of(solver, name):
    return normalise(game_of(name).tree.sequences, solver.state["average"])


def random_table(tree, seed):
    table = np.random.default_rng(seed).uniform(0.2, 1, tree.legal.shape) ** 2 * tree.legal
    return table / table.sum(axis=1, keepdims=True)


def random_holdem_policy(game, **network):
    """Networks with random weights, whose answers differ from one decision to the next."""
    config = resolve({"game": game, "network": {"width": 16, **network}})
    size = architecture_of(config).num_weights
    weights = np.random.default_rng(0).normal(0, 0.2, (2, size)).astype(np.float32)
    record = config.method.network.model_dump() | {"hand_strength": True}
    return HoldemNetworkPolicy(config.game.rules, record, weights)


def openspiel_policy(game, table):
    policy = TabularPolicy(game.rules.game)
    for name, row in zip(game.tree.names, table, strict=True):
        policy.policy_for_key(name)[:] = row
    return policy


def openspiels_nash_conv(policy):
    """By OpenSpiel's C++ best response to the policy's answers. Its Python one is far slower."""
    return pyspiel.nash_conv(policy.game, answers_of(policy))


def answers_of(policy):
    return {
        name: list(policy.action_probabilities(state).items())
        for name, state in _example_states(str(policy.game)).items()
    }


@functools.cache
def _example_states(game_string):
    """One for each information state."""
    states, waiting = {}, [pyspiel.load_game(game_string).new_initial_state()]
    while waiting:
        state = waiting.pop()
        if state.is_player_node():
            states.setdefault(state.information_state_string(), state)
        waiting += map(state.child, state.legal_actions())
    return states


def flags(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def cli(*arguments, env=None, timeout=240, **options):
    command = [*COMMAND, *map(str, arguments)]
    environment = os.environ | (env or {})
    return subprocess.run(
        command, capture_output=True, text=True, env=environment, timeout=timeout, **options
    )


def command(*arguments, typed=None):
    """The command line in this process. Returns its output, and lets its errors through."""
    words = list(map(str, arguments))
    result = CliRunner().invoke(app, words, typed, catch_exceptions=False, obj=time.monotonic())
    assert result.exit_code == 0, result.output
    return result.stdout


def command_json(*arguments):
    return json.loads(command(*arguments, "--json"))


def cli_json(*arguments, **options):
    result = cli(*arguments, "--json", **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def policy_bytes(folder):
    return Path(folder, "policy.msgpack").read_bytes()


def metrics_of(folder):
    file = Path(folder, "metrics.jsonl")
    lines = file.read_text().split("\n")[:-1] if file.exists() else []
    return [json.loads(line) for line in lines]


def checkpoints_of(folder):
    return sorted(file.parent for file in Path(folder).glob("checkpoints/*/manifest.msgpack"))


def snapshot(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, "It did not happen in time."
        time.sleep(0.1)  # Most conditions read files or list processes, which takes a while.
    return answer
