"""The best response flop by flop, and the bounds from a sample of flops."""

import collections
import functools
import itertools
import logging

import numpy as np
import pytest
from helpers import command, command_json, poker, random_holdem_policy
from hypothesis import given
from hypothesis import strategies as st

import distcfr
from distcfr.base.devices import HOST
from distcfr.base.storage import Location
from distcfr.base.threads import MapPool, one_by_one
from distcfr.evaluation import deal_values
from distcfr.evaluation.deal_sample import _BOTH, _HALVES, _Sample, stratified_sample
from distcfr.evaluation.evaluators import Evaluators
from distcfr.evaluation.exploitability import evaluate_by_deals
from distcfr.evaluation.public_values import Play, seat_values
from distcfr.families.poker.policies.networks import HoldemNetworkPolicy
from distcfr.public_tree.walk import walk_after

FOUR_ROUNDS = poker(
    numRounds=4,
    numRanks=3,
    numSuits=3,
    numBoardCards="0 2 1 1",
    raiseSize="100 100 200 200",
    firstPlayer="1 2 2 2",
    maxRaises="2 1 1 1",
)
THREE_ROUNDS = poker(
    numRounds=3,
    numRanks=5,
    numSuits=2,
    numBoardCards="0 2 1",
    raiseSize="100 100 200",
    firstPlayer="1 2 2",
    maxRaises="2 1 1",
)
ALL = 10**6
ALONE = MapPool(lambda report: one_by_one, 1)


@pytest.fixture(autouse=True)
def saved(tmp_path, monkeypatch):
    """Gives each test its own folder of saved values, and returns a function that lists them."""
    monkeypatch.setattr(deal_values, "cache_folder", lambda: Location.of(tmp_path))
    return lambda: sorted(tmp_path.glob("flops/*/flop-*"))


@pytest.mark.parametrize(
    ("game", "name"),
    [
        (FOUR_ROUNDS, "perceptron"),
        (THREE_ROUNDS, "perceptron_tanh"),
        (THREE_ROUNDS, "tight_aggressive"),
        (poker(numRanks=4), "perceptron"),
        ("no_limit_holdem(ranks=3,stack=300,bets=[1])", "perceptron"),
        pytest.param("hulh_small", "perceptron", marks=pytest.mark.cluster),
    ],
    ids=["four_rounds", "tanh", "player", "two_rounds", "all_ins", "hulh_small"],
)
def test_all_flops_give_the_figure_of_one_walk(game, name):
    is_network = name.startswith("perceptron")
    policy = (
        random_holdem_policy(game, kind=name) if is_network else distcfr.load_policy(name, game)
    )
    found = distcfr.evaluate(policy, flops=ALL)
    assert found.nash_conv == pytest.approx(distcfr.evaluate(policy).nash_conv, rel=1e-5)
    assert (found.exact, found.stderr, found.exploitability_at_most) == (True, None, None)


def test_a_river_of_hulh_has_the_values_of_the_walk():
    """Only a game of this size is cut into several parts."""
    policy = random_holdem_policy("hulh")
    flop = policy.engine.root_stage(HOST).deal(range(900, 901), HOST).stage
    turn = flop.deal(range(3, 4), HOST).stage
    reach = np.random.default_rng(0).random((2, 1, len(turn.layout.deal_nodes), turn.shape[2]))
    found = Evaluators.of(policy.rules.family).values_after_last_deal(policy, turn, [5], reach)
    river, expected = turn.deal(range(5, 6), HOST), np.zeros(reach.shape)
    values = walk_after(Play(policy, (None, policy), (0, 1), HOST), river, reach).values
    for row in (0, 1):
        river.stage.ops.leave(river.boards, values[row], expected[row])
    np.testing.assert_allclose(found[[0, 3]], expected, atol=1e-5 * abs(expected).max())


def test_a_device_gives_the_hosts_bounds(device, saved):
    policy = random_holdem_policy(poker(numRanks=4, numSuits=2, maxRaises="1 1"))
    on_device = evaluate_by_deals(policy, 6, 0, ALONE, device)
    for file in list(saved()[0].parent.iterdir()):
        file.unlink()
    on_host = distcfr.evaluate(policy, flops=6)
    for name in ("exploitability", "stderr", "exploitability_at_most", "at_most_stderr"):
        assert getattr(on_device, name) == pytest.approx(getattr(on_host, name), rel=1e-4)


def test_a_device_walks_the_later_deals(device):
    policy = random_holdem_policy(FOUR_ROUNDS)
    found = evaluate_by_deals(policy, None, 0, ALONE, device)
    assert found.nash_conv == pytest.approx(seat_values(policy, None, one_by_one).sum(), rel=1e-5)


def test_always_fold_loses_the_blinds():
    found = command_json("evaluate", "always_fold", "--game", FOUR_ROUNDS, "--flops", ALL)
    assert found["exploitability_mbb"] == pytest.approx(750)  # (50 + 100) / 2 chips.


def winnings_from_always_call(ranks, suits, deals):
    """In chips, from equities alone, for a deck without straights or flushes and hulh's bets.

    The opponent's range never changes. So the responder bets once in each round in which its hand
    is ahead, and may fold the small blind.
    """
    deck = range(ranks * suits)
    hands = list(itertools.combinations(deck, 2))
    are_disjoint = np.array([[not set(one) & set(other) for other in hands] for one in hands])

    @functools.cache
    def strength(seen):
        fives = map(collections.Counter, itertools.combinations(seen, 5))
        groups = (sorted(((n, rank) for rank, n in five.items()), reverse=True) for five in fives)
        counts, in_order = max(tuple(zip(*group, strict=True)) for group in groups)
        return int(
            "".join(map(str, counts)).ljust(5, "0") + "".join(map(str, in_order)).ljust(5, "0")
        )

    @functools.cache
    def edge_and_bets(board, round_):
        """Each hand's wins less its losses, and what its bets from this round on will gain."""
        is_possible = np.array([not set(hand) & set(board) for hand in hands])
        if round_ == len(deals):
            values = [strength(tuple(sorted(c // suits for c in hand + board))) for hand in hands]
            meets = are_disjoint & is_possible & is_possible[:, None]
            signs = np.sign(np.subtract.outer(values, values))
            edge, later = (signs * meets).sum(axis=1) / meets.sum(axis=1).max(), 0
        else:
            cards = itertools.combinations(set(deck) - set(board), deals[round_])
            after = [edge_and_bets(tuple(sorted(board + new)), round_ + 1) for new in cards]
            edge, later, boards = np.sum(after, axis=0)
            edge, later = edge / boards.max(), later / boards.max()
        return edge, later + (100, 100, 200, 200)[round_] * np.maximum(edge, 0), is_possible

    edge, bets, _ = edge_and_bets((), 0)
    played = 100 * edge + bets
    return (played.mean() + np.maximum(played, -50).mean()) / 2


@pytest.mark.parametrize(
    ("game", "deck"),
    [
        (FOUR_ROUNDS, (3, 3, (2, 1, 1))),
        pytest.param("hulh_small", (4, 4, (3, 1, 1)), marks=pytest.mark.cluster),
    ],
    ids=["four_rounds", "hulh_small"],
)
def test_always_call_loses_what_the_equities_say(game, deck):
    found = distcfr.evaluate("always_call", game, flops=ALL)
    assert found.exploitability == pytest.approx(winnings_from_always_call(*deck), rel=1e-5)


def test_the_bounds_enclose_the_exact_figure_on_average():
    policy = random_holdem_policy(THREE_ROUNDS)
    exact = distcfr.evaluate(policy).exploitability
    found = [evaluate_by_deals(policy, 8, seed, ALONE, HOST) for seed in range(12)]
    lower, upper = np.array([(one.exploitability, one.exploitability_at_most) for one in found]).T
    stderr = np.mean([one.at_most_stderr for one in found])
    assert lower.mean() - stderr < exact < upper.mean() + stderr
    assert (lower <= upper + stderr).all()
    assert lower.mean() < upper.mean() < 1.1 * lower.mean()
    assert 0.5 < upper.std(ddof=1) / stderr < 2
    assert not any(one.exact for one in found)


@given(st.lists(st.sampled_from([4, 12, 24]), min_size=7, max_size=60), st.data())
def test_a_sample_has_the_wanted_size_and_stands_for_all_flops(counts, data):
    counts, wanted = np.array(counts), data.draw(st.integers(6, len(counts) - 1))
    strata = stratified_sample(counts, wanted, seed=0)
    assert len({number for stratum in strata for number in stratum.drawn}) == wanted
    assert all(len(drawn) >= min(size, 2) for size, drawn in strata)
    sample = _Sample(strata, dict(enumerate(counts[:, None])), np.zeros((2, 1, 1)))
    for parts in ([_BOTH], _HALVES[:1], _HALVES, _HALVES[::-1]):
        assert sample.estimate(*parts) == pytest.approx(counts.sum())


def test_an_interrupted_evaluation_continues(saved):
    policy, maps = random_holdem_policy(FOUR_ROUNDS), []

    def workers(most_maps):
        def parallel_map(*arguments):
            if len(maps) == most_maps:
                raise KeyboardInterrupt
            maps.append(arguments[2])
            return one_by_one(*arguments)

        return MapPool(lambda report: parallel_map, 1)

    with pytest.raises(KeyboardInterrupt):
        evaluate_by_deals(policy, None, 0, workers(1), HOST)
    assert 0 < len(saved()) < policy.engine.root_stage(HOST).num_deals
    found = evaluate_by_deals(policy, None, 0, workers(None), HOST)
    assert set(collections.Counter(itertools.chain(*maps)).values()) == {1}
    assert found.nash_conv == pytest.approx(distcfr.evaluate(policy).nash_conv, rel=1e-5)


def test_saved_values_serve_only_their_own_policy_and_flop(saved):
    first = random_holdem_policy(poker(numRanks=4))
    contents = first.contents()
    second = HoldemNetworkPolicy(first.rules, contents["network"], 2 * contents["weights"])
    distcfr.evaluate(first, flops=ALL)
    of_first, expected = saved(), distcfr.evaluate(second).nash_conv
    assert distcfr.evaluate(second, flops=ALL).nash_conv == pytest.approx(expected, rel=1e-5)
    of_second = sorted(set(saved()) - set(of_first))
    of_second[0].write_bytes(of_first[0].read_bytes())
    of_second[1].write_bytes(of_second[2].read_bytes())
    of_second[3].write_bytes(of_second[3].read_bytes()[:-9])
    assert distcfr.evaluate(second, flops=ALL).nash_conv == pytest.approx(expected, rel=1e-5)


def test_a_sample_is_shown_as_an_interval():
    text = command("evaluate", "uniform", "--game", poker(numRanks=4), "--flops", 7)
    assert all(words in text for words in ("between", "sample of 7 flops"))
    assert "exact" not in text


def test_a_walk_of_days_says_so_before_it_begins(caplog):
    def interrupted(report):
        raise KeyboardInterrupt

    policy = distcfr.load_policy("uniform", "hulh")
    with caplog.at_level(logging.INFO, "distcfr"), pytest.raises(KeyboardInterrupt):
        evaluate_by_deals(policy, None, 0, MapPool(interrupted, 2), HOST)
    assert all(words in caplog.text for words in ("1,755 flops", "days", "--flops N"))


@pytest.mark.parametrize(
    ("game", "arguments", "message"),
    [
        ("hulh", {}, "can take days.*--method exact.*--flops N"),
        ("hulh", {"flops": 5}, "at least 6"),
        ("hulh", {"flops": 0}, "'flops' cannot be 0"),
        ("hulh", {"flops": 6.5}, "'flops' cannot be 6.5"),
        ("hulh", {"flops": 8, "method": "lbr"}, "cannot go with lbr"),
        ("kuhn", {"flops": 8}, "--flops needs"),
    ],
)
def test_what_cannot_be_walked_is_refused(game, arguments, message):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.evaluate("uniform", game, **arguments)


@pytest.mark.ray
@pytest.mark.cluster
def test_ray_gives_the_bounds_of_threads(saved):
    policy = random_holdem_policy(FOUR_ROUNDS)
    on_ray = distcfr.evaluate(policy, flops=6, runner="ray", traversers=2)
    for file in list(saved()[0].parent.iterdir()):
        file.unlink()
    assert distcfr.evaluate(policy, flops=6) == on_ray
