"""AIVAT keeps the mean, however wrong its values are, and lowers the noise."""

import numpy as np
import pytest
from helpers import command, game_of, openspiel_policy, poker, random_table
from open_spiel.python.algorithms import expected_game_score

import distcfr
from distcfr.base.threads import one_by_one
from distcfr.evaluation.evaluators import standard_error
from distcfr.evaluation.on_states import AivatCorrection, history_values, on_states
from distcfr.evaluation.public_values import seat_values

NO_LIMIT = poker(
    betting="nolimit", raiseSize="", stack="900 900", numRanks=4, numSuits=2, numBoardCards="0 3"
)


def openspiels_mean(first, second):
    start = first.game.new_initial_state()
    seatings = [first, second], [second, first]
    as_first, as_second = (expected_game_score.policy_value(start, s)[0] for s in seatings)
    return (as_first - as_second) / 2


def test_it_is_unbiased_on_leduc_with_the_values_of_other_policies():
    game = game_of("leduc")
    tables = [random_table(game.tree, seed) for seed in range(4)]
    tables[0] = tables[0] * [0.1, 1, 3] / (tables[0] @ [0.1, 1, 3])[:, None]
    policies = tuple(openspiel_policy(game, table) for table in tables[:2])
    wrong = history_values(game.tree, (tables[2], tables[3]))
    paid, correction = on_states(
        policies, game.rules, 0, 6000, lambda seat: AivatCorrection(game.tree, wrong)
    )
    exact, estimates = openspiels_mean(*policies), paid - correction
    assert estimates.mean() == pytest.approx(exact, abs=3 * standard_error(estimates))
    assert abs(exact) > 20 * standard_error(estimates)
    assert standard_error(estimates) < 0.7 * standard_error(paid)


def test_with_the_policies_own_values_no_luck_is_left():
    game = game_of("leduc")
    policies = [openspiel_policy(game, random_table(game.tree, seed)) for seed in range(2)]
    found = distcfr.match(*policies, hands=40, aivat=True)
    assert (found.mean, found.stderr) == pytest.approx((openspiels_mean(*policies), 0), abs=1e-9)
    assert found.raw_stderr > 0.1


@pytest.mark.parametrize(
    "game", [NO_LIMIT, poker(numRanks=4, numSuits=2)], ids=["no_limit", "limit"]
)
def test_by_ranges_it_is_unbiased_in_holdem(game, tmp_path):
    solved = distcfr.train(
        game=game, algorithm="dcfr", backend="holdem", iterations=20, out=tmp_path
    )
    found = distcfr.match(solved, "call_or_raise", hands=600, aivat=True)
    assert found.mean == pytest.approx(found.exact_mean, abs=3 * found.stderr)
    assert found.raw_mean == pytest.approx(found.exact_mean, abs=3 * found.raw_stderr)
    assert found.stderr < 0.6 * found.raw_stderr


def test_a_policy_that_searches_gets_it_by_default(tmp_path):
    settings = {"algorithm": "rebel", "play.steps": 16, "play.playthroughs": 4, "search.steps": 4}
    settings |= {"evaluate_every": 1}  # Otherwise the run would compile the whole tree.
    run = distcfr.train(game=NO_LIMIT, iterations=1, traversals=1, out=tmp_path, **settings)
    policy = distcfr.load_policy(run)
    exact = np.mean(seat_values(distcfr.load_policy("uniform", NO_LIMIT), policy, one_by_one))
    with_aivat, plain = (
        distcfr.match(policy, "uniform", hands=400, aivat=a) for a in (None, False)
    )
    for found in (with_aivat, plain):
        assert found.mean == pytest.approx(exact, abs=3 * found.stderr)
    assert (with_aivat.stderr < plain.stderr / 2, plain.raw_mean) == (True, None)
    assert "Without AIVAT" in command("match", tmp_path, "always_call", "--hands", 4)


def test_it_is_refused_where_nothing_estimates_values():
    with pytest.raises(distcfr.InputError, match="AIVAT's estimate of values needs the whole tree"):
        distcfr.match("uniform", "uniform", "phantom_ttt", aivat=True)
