"""A run reads every setting that it accepts. What each one does is in test_equations.py."""

from typing import Literal, get_args, get_origin

import pytest
from helpers import DISTINCT, TINY_POKER, game_of, quick

from distcfr.algorithms.deep_cfr import DeepCfr, DeepCfrSettings
from distcfr.algorithms.registry import ADDED_ALGORITHMS
from distcfr.base.settings import Settings, nest
from distcfr.training.config.resolution import resolve
from distcfr.training.solvers.neural import prepare

CHOOSE_DEFAULTS = {"effort", "learning_rate", "observations", "recall"}
"""These have done their work before a run starts: they decide other settings, or the inputs."""
NEED_AN_ENGINE = {"hand_strength"}
"""In a game without an engine, any value but the default is refused."""

CASES = [{"algorithm": name} for name in DISTINCT if name not in ("deep_dcfr_descent", "rebel")] + [
    {"algorithm": "deep_dcfr_descent", "descent.after": 1},
    {"algorithm": "deep_cfr", "memory.kind": "reservoir", "sampler.kind": "outcome"},
    {"algorithm": "deep_dcfr_plus", "memory.kind": "ring", "sampler.kind": "robust"},
    {"algorithm": "vr_deep_pdcfr_plus", "baseline": False},
    {"algorithm": "deep_dcfr_descent", "game": TINY_POKER, "traversals": 4, "descent.after": 1},
]


def choices_in(group, prefix=""):
    """Yields each setting that can have several values: its dotted key, its group and its name."""
    for name, field in type(group).model_fields.items():
        is_fixed = get_origin(field.annotation) is Literal and len(get_args(field.annotation)) == 1
        if isinstance(value := getattr(group, name), Settings):
            yield from choices_in(value, f"{prefix}{name}.")
        elif not is_fixed:
            yield prefix + name, group, name


def unread_settings(given, monkeypatch):
    """Returns the accepted settings that two iterations and a policy never look at."""
    config = resolve(nest(given | {"runner": "inline"}), game_of(given.get("game", "leduc")))
    keys = {(id(group), name): key for key, group, name in choices_in(config.method)}
    unread, copies, copy = set(keys.values()), [], Settings.model_copy

    def read(group, name):
        unread.discard(keys.get((id(group), name)))
        return object.__getattribute__(group, name)

    def copy_with_keys(group, update):
        """A copy stands for its original, except in the settings that it replaces."""
        copies.append(copy(group, update=update))  # Kept alive, so that its id stays its own.
        for name in type(group).model_fields.keys() - update.keys():
            keys[id(copies[-1]), name] = keys.get((id(group), name))
        return copies[-1]

    monkeypatch.setattr(Settings, "__getattribute__", read)
    monkeypatch.setattr(Settings, "model_copy", copy_with_keys)
    with prepare(config) as preparation, preparation.open_solver() as solver:
        solver.start(None)
        solver.advance(2)
        solver.policy()
    excused = CHOOSE_DEFAULTS | (set() if config.game.rules.engine else NEED_AN_ENGINE)
    return unread - config.unused.keys() - excused


@pytest.mark.parametrize("case", CASES, ids=lambda case: str(case)[:80])
def test_every_accepted_setting_is_read(case, monkeypatch):
    assert unread_settings(quick(case["algorithm"]) | case, monkeypatch) == set()


def test_a_setting_that_nothing_reads_is_found(monkeypatch):
    class ForgetfulSettings(DeepCfrSettings):
        forgotten: float = 1.0

    class Forgetful(DeepCfr):
        Settings = ForgetfulSettings

    monkeypatch.setitem(ADDED_ALGORITHMS.registered, "forgetful", Forgetful)
    given = quick("deep_cfr") | {"algorithm": "forgetful"}
    assert "forgotten" in unread_settings(given, monkeypatch)
