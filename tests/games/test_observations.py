"""Games that give only observations."""

import collections
import random

import numpy as np
import pyspiel
import pytest
import yaml
from helpers import QUICK, command, game_of, openspiels_nash_conv
from open_spiel.python.bots.uniform_random import UniformRandomBot

import distcfr
from distcfr.games.batched.interface import UniformDraws
from distcfr.games.batched.summarized_vectorized import summary_features
from distcfr.games.encoding import Encoding
from distcfr.games.game import open_game
from distcfr.games.loading.names import load_rules
from distcfr.games.playouts import playouts

OBSERVED_KUHN = """
import numpy as np
import pyspiel

T = pyspiel.GameType
TYPE = T(
    "glimpse", "Kuhn poker, where a card is seen only as it is dealt", T.Dynamics.SEQUENTIAL,
    T.ChanceMode.EXPLICIT_STOCHASTIC, T.Information.IMPERFECT_INFORMATION, T.Utility.ZERO_SUM,
    T.RewardModel.TERMINAL, 2, 2, False, False, True, True, {},
)
KUHN = pyspiel.load_game("kuhn_poker")


class Glimpse(pyspiel.Game):
    def __init__(self, params=None):
        super().__init__(TYPE, pyspiel.GameInfo(2, 3, 2, -2.0, 2.0, 0.0, 3), {})

    def new_initial_state(self):
        return State(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        return Observer()


class State(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.kuhn = KUHN.new_initial_state()

    current_player = lambda self: self.kuhn.current_player()
    is_terminal = lambda self: self.kuhn.is_terminal()
    returns = lambda self: self.kuhn.returns()
    chance_outcomes = lambda self: self.kuhn.chance_outcomes()
    _legal_actions = lambda self, player: self.kuhn.legal_actions()
    _apply_action = lambda self, action: self.kuhn.apply_action(action)
    _action_to_string = lambda self, player, action: str(action)
    __str__ = lambda self: str(self.kuhn)


class Observer:
    def __init__(self):
        self.tensor = np.zeros(5, np.float32)
        self.dict = {"seen": self.tensor}

    def set_from(self, state, player):
        self.tensor[:] = 0
        moves = state.kuhn.history()
        if len(moves) == player + 1:
            self.tensor[moves[-1]] = 1
        elif len(moves) > 2:
            self.tensor[3 + moves[-1]] = 1

    def string_from(self, state, player):
        self.set_from(state, player)
        return f"sees {np.flatnonzero(self.tensor)}"
"""


@pytest.fixture
def glimpse(tmp_path):
    (tmp_path / "glimpse.py").write_text(OBSERVED_KUHN)
    return str(tmp_path / "glimpse.py")


def decisions(game, most=1500):
    states = (
        state for _, steps in playouts(game) for state, _, _ in steps if state.is_player_node()
    )
    return (state for state, _ in zip(states, range(most), strict=False))


def test_a_small_game_is_solved_on_what_its_players_have_seen(glimpse, tmp_path):
    assert open_game(load_rules(glimpse)).tree.num_infosets == 12
    assert distcfr.evaluate("uniform", glimpse).nash_conv == pytest.approx(11 / 12)  # As in Kuhn.
    run = distcfr.train(game=glimpse, algorithm="cfr_plus", target=1e-3, out=tmp_path / "run")
    command("export", run.folder, "--out", tmp_path / "table.csv")
    exported = distcfr.evaluate(tmp_path / "table.csv")
    assert exported.exploitability == pytest.approx(run.exploitability, abs=1e-6)
    policy = distcfr.load_policy(run)
    with_a_king = policy.game.new_initial_state().child(2).child(0).child(0).child(1)
    assert policy.action_probabilities(with_a_king)[1] > 0.99
    assert "sees" in command("play", run.folder, "--hands", 2, typed="#1\n" * 9)


@pytest.mark.parametrize("backend", ["tree", "openspiel"])
def test_networks_learn_it_too(glimpse, backend, tmp_path):
    settings = {"backend": backend, "runner": "inline", "traversals": 60, "iterations": 30}
    run = distcfr.train(game=glimpse, out=tmp_path / "run", **settings | {"regret.steps": 10})
    assert run.exploitability < 0.1  # Uniform play has 0.458.


def test_sequences_are_the_information_states_that_openspiel_defines():
    """In phantom tic-tac-toe, one observation for each move would show the failed attempts."""
    rules = load_rules("phantom_ttt")
    vars(rules)["goes_by_observations"] = True
    ours_by_theirs, lengths = collections.defaultdict(set), collections.defaultdict(set)
    for state in decisions(rules.game, 4000):
        theirs = state.current_player(), state.information_state_string()
        ours_by_theirs[theirs].add((theirs[0], rules.information_state(state, theirs[0])))
        lengths[theirs].add(len(state.history()))
    assert any(len(counts) > 1 for counts in lengths.values())
    assert {len(ours) for ours in ours_by_theirs.values()} == {1}
    assert len(set.union(*ours_by_theirs.values())) == len(ours_by_theirs)


@pytest.mark.parametrize("name", ["phantom_ttt", "dark_hex_abrupt"])
def test_a_summary_follows_from_the_information_state_alone(name):
    rules = load_rules(name)
    encoding = Encoding.observations_of(rules.game, [0, 0.7, -0.7])
    read = encoding.reader(rules.game, rules.information_state)
    for state in decisions(rules.game, 400):
        tensor = np.float32([state.information_state_tensor()])
        replayed = encoding.features(read([state], [state.current_player()]))
        assert replayed == pytest.approx(summary_features(rules, encoding, tensor), abs=1e-6)


@pytest.mark.parametrize(
    "name", ["gin_rummy", "markov_soccer", "dark_chess(board_size=4)", "go_fish"]
)
def test_training_sees_what_a_saved_policy_sees(name):
    game, rng = game_of(name), np.random.default_rng(0)
    batched, read = (
        game.on_states(),
        game.encoding.reader(game.rules.game, game.rules.information_state),
    )
    level = batched.start(3, UniformDraws(rng))
    for _ in range(30):
        if len(level.live):
            replayed = game.encoding.features(read(level.states.states, level.players.tolist()))
            assert np.abs(batched.decode(level.keys)[0] - replayed).max() < 1e-3
            actions = (rng.random(level.legal.shape) * level.legal).argmax(axis=1)
            level = batched.step(level, np.arange(len(actions)), actions, UniformDraws(rng))


def test_games_that_are_replayed_together_get_what_each_would_alone():
    game = game_of("markov_soccer")
    states = [state.clone() for state in decisions(game.rules.game, 300)]
    players = [state.current_player() for state in states]

    def new_reader():
        return game.encoding.reader(game.rules.game, game.rules.information_state)

    read = new_reader()
    alone = [read([state], [player])[0] for state, player in zip(states, players, strict=True)]
    read = new_reader()
    assert read(states[::3], players[::3]) == alone[::3]
    assert read(states, players) == alone  # Some go on from the first call, and some start anew.


def test_the_summary_keeps_leducs_information_sets_far_apart():
    """A network has to tell them apart. With a positive decay alone, some differ by under 0.1."""
    features = game_of("leduc").with_inputs(True, None).tree.features
    distances = np.linalg.norm(features[:, None] - features, axis=2)
    assert distances[~np.eye(len(features), dtype=bool)].min() > 0.5


def test_a_simultaneous_move_stays_hidden():
    game = game_of("markov_soccer")
    read = game.encoding.reader(game.rules.game, game.rules.information_state)
    first_to_act = game.rules.game.new_initial_state().child(0)
    assert len(set(read([first_to_act.child(action) for action in range(5)], [1] * 5))) == 1


def test_forced_on_leduc_it_is_judged_in_the_true_game(tmp_path, caplog):
    settings = QUICK | {"game": "leduc", "iterations": 4}
    run = distcfr.train(observations=True, out=tmp_path / "a", **settings)
    assert caplog.text.count("recall is approximate and no guarantee") == 1
    policy = distcfr.load_policy(run)
    assert policy.encoding.is_summary
    assert run.metrics["nash_conv"] == pytest.approx(openspiels_nash_conv(policy))
    assert distcfr.evaluate(run).nash_conv == pytest.approx(run.metrics["nash_conv"])
    blind = distcfr.train(observations=True, recall=[], out=tmp_path / "b", **settings)
    assert distcfr.load_policy(blind).encoding.size == policy.game.observation_tensor_size()
    assert distcfr.resume(run, iterations=5).metrics["iteration"] == 5
    with pytest.raises(distcfr.InputError, match="its observations is True"):
        distcfr.train(out=tmp_path / "a", **settings)


@pytest.mark.parametrize("inputs", [{"game": "kuhn", "observations": True}, {"game": "latent_ttt"}])
def test_a_run_keeps_its_recall_when_the_default_changes(inputs, tmp_path, monkeypatch):
    settings = QUICK | inputs | {"out": tmp_path}
    encoding = distcfr.load_policy(distcfr.train(**settings | {"iterations": 1})).encoding
    assert yaml.safe_load((tmp_path / "config.yaml").read_text())["recall"] == list(encoding.recall)
    monkeypatch.setattr("distcfr.games.encoding._default_recall", lambda game: (0.1,))
    continued = distcfr.resume(tmp_path, iterations=2)
    assert continued.metrics["iteration"] == 2
    assert distcfr.load_policy(continued).encoding == encoding


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"game": "leduc", "recall": [0.5]}, "needs observations=true"),
        ({"game": "leduc", "observations": True, "recall": [1]}, "recall"),
        ({"game": "leduc", "observations": True, "recall": [-1]}, "recall"),
        ({"game": "teh", "observations": True}, "no observation tensor"),
        ({"game": "fhp", "observations": True, "backend": "holdem"}, "needs backend=openspiel"),
        (
            {"game": "kriegspiel", "sampler.chunk": 10**5, "traversals": 10**5},
            "Lower .*sampler.chunk",
        ),
    ],
)
def test_what_cannot_work_is_refused(settings, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.train(out=tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()


@pytest.fixture(scope="module")
def latent(tmp_path_factory):
    out = tmp_path_factory.mktemp("latent")
    return distcfr.train(game="latent_ttt", iterations=12, traversals=200, runner="inline", out=out)


def test_a_large_game_is_learned_matched_and_played(latent):
    found = distcfr.match(latent, "uniform", hands=2000)
    assert found.mean > 5 * found.stderr
    assert "Final score" in command("play", latent.folder, "--hands", 2, typed="1\n" * 40)
    bound = distcfr.evaluate(latent, method="learned", episodes=2000, hands=200, runner="inline")
    assert bound.stderr > 0


def test_a_match_against_a_random_bot_is_one_against_uniform_play(latent):
    expected = distcfr.match(latent, "uniform", hands=4000)
    found = distcfr.match(lambda seat: pyspiel.make_uniform_random_bot(seat, 0), latent, hands=1000)
    assert -found.mean == pytest.approx(
        expected.mean, abs=3 * np.hypot(found.stderr, expected.stderr)
    )


@pytest.mark.parametrize(
    "bot",
    [pyspiel.make_uniform_random_bot(1, 0), UniformRandomBot(1, random.Random(0))],
    ids=["c++", "python"],
)
def test_a_bot_for_one_seat_plays_only_that(bot, caplog):
    found = distcfr.match("uniform", bot, "kuhn", hands=3000)
    assert found.mean == pytest.approx(1 / 8, abs=3 * found.stderr)  # Seat 0's, under uniform play.
    assert "only seat 1" in caplog.text


def test_openspiels_gin_rummy_bot_beats_uniform_play():
    parameters = pyspiel.load_game("gin_rummy").get_parameters()

    def bots(seat):
        return pyspiel.make_simple_gin_rummy_bot(parameters, seat)

    found = distcfr.match("uniform", bots, "gin_rummy", hands=40)
    assert found.mean < -5 * found.stderr
    with pytest.raises(distcfr.InputError, match="One side of a match must be a policy"):
        distcfr.match(bots, bots, "gin_rummy")
