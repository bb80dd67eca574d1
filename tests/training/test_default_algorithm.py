"""Which algorithm a run gets if it names none."""

import logging

import pytest
from helpers import LARGE_GAME, poker, policy_bytes

import distcfr
from distcfr.base.settings import nest
from distcfr.training.config.resolution import resolve

SMALL_RUN = {"traversals": 50, "network.width": 8, "runner": "inline"}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"game": "phantom_ttt"}, "regularized_pg"),
        ({"game": "dark_hex", "backend": "openspiel", "algorithm": "auto"}, "regularized_pg"),
        ({"game": LARGE_GAME, "effort": 2, "learning_rate": 0.1} | SMALL_RUN, "regularized_pg"),
        ({"game": "phantom_ttt", "entropy": 0.1}, "regularized_pg"),
        ({"game": "phantom_ttt", "algorithm": "deep_cfr"}, "deep_cfr"),
        ({"game": "phantom_ttt", "alpha": 2}, "deep_dcfr_plus"),
        ({"game": "phantom_ttt", "regret.steps": 3}, "deep_dcfr_plus"),
        ({"game": "phantom_ttt", "sampler.exploration": 0.5}, "deep_dcfr_plus"),
        ({"game": "phantom_ttt", "memory.kind": "reservoir"}, "deep_dcfr_plus"),
        ({"game": "phantom_ttt", "memory.capacity": 50_000}, "regularized_pg"),
        ({"game": "phantom_ttt", "memory.kind": "Ring"}, "regularized_pg"),
        ({"game": "leduc"}, "deep_dcfr_descent"),
        ({"game": "fhp"}, "deep_dcfr_descent"),
        ({"game": "leduc", "sampler.kind": "outcome"}, "deep_dcfr_plus"),
        ({"game": "leduc", "memory.kind": "Reservoir"}, "deep_dcfr_plus"),
        ({"game": "leduc", "backend": "openspiel"}, "deep_dcfr_plus"),
        ({"game": "fhp", "sampler.kind": "external"}, "deep_dcfr_plus"),
        ({"game": "leduc", "memory.kind": "ring", "descent.after": 5}, "deep_dcfr_descent"),
        ({"game": "hulh"}, "deep_dcfr_descent"),
        ({"game": poker(betting="nolimit", stack="2000 2000")}, "deep_dcfr_descent"),
    ],
    ids=lambda value: str(value)[:70],
)
def test_it_goes_by_the_game_and_the_settings(settings, expected):
    assert resolve(nest(settings)).run.algorithm == expected


def test_the_run_says_so(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "distcfr"):
        distcfr.train(game=LARGE_GAME, iterations=1, out=tmp_path, **SMALL_RUN)
    assert "the default algorithm is regularized_pg" in caplog.text


def test_a_setting_that_decides_it_is_named():
    (note,) = resolve({"game": "phantom_ttt", "alpha": 2}).notes
    assert "regularized_pg does not take the setting 'alpha'" in note


def test_a_run_that_began_with_other_defaults_is_continued_by_resume(tmp_path):
    settings = SMALL_RUN | {"game": LARGE_GAME}
    older = settings | {"algorithm": "deep_dcfr_plus", "backend": "openspiel"}
    begun = distcfr.train(iterations=1, out=tmp_path / "run", **older)
    with pytest.raises(distcfr.InputError, match=r"its algorithm is deep_dcfr_plus.*resume"):
        distcfr.train(iterations=2, out=begun, **settings)
    whole = distcfr.train(iterations=2, out=tmp_path / "whole", **older)
    assert policy_bytes(distcfr.resume(begun, iterations=2)) == policy_bytes(whole)
