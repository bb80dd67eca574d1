"""Two policies against each other. Each deal is played twice, with the seats swapped."""

import random
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from distcfr.base.arrays import Array
from distcfr.base.seeding import stream
from distcfr.base.threads import ParallelMap
from distcfr.evaluation.estimates import deals_for, standard_error
from distcfr.evaluation.public_values import seat_values
from distcfr.games.batched.interface import Level
from distcfr.games.compiled.sequence_form import realization_plans, to_sequences
from distcfr.games.game import Game
from distcfr.games.rules import Rules
from distcfr.policies.agents import agent_of, draw
from distcfr.policies.base import EnginePolicy, SearchingPolicy
from distcfr.policies.tabulate import tabulate
from distcfr.sampling.descent import descend
from distcfr.sampling.settings import EpisodeSettings, chunk_sizes
from distcfr.sampling.steps import final_payoffs, find_successors
from distcfr.tabular.values import immediate_values

_DEALS_AT_ONCE = 10_000


@dataclass(frozen=True)
class Match:
    """What the first policy wins from the second in a hand, as a mean over both seats."""

    mean: float
    stderr: float
    hands: int
    exact_mean: float | None = None
    """None where the game is too large for it, or a policy searches."""
    mean_mbb: float | None = None
    """In thousandths of a big blind; only in a game that has one."""


def play_match(first: Policy, second: Policy, rules: Rules, hands: int, seed: int) -> Match:
    deals = deals_for(hands)
    if all(isinstance(p, EnginePolicy) and not searches(p) for p in (first, second)):
        parts = list(enumerate(chunk_sizes(deals, _DEALS_AT_ONCE)))
        as_first, as_second = (
            np.concatenate([_on_the_engine(seats, seed, *part) for part in parts])
            for seats in ((first, second), (second, first))
        )
    else:
        groups = (range(deals)[n : n + _DEALS_AT_ONCE] for n in range(0, deals, _DEALS_AT_ONCE))
        played = [_on_states((first, second), rules.game, seed, group) for group in groups]
        as_first, as_second = np.concatenate(played, axis=1)
    results = (as_first.astype(np.float64) - as_second) / 2
    mean, stderr = float(results.mean()), standard_error(results)
    evaluators = rules.family.evaluators
    mbb = mean * evaluators.mbb_per_chip if evaluators and evaluators.mbb_per_chip else None
    return Match(mean, stderr, 2 * deals, mean_mbb=mbb)


def searches(*policies: Policy) -> bool:
    return any(isinstance(policy, SearchingPolicy) for policy in policies)


def exact_mean(
    first: Policy, second: Policy, game: Game, parallel_map: ParallelMap
) -> float | None:
    if searches(first, second):
        return None
    if game.is_enumerable and all(
        isinstance(p, EnginePolicy) and p.is_quick for p in (first, second)
    ):
        return float(seat_values(second, first, parallel_map).mean())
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
    seats: tuple[EnginePolicy, EnginePolicy], seed: int, number: int, count: int
) -> Array:
    """Player 0's payoffs. The engine draws all cards first, so a seed fixes the deals."""

    def profile(level: Level) -> Array:
        strategy = np.empty(level.legal.shape, np.float32)
        for seat, policy in enumerate(seats):
            if len(rows := np.flatnonzero(level.players == seat)):
                strategy[rows] = policy.on_engine(engine, level, rows)
        return strategy

    engine = seats[0].engine.batched()
    sampler, rng = EpisodeSettings(kind="outcome", chunk=count), stream(seed, "match", number)
    descent = descend(engine, profile, sampler, 0, count, rng)
    return final_payoffs(descent, find_successors(descent))


def _on_states(
    policies: tuple[Policy, Policy], game: pyspiel.Game, seed: int, deals: range
) -> Array:
    """[2, deals] player 0's payoffs with the first policy in seat 0, and in seat 1.

    All games advance together, so that a policy that searches can solve many subgames at once.
    Chance has random numbers of its own, so both plays of a deal get the same ones.
    """
    agents = [agent_of(p, stream(seed, "agent", n, deals.start)) for n, p in enumerate(policies)]
    games = {(seat, deal): _Hand(game, f"{seed}/{deal}") for seat in (0, 1) for deal in deals}
    going = games
    while going := {name: hand for name, hand in going.items() if hand.deal_on()}:
        turns: list[dict[Hashable, pyspiel.State]] = [{}, {}]
        for name, hand in going.items():
            turns[name[0] ^ hand.state.current_player()][name] = hand.state
        choices = agents[0](turns[0]) | agents[1](turns[1])
        for name, hand in going.items():
            hand.state.apply_action(draw(choices[name], hand.players))
    first_wins, second_wins = np.array([hand.state.returns() for hand in games.values()]).T
    return np.asarray((first_wins - second_wins) / 2).reshape(2, -1)


class _Hand:
    def __init__(self, game: pyspiel.Game, seed: str) -> None:
        self.state = game.new_initial_state()
        self._chance, self.players = (
            random.Random(f"{seed}/{who}") for who in ("chance", "players")
        )

    def deal_on(self) -> bool:
        """Whether a player is to act after that."""
        while self.state.is_chance_node():
            self.state.apply_action(draw(dict(self.state.chance_outcomes()), self._chance))
        return not self.state.is_terminal()
