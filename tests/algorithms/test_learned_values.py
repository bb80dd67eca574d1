"""The history value network and the RSV networks, beside exact values."""

import numpy as np
import pytest
import torch
from helpers import batched_game, game_of, neural_solver_of, random_table

from distcfr.algorithms.escher import predicted_advantages
from distcfr.algorithms.neural_recfr_b import RSV, RsvCollector, SubstituteValue
from distcfr.algorithms.parts.action_values import fit_replays
from distcfr.algorithms.parts.history_values import VALUE, ValueCollector, fit_values
from distcfr.algorithms.parts.regrets import REGRET, RowBuilder, matching
from distcfr.algorithms.policy_gradient import policy_loss
from distcfr.base.keys import number_keys
from distcfr.games.batched.interface import UniformDraws
from distcfr.games.compiled.sequence_form import realization_plans, to_sequences, to_table
from distcfr.games.compiled.tree import last_sequences
from distcfr.runtime.predictor import Predictor
from distcfr.runtime.refs import opened
from distcfr.runtime.shard import Shard
from distcfr.sampling.settings import SamplerSettings
from distcfr.sampling.strategies import uniform
from distcfr.sampling.traversal import backward_pass, forward_pass
from distcfr.tabular.substitute_values import solve_rows, solve_value, substitutes


def exact_action_values(tree, table):
    """[N, A] Q(h, a) for player 0, by one pass up the tree."""
    nodes = tree.nodes
    values, by_action = nodes.payoff.copy(), np.zeros((len(nodes.player), table.shape[1]))
    for node in range(len(values) - 1, 0, -1):
        parent, share = nodes.parent[node], nodes.probability[node]
        if nodes.player[parent] >= 0:
            by_action[parent, nodes.action[node]] = values[node]
            share = table[nodes.infoset[parent], nodes.action[node]]
        values[parent] += share * values[node]
    return by_action.astype(np.float32)


def predictor_of(solver):
    predictor = Predictor(solver._run_spec)
    predictor.networks = opened(
        solver._workers.weight_store.versioned_refs(solver._run_spec.layout.networks), {}
    )
    return predictor


def variance_within_infosets(visits):
    slots, _ = number_keys(visits.keys)
    means = np.stack([np.bincount(slots, c) / np.bincount(slots) for c in visits.values.T], axis=1)
    return np.square(visits.values - means[slots]).mean()


def test_a_trained_baseline_nears_the_exact_values_and_lowers_the_variance():
    game, rng = game_of("leduc"), np.random.default_rng(0)
    given = {"algorithm": "dream", "value.steps": 40, "traversals": 20_000}
    with neural_solver_of("leduc", given) as solver:
        workers, settings = solver._workers, solver._config.method
        strategies = matching(settings)  # The regret networks are never fitted: play is uniform.
        for workers.iteration in range(1, 9):
            workers.broadcast(*REGRET, VALUE)
            collector = ValueCollector(
                settings.sampler, strategies, RowBuilder(0, 13, 1, None), backward_pass
            )
            workers.sample(collector, 0, settings.traversals)
            fit_values(workers, settings, strategies)
        predictor = predictor_of(solver)
    profile = predictor.profile(strategies)
    forward = forward_pass(predictor.game, profile, settings.sampler, 0, 20_000, rng)
    learned = [13 * predictor.outputs(VALUE, s.level.states)[0] for s in forward.records]
    table = exact_action_values(game.tree, uniform(game.tree.legal))
    exact = [table[record.level.states] for record in forward.records]
    legal = np.concatenate([record.level.legal for record in forward.records])
    ours, truth = np.concatenate(learned)[legal], np.concatenate(exact)[legal]
    assert np.linalg.norm(ours - truth) < 0.1 * np.linalg.norm(truth)
    plain, trained, best = (
        variance_within_infosets(backward_pass(forward, 0, baselines).advantages)
        for baselines in (None, learned, exact)
    )
    assert trained < plain / 3
    assert trained == pytest.approx(best, rel=0.1)


@pytest.mark.parametrize("player", [0, 1])
def test_escher_with_exact_values_gives_what_the_unbiased_estimator_does(player):
    game, rng = game_of("kuhn"), np.random.default_rng(0)
    table = random_table(game.tree, seed=1).astype(np.float32)
    sampler = SamplerSettings(kind="outcome", exploration=1.0, chunk=1)
    profile, exact = lambda level: table[level.keys], exact_action_values(game.tree, table)
    forward = forward_pass(game.on_tree(), profile, sampler, player, 400_000, rng)
    values = [exact[record.level.states] for record in forward.records]
    sums = np.zeros((2, *table.shape))
    found = predicted_advantages(forward, player, values), backward_pass(forward, player)
    for total, (visits, _, _) in zip(sums, found, strict=True):
        np.add.at(total, visits.keys, visits.values / 400_000)
    assert np.abs(sums[1]).max() > 0.1
    np.testing.assert_allclose(sums[0], sums[1], atol=0.005)


@pytest.mark.parametrize("backend", ["tree", "openspiel"])
@pytest.mark.parametrize("name", ["leduc", "goofspiel(num_cards=4,imp_info=True)"])
def test_the_value_networks_input_identifies_the_history(name, backend):
    """In Goofspiel the two players' tensors leave out the bid that is still pending."""
    game, rows = game_of(name), set()
    batched, uniforms = (
        batched_game(game, backend),
        UniformDraws(np.random.default_rng(0), stratified=True),
    )
    level = batched.start(3000, uniforms)
    while len(level.live):
        keys = batched.history_view.keys(level)
        players, infosets = batched.history_view.infosets(keys)
        assert (players == level.players).all()
        assert (infosets == level.keys).all()
        features, _ = batched.history_view.decode(number_keys(keys)[1])
        rows |= {row.tobytes() for row in features}
        parents, actions = np.nonzero(level.legal)
        taken = np.sort(uniforms.rng.permutation(len(parents))[:40_000])
        level = batched.step(level, parents[taken], actions[taken], uniforms)
    decisions = np.flatnonzero(game.tree.nodes.player >= 0)
    everything = game.on_tree().history_view.decode(decisions)[0]
    assert len({row.tobytes() for row in everything}) == len(decisions)
    assert rows <= {row.tobytes() for row in everything}
    assert len(rows) > len(decisions) / 2


def test_the_rsv_solve_meets_its_equation_where_some_actions_are_illegal():
    rng = np.random.default_rng(0)
    q, legal = rng.normal(size=(2000, 6)).astype(np.float32), rng.random((2000, 6)) < 0.6
    legal[np.arange(2000), rng.integers(6, size=2000)] = True
    thresholds = 10 ** rng.uniform(-4, 2, 2000)
    values, strategy = solve_rows(q, legal, thresholds)
    gaps = np.maximum(q - values[:, None], 0) * legal
    np.testing.assert_allclose(np.square(gaps).sum(axis=1), thresholds, rtol=1e-3)  # Eq. 22.
    np.testing.assert_allclose(strategy, gaps / gaps.sum(axis=1, keepdims=True), atol=1e-4)


@pytest.mark.parametrize("player", [0, 1])
def test_learned_rsvs_against_a_fixed_opponent_approach_the_tabular_ones(player):
    tree, level, name = game_of("leduc").tree, 1e-4, RSV[player]
    given = {"algorithm": "neural_recfr_b", "traversals": 100_000, "rsv.steps": 40}
    given |= {"rsv.keep": True, "rsv.capacity": 1_000_000}
    with neural_solver_of("leduc", given) as solver:
        workers, settings = solver._workers, solver._config.method
        for workers.iteration in range(1, 9):  # The average networks stay uniform.
            workers.broadcast(*solver._run_spec.layout.networks)
            workers.sample(RsvCollector(settings, player, 13, level, 1), player, 100_000)
            fit_replays(workers, settings, settings.rsv, {name: SubstituteValue(name, level)})
        mine = np.arange(*tree.first_infoset[player : player + 2])
        learned, legal = predictor_of(solver).outputs(name, mine)

    form, nodes = tree.sequences, tree.nodes
    plan = realization_plans(form, to_sequences(uniform(tree.legal), tree.legal))
    last, chance = last_sequences(nodes, form.first_sequence.astype(np.int64))
    at = np.flatnonzero(nodes.infoset >= 0)
    opponent = plan[last[at, 1 - nodes.player[at]]]
    reach, uniform_reach = np.bincount(nodes.infoset[at], chance[at] * opponent), np.zeros(936)
    uniform_reach[nodes.infoset[at]] = opponent
    betas = level * 4 * tree.legal.sum(axis=1) / uniform_reach
    # The tabular solver works in counterfactual chips, and returns q - v.
    regrets = substitutes(form, plan, betas * (13 * reach) ** 2).regrets
    expected = (to_table(regrets, tree.legal) / (13 * reach[:, None]))[mine]
    values = [
        solve_value(q[ok], beta) for q, ok, beta in zip(learned, legal, betas[mine], strict=True)
    ]
    error = (learned - np.array(values)[:, None]) * legal - expected
    assert np.linalg.norm(error) < 0.1 * np.linalg.norm(expected)


@pytest.mark.parametrize("objective", ["value", "regret"])
def test_policy_gradients_equal_autograds(objective):
    generator = torch.Generator().manual_seed(0)
    logits, q = torch.randn(2, 50, 4, generator=generator)
    legal = (torch.rand(50, 4, generator=generator) < 0.7).float()
    legal[:, 0] = 1
    loss = policy_loss(objective, entropy=0.3)
    loss.value(logits.requires_grad_(), q, legal).sum().backward()
    torch.testing.assert_close(loss.gradient(logits.detach(), q, legal), logits.grad)


def test_a_ring_smaller_than_a_chunk_keeps_moves_from_every_depth():
    with neural_solver_of("leduc", {"algorithm": "escher", "value.capacity": 2000}) as solver:
        solver.advance(1)
        (rows,) = solver._runner.shards.call_all(Shard.contents, VALUE)
    depths = {len(game_of("leduc").tree.history(node)) for node in rows["keys"]}
    assert {2, 3, 7} <= depths  # The first decision comes after two deals.


def test_a_value_network_that_starts_afresh_bootstraps_from_the_last_one():
    given = {"algorithm": "nfsp", "value.warm_start": False, "value.steps": 200, "eta": 1.0}
    with neural_solver_of("kuhn", given | {"epsilon": 1.0, "final_epsilon": 1.0}) as solver:
        solver.advance(2)
        king = game_of("kuhn").tree.names.index("2")
        (values,), _ = predictor_of(solver).outputs("value_0", np.array([king]))
    # After a check, a random opponent checks for 1 or bets into a call for 2; the scale is 2.
    assert values[0] == pytest.approx(0.75, abs=0.05)


def test_a_finished_game_has_no_say_in_the_next_threshold():
    class Flat:
        def outputs(self, network, keys):
            return np.zeros((len(keys), 1), np.float32), np.ones((len(keys), 1), bool)

    rows = {name: np.zeros(2, np.int32) for name in ("keys", "next_keys", "actions", "payoffs")}
    rows |= {
        "ends": np.array([False, True]),
        "kappas": np.array([4.0, 100.0]),
        "weights": np.ones(2),
    }
    # With one action of value 0, Eq. 22 gives -sqrt(κ).
    assert SubstituteValue("rsv_0", 1.0)(Flat(), rows)["targets"].tolist() == [-2, 0]
