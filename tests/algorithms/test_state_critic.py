"""The parts that `regularized_pg`, `regularized_cfr` and PPO learn from."""

import numpy as np
import pytest
import torch
from helpers import batched_game, game_of, neural_solver_of

import distcfr
from distcfr.algorithms.parts.actor_critic import JointStates, joint_keys, run_critic
from distcfr.algorithms.ppo import clipped_surrogate, clipped_value_error, generalized_advantages
from distcfr.networks.losses import differentiated
from distcfr.sampling.episodes import play, with_symmetric_copies
from distcfr.sampling.settings import EpisodeSettings
from distcfr.sampling.strategies import uniform
from distcfr.training.config.resolution import resolve


def uniform_play(game, count):
    sampler, rng = EpisodeSettings(kind="outcome", chunk=count), np.random.default_rng(0)
    return play(game, lambda at: uniform(at.legal), sampler, count, rng)


def replayed(game, episodes, episode):
    """Each decision's row with its OpenSpiel state, in a game without chance; then the ending."""
    state = game.new_initial_state()
    for row in np.flatnonzero(episodes.decisions.episodes == episode):
        yield row, state
        state = state.child(episodes.successors.actions[row])
    yield None, state


@pytest.mark.parametrize("name", ["phantom_ttt", "dark_hex_abrupt"])
def test_a_joint_state_has_both_players_latest_tensors(name):
    game = game_of(name)
    episodes = uniform_play(game.on_vectorized_game(), 20)
    features, _ = JointStates(game.on_vectorized_game()).decode(joint_keys(episodes))
    for episode in range(20):
        latest = np.zeros((2, game.encoding.size + 9))
        for row, state in list(replayed(game.rules.game, episodes, episode))[:-1]:
            player, tensor = state.current_player(), state.information_state_tensor()
            assert features[row].tolist() == [*tensor, *latest[1 - player]]
            latest[player] = [*tensor, *np.eye(9)[episodes.successors.actions[row]]]


@pytest.mark.parametrize(("name", "symmetries"), [("phantom_ttt_abrupt", 8), ("dark_hex", 2)])
def test_symmetric_copies_are_episodes_of_the_game(name, symmetries):
    game = game_of(name)
    batched = game.on_vectorized_game()
    copies = with_symmetric_copies(
        uniform_play(batched, 30), game.rules.family.vectorized.symmetries
    )
    tensors, lines = batched.decode(copies.decisions.keys)[0], set()
    for episode, payoff in enumerate(copies.payoffs):
        *decisions, (_, ending) = replayed(game.rules.game, copies, episode)
        for row, state in decisions:
            assert tensors[row].tolist() == state.information_state_tensor()
            assert np.flatnonzero(copies.strategies[row]).tolist() == state.legal_actions()
        rows = [row for row, _ in decisions]
        assert copies.successors.following[rows].tolist() == [*rows[1:], -1]
        assert ending.returns()[0] == payoff
        lines.add(tuple(ending.history()))
    assert len(lines) == 30 * symmetries


def test_symmetry_needs_a_replica(tmp_path):
    with pytest.raises(distcfr.InputError, match="symmetry needs backend=replica"):
        distcfr.train(game="leduc", algorithm="regularized_pg", symmetry=True, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


class ArbitraryCritic:
    def __init__(self, game):
        self._view = JointStates(game)
        shape = self._view.num_features, game.num_actions
        self._matrix = np.random.default_rng(1).normal(size=shape)

    def outputs(self, network, keys):
        features, legal = self._view.decode(keys)
        return np.sin(features @ self._matrix), legal


@pytest.mark.parametrize("backend", ["tree", "openspiel"])
@pytest.mark.parametrize("learners", [(0, 1), (0,)])
def test_whole_returns_are_unbiased_whatever_the_critic_says(backend, learners):
    """Against uniform play in Kuhn poker, the first player's bet wins 1 if the other folds, and
    else 2 at a showdown. Passing leads to a showdown for 1, or to a bet that they fold or call."""
    game = batched_game(game_of("kuhn"), backend)
    episodes = uniform_play(game, 60_000)
    bonuses = np.zeros(len(episodes.strategies), np.float32)
    values, _ = run_critic(ArbitraryCritic(game), episodes, learners, bonuses, 1.0, 1.0)
    cards = game.decode(episodes.decisions.keys[:60_000])[0][:, 2:5].argmax(axis=1)
    for card, showdown in enumerate([-1, 0, 1]):
        expected = [showdown / 2 + (2 * showdown - 1) / 4, (1 + 2 * showdown) / 2]
        assert values[:60_000][cards == card].mean(axis=0) == pytest.approx(expected, abs=0.05)


def test_a_bonus_is_paid_by_the_other_player():
    game = game_of("kuhn").on_tree()
    episodes, critic = uniform_play(game, 200), ArbitraryCritic(game)
    for_player_1 = (episodes.decisions.players == 1).astype(np.float32)
    returns = [
        run_critic(critic, episodes, (0, 1), bonuses, 1.0, 1.0).rows["critic_0"]["targets"][:200]
        for bonuses in (0 * for_player_1, for_player_1)
    ]
    assert returns[1] - returns[0] == pytest.approx(-1, abs=1e-5)


@pytest.mark.parametrize(
    ("weights", "slope"),
    [
        ({"entropy": 1.0, "barrier": 0}, lambda strategy: -np.log(strategy)),
        ({"entropy": 0, "barrier": 1.0}, lambda strategy: 1 / (2 * strategy)),
    ],
    ids=["entropy", "barrier"],
)
def test_play_settles_where_a_regularizers_slope_balances_the_values(weights, slope):
    """In the matrix game [[2, -1], [-1, 1]], with payoffs in units of their standard deviation.
    For entropy, that is the quantal response equilibrium (McKelvey and Palfrey 1995)."""
    settings = {"algorithm": "regularized_pg", "traversals": 1000, "magnet": 0}
    steady = {"entropy_decay": 0, "rate_decay": 0}
    with neural_solver_of("biased_pennies", settings | steady | weights) as solver:
        solver.advance(200)
        rows, columns = solver.policy().table(game_of("biased_pennies").tree)
    payoffs = np.array([[2, -1], [-1, 1]])
    spread = np.sqrt(rows @ payoffs**2 @ columns - (rows @ payoffs @ columns) ** 2)
    for strategy, values in ((rows, payoffs @ columns), (columns, -rows @ payoffs)):
        first, second = values / spread + slope(strategy)
        assert first == pytest.approx(second, abs=0.04)


def test_generalized_advantages():
    """Equation 16 of Schulman et al. (2016), for three decisions that end in a payoff of 1."""
    values = np.array([0.2, -0.1, 0.5], np.float32)
    errors = np.array([0.9 * -0.1 - 0.2, 0.9 * 0.5 + 0.1, 1 - 0.5])
    expected = [errors[t:] @ (0.9 * 0.8) ** np.arange(3 - t) for t in range(3)]
    found = generalized_advantages(np.array([1, 2, -1]), np.ones(3), values, 0.9, 0.8)
    assert found == pytest.approx(expected)


def surrogate_gradient(new, **settings):
    """By the first logit, of two rows that took it at 1/2, with the advantages +1 and -1."""
    method = resolve({"game": "kuhn", "algorithm": "ppo", "entropy": 0} | settings).method
    targets = torch.tensor([[0.5, 0.5, 1, 0, 7], [0.5, 0.5, 1, 0, 3]])
    loss = differentiated(lambda *arguments: clipped_surrogate(method, *arguments))
    logits = torch.tensor([[new, 1 - new]] * 2).log()
    return loss.gradient(logits, targets, torch.ones(2, 2))[:, 0].tolist()


def test_clipping_stops_only_the_steps_that_have_gone_far_enough():
    # The ratio is 2p, so its gradient is 2p (1 - p).
    assert surrogate_gradient(0.52) == pytest.approx([-0.4992, 0.4992])
    assert surrogate_gradient(0.6) == pytest.approx([0, 0.48])
    assert surrogate_gradient(0.4) == pytest.approx([-0.48, 0])


def test_mmd_adds_the_divergence_from_the_old_policy():
    assert surrogate_gradient(0.6, proximity=1)[0] == pytest.approx(0.24 * np.log(0.6 / 0.4))


def test_a_value_gains_nothing_beyond_the_clip_range():
    targets = torch.tensor([[1.0, 0.0]] * 3)
    errors = clipped_value_error(0.1, torch.tensor([[0.05], [0.5], [-0.5]]), targets, None)
    assert errors.tolist() == pytest.approx([0.95**2 / 2, 0.9**2 / 2, 1.5**2 / 2])
