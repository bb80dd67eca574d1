"""Two policies against each other. Each deal is played twice, with the seats swapped."""

import bisect
import itertools
import math
import random
from dataclasses import dataclass

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from distcfr.base.arrays import Array
from distcfr.base.seeding import stream
from distcfr.evaluation.public_walk import seat_values
from distcfr.evaluation.spreading import Spread
from distcfr.games.batched import Level
from distcfr.games.game import Game
from distcfr.games.holdem.engine import HoldemEngine
from distcfr.games.holdem.inputs import Inputs
from distcfr.games.rules import Rules
from distcfr.games.sequence_form import realization_plans, to_sequences
from distcfr.policies.base import SavedPolicy
from distcfr.policies.holdem.base import HoldemPolicy
from distcfr.policies.table import TablePolicy
from distcfr.policies.tabulate import distribution, tabulate
from distcfr.sampling.descent import descend
from distcfr.sampling.settings import EpisodeSettings, chunk_sizes
from distcfr.sampling.steps import final_payoffs, link
from distcfr.tabular.values import immediate_values

_DEALS_AT_ONCE = 10_000
_MOST_REMEMBERED = 200_000


@dataclass(frozen=True)
class Match:
    """What the first policy wins from the second in a hand, as a mean over both seats."""

    mean: float
    stderr: float
    hands: int
    exact_mean: float | None = None
    """None where the game is too large for it."""
    mean_mbb: float | None = None
    """In thousandths of a big blind; only in hold'em."""


def play_match(first: Policy, second: Policy, rules: Rules, hands: int, seed: int) -> Match:
    deals = max(2, -(-hands // 2))
    if isinstance(first, HoldemPolicy) and isinstance(second, HoldemPolicy):
        parts = list(enumerate(chunk_sizes(deals, _DEALS_AT_ONCE)))
        as_first, as_second = (
            np.concatenate([_on_the_engine(seats, seed, *part) for part in parts])
            for seats in ((first, second), (second, first))
        )
    else:
        players = _Player(first), _Player(second)
        as_first, as_second = (
            np.array([_on_states(seats, rules.game, seed, deal) for deal in range(deals)])
            for seats in (players, players[::-1])
        )
    results = (as_first.astype(np.float64) - as_second) / 2
    mean, stderr = float(results.mean()), float(results.std(ddof=1) / math.sqrt(deals))
    mbb = mean * rules.holdem.mbb_per_chip if rules.holdem else None
    return Match(mean, stderr, 2 * deals, mean_mbb=mbb)


def in_turns(policy: Policy, game: Game) -> Policy:
    """A policy for simultaneous states, as one for those of `game.rules.game`."""
    if isinstance(policy, SavedPolicy) or not game.rules.is_simultaneous:
        return policy
    tree = game.require_tree("A match of a policy for simultaneous moves", "Convert it to turns.")
    return TablePolicy.of(
        game.rules, tree, to_sequences(tabulate(policy, game.rules, tree), tree.legal)
    )


def exact_mean(first: Policy, second: Policy, game: Game, spread: Spread) -> float | None:
    if game.can_be_walked and all(
        isinstance(p, HoldemPolicy) and p.is_quick for p in (first, second)
    ):
        return float(seat_values(second, first, spread).mean())
    if (tree := game.tree) is not None:
        form, values = tree.sequences, np.zeros(tree.sequences.size)
        mine, theirs = (
            realization_plans(form, to_sequences(tabulate(policy, game.rules, tree), tree.legal))
            for policy in (first, second)
        )
        for seat in (0, 1):
            immediate_values(form, theirs, seat, values)
        return float(mine @ values / 2)
    return None


def _on_the_engine(
    seats: tuple[HoldemPolicy, HoldemPolicy], seed: int, number: int, count: int
) -> Array:
    """Player 0's payoffs. The engine draws all cards first, so a seed fixes the deals."""

    def profile(level: Level) -> Array:
        (deals, games, nodes), strategy = level.states, np.empty(level.legal.shape, np.float32)
        for seat, policy in enumerate(seats):
            if len(rows := np.flatnonzero(level.players == seat)):
                strategy[rows] = policy.at(nodes[rows], deals.seen[games[rows], seat])
        return strategy

    engine = HoldemEngine(Inputs(seats[0].holdem, "head", hand_strength=False))
    sampler, rng = EpisodeSettings(kind="outcome", chunk=count), stream(seed, "match", number)
    descent = descend(engine, profile, sampler, 0, count, rng)
    return final_payoffs(descent, link(descent))


class _Player:
    """Asks a policy once about each information state."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._known: dict[tuple[int, str], list[tuple[int, float]]] = {}

    def choices(self, state: pyspiel.State) -> list[tuple[int, float]]:
        key = state.current_player(), state.information_state_string()
        # In hold'em that string can be the same for boards that came in another order.
        if key not in self._known or isinstance(self._policy, HoldemPolicy):
            if len(self._known) > _MOST_REMEMBERED:
                self._known.clear()
            answer = dict(self._policy.action_probabilities(state))
            self._known[key] = list(distribution(answer, state.legal_actions(), key[1]).items())
        return self._known[key]


def _on_states(seats: tuple[_Player, ...], game: pyspiel.Game, seed: int, deal: int) -> float:
    """Player 0's payoff. Chance has random numbers of its own, so both plays get the same ones."""
    chance, players = (random.Random(f"{seed}/{deal}/{who}") for who in ("chance", "players"))
    state = game.new_initial_state()
    while not state.is_terminal():
        if state.is_chance_node():
            choices, draw = state.chance_outcomes(), chance.random()
        else:
            choices, draw = seats[state.current_player()].choices(state), players.random()
        bounds = list(itertools.accumulate(share for _, share in choices))
        state.apply_action(choices[bisect.bisect(bounds, draw * bounds[-1])][0])
    return float(state.returns()[0] - state.returns()[1]) / 2
