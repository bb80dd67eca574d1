"""The replica of the phantom games is OpenSpiel's game."""

import numpy as np
import pytest
from helpers import game_of, neural_solver_of, quick

import distcfr
from distcfr.games.batched.on_states import OpenSpielGame
from distcfr.games.encoding import Encoding
from distcfr.sampling.settings import SamplerSettings
from distcfr.sampling.strategies import uniform
from distcfr.sampling.traversal import forward_pass
from distcfr.training.config.resolution import resolve

GAMES = ["phantom_ttt", "phantom_ttt_abrupt", "dark_hex", "dark_hex_abrupt"]
OTHER_BOARDS = [
    "dark_hex(num_rows=2,num_cols=4)",
    "dark_hex(num_rows=5,num_cols=3,gameversion=adh)",
    "dark_hex(board_size=4)",
]


def levels_of(game, sampler, count):
    rng = np.random.default_rng(0)
    forward = forward_pass(game, lambda level: uniform(level.legal), sampler, 1, count, rng)
    return [forward.start, *(record.below for record in forward.records)]


@pytest.mark.parametrize("name", GAMES + OTHER_BOARDS)
@pytest.mark.parametrize(("kind", "count"), [("outcome", 3000), ("robust", 3)])
def test_it_plays_as_openspiels_states_do(name, kind, count):
    rules = game_of(name).rules
    ours, theirs = (
        rules.family.vectorized.batched(),
        OpenSpielGame(rules, Encoding.tensor_of(rules.game)),
    )
    sampler = SamplerSettings(kind=kind, actions=2, stratified=True, chunk=count)
    pairs = zip(levels_of(ours, sampler, count), levels_of(theirs, sampler, count), strict=True)
    for level, expected in pairs:
        for field in ("payoffs", "live", "players", "legal", "histories", "nodes"):
            assert np.array_equal(getattr(level, field), getattr(expected, field))
        assert np.array_equal(ours.decode(level.keys)[0], theirs.decode(expected.keys)[0])
        assert np.array_equal(ours.decode(level.keys)[1], expected.legal)
        found, wanted = (
            game.history_view.decode(game.history_view.keys(at))[0]
            for game, at in ((ours, level), (theirs, expected))
        )
        assert np.array_equal(found, wanted)


@pytest.mark.parametrize("algorithm", ["deep_dcfr_plus", "vr_deep_dcfr_plus", "regularized_pg"])
def test_a_seed_gives_the_policy_that_it_gives_on_openspiels_states(algorithm):
    settings = quick(algorithm)
    with neural_solver_of("dark_hex", settings) as fast:
        fast.advance(2)
        with neural_solver_of("dark_hex", settings | {"backend": "openspiel"}) as slow:
            slow.advance(2)
            assert np.array_equal(
                fast.policy().contents()["weights"], slow.policy().contents()["weights"]
            )


@pytest.mark.parametrize(
    ("game", "backend"),
    [
        ("phantom_ttt", "replica"),
        ("dark_hex(num_rows=2,num_cols=2)", "tree"),
        ("dark_hex(board_size=5)", "openspiel"),
        ("phantom_ttt(obstype=reveal-numturns)", "openspiel"),
    ],
)
def test_it_is_the_default_where_it_is_the_fastest(game, backend):
    assert resolve({"game": game}).method.backend == backend


def test_a_game_without_one_is_refused():
    with pytest.raises(distcfr.InputError, match="leduc is not one of them"):
        resolve({"game": "leduc", "backend": "replica"})
