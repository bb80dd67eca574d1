from collections import defaultdict

import numpy as np
import pytest
from exact_regrets import exact_sums
from helpers import batched_game, game_of, random_table

from distcfr.games.batched.interface import UniformDraws
from distcfr.sampling.settings import SamplerSettings, chunk_sizes
from distcfr.sampling.strategies import regret_matching
from distcfr.sampling.traversal import backward_pass, forward_pass, traverse

UNEVEN_CHANCE = "leduc_poker(suit_isomorphism=True)"


def numbering(game, batched):
    """A function from a back end's keys to the tree's numbers, by way of their features."""
    if batched.first_infoset is not None:
        return lambda keys: keys
    number = {row.tobytes(): index for index, row in enumerate(game.tree.features)}
    assert len(number) == game.tree.num_infosets
    return lambda keys: np.array([number[row.tobytes()] for row in batched.decode(keys)[0]], int)


@pytest.mark.parametrize(
    ("kind", "stratified"),
    [("external", True), ("external", False), ("outcome", False), ("robust", True)],
)
@pytest.mark.parametrize(
    ("backend", "batch", "player"),
    [("tree", 20_000, 0), ("openspiel", 1000, 1)],
)
def test_sampled_sums_average_to_the_exact_ones(backend, batch, kind, stratified, player):
    game = game_of(UNEVEN_CHANCE)
    table = random_table(game.tree, seed=1).astype(np.float32)
    batched, rng = batched_game(game, backend), np.random.default_rng(2)
    numbers = numbering(game, batched)
    sampler = SamplerSettings(kind=kind, stratified=stratified, actions=2, chunk=batch)
    batch *= {"outcome": 12 if backend == "openspiel" else 3, "robust": 2}.get(kind, 1)
    estimates = defaultdict(list)
    for _ in range(20):
        found = traverse(
            batched, lambda level: table[numbers(level.keys)], sampler, player, batch, rng
        )
        for name in ("advantages", "strategies"):
            visits, total = getattr(found, name), np.zeros(table.shape)
            np.add.at(total, numbers(visits.keys), visits.values * visits.weights[:, None])
            estimates[name].append(total / batch)

    exact = exact_sums(game, table.astype(float), player, {"outcome": 1, "robust": 2}.get(kind, 3))
    for samples, expected in zip(estimates.values(), exact, strict=True):
        error = np.mean(samples, axis=0) - expected
        variance = np.var(samples, axis=0, ddof=1) / len(samples)
        # The errors are as large as the noise explains, and the noise is small next to the signal.
        assert np.sum(error**2) < 3 * np.sum(variance)
        assert np.linalg.norm(error) < 0.1 * np.linalg.norm(expected)


@pytest.mark.parametrize("player", [0, 1])
def test_advantages_are_unbiased_for_any_baseline(player):
    game, rng = game_of(UNEVEN_CHANCE), np.random.default_rng(2)
    table, batched = random_table(game.tree, seed=1).astype(np.float32), game.on_tree()
    nonsense = rng.normal(2, 3, (len(game.tree.nodes.player), 3)).astype(np.float32)
    sampler, totals = SamplerSettings(kind="outcome", chunk=1), np.zeros((20, *table.shape))
    for total in totals:
        forward = forward_pass(
            batched, lambda level: table[level.keys], sampler, player, 200_000, rng
        )
        baselines = [nonsense[record.level.states] for record in forward.records]
        visits = backward_pass(forward, player, baselines).advantages
        np.add.at(total, visits.keys, visits.values * visits.weights[:, None] / 200_000)
    expected, _ = exact_sums(game, table.astype(float), player, tries=1)
    error = totals.mean(axis=0) - expected
    assert np.sum(error**2) < 3 * totals.var(axis=0, ddof=1).sum() / len(totals)
    assert np.linalg.norm(error) < 0.1 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("regrets", "best", "expected"),
    [
        ([1, 3, 9], True, [0.25, 0.75, 0]),
        ([-1, 2, -3], True, [0, 1, 0]),
        ([-2, -1, 5], True, [0, 1, 0]),
        ([-1, -1, 0], True, [0.5, 0.5, 0]),
        ([0, 0, 0], True, [0.5, 0.5, 0]),
        ([-2, -1, 5], False, [0.5, 0.5, 0]),
    ],
)
def test_regret_matching_where_raising_is_illegal(regrets, best, expected):
    legal = np.array([[True, True, False]])
    assert regret_matching(np.array([regrets], np.float32), legal, best).tolist() == [expected]


@pytest.mark.parametrize("backend", ["tree", "openspiel"])
def test_nodes_are_counted_with_chance_and_outcomes(backend):
    def always_pass(level):
        return np.tile(np.float32([1, 0]), (len(level.keys), 1))

    sampler, rng = SamplerSettings(kind="external", chunk=10), np.random.default_rng(0)
    found = traverse(batched_game(game_of("kuhn"), backend), always_pass, sampler, 0, 10, rng)
    # Two deals, player 0's decision, and after each of its actions a decision and an outcome.
    assert found.nodes == 10 * (2 + 1 + 2 * 2)


def test_stratified_draws_are_uniform_and_far_less_noisy():
    histories = np.random.default_rng(0).integers(5, size=5000)

    def shares(stratified):
        draws = [
            UniformDraws(np.random.default_rng(seed), stratified).draws(histories)
            for seed in range(400)
        ]
        return np.array(draws)[:, histories == 3] < 0.3

    spread, independent = shares(True), shares(False)
    assert spread[:, 7].mean() == pytest.approx(0.3, abs=0.07)  # Three standard errors.
    assert spread.mean(axis=1).std() < independent.mean(axis=1).std() / 5


def test_chunks_cover_the_traversals_evenly():
    assert chunk_sizes(10, 4) == [3, 3, 4]
    assert chunk_sizes(3, 100) == [3]
