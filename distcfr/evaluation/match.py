"""Plays two policies against each other. Each deal is played twice, with the seats swapped."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, Device
from distcfr.base.seeding import stream
from distcfr.base.threads import ParallelMap
from distcfr.defaults.sampler import round_count
from distcfr.evaluation.evaluators import Evaluators, deals_for, standard_error, with_unit
from distcfr.evaluation.interchange import HandLog
from distcfr.evaluation.on_states import (
    AivatCorrection,
    Bots,
    history_values,
    on_states,
    winnings_from_bot,
)
from distcfr.evaluation.public_values import seat_values
from distcfr.games.batched.interface import Level
from distcfr.games.compiled.sequence_form import realization_plans, to_sequences
from distcfr.games.game import Game
from distcfr.games.rules import Rules
from distcfr.policies.base import EnginePolicy, SearchingPolicy
from distcfr.policies.table import tabulate
from distcfr.sampling.episodes import final_payoffs, find_successors
from distcfr.sampling.settings import EpisodeSettings, chunk_sizes
from distcfr.sampling.traversal import forward_pass
from distcfr.tabular.values import immediate_values

_DEALS_AT_ONCE = 10_000
_USUAL_DECISIONS = 25


@dataclass(frozen=True)
class Match:
    """What the first policy wins from the second in a hand, as a mean over both seats."""

    mean: float
    stderr: float
    hands: int
    exact_mean: float | None = None
    """The exact expected winnings, or None if the game is too large or a policy searches."""
    mean_mbb: float | None = None
    """`mean` in thousandths of a big blind, in a game that has one."""
    raw_mean: float | None = None
    """If AIVAT was used, the mean of the same hands without it."""
    raw_stderr: float | None = None


def play_match(
    first: Policy,
    second: Policy,
    rules: Rules,
    hands: int,
    seed: int,
    hand_log: HandLog | None = None,
) -> Match:
    deals = deals_for(hands)
    if all(isinstance(p, EnginePolicy) and not searches(p) for p in (first, second)):
        ends = itertools.accumulate(chunk_sizes(deals, _DEALS_AT_ONCE), initial=0)
        parts = list(enumerate(itertools.starmap(range, itertools.pairwise(ends))))
        as_first, as_second = (
            np.concatenate(
                [_on_the_engine((first, second), seat, seed, *part, hand_log) for part in parts]
            )
            for seat in (0, 1)
        )
        return _match_of(rules, (as_first.astype(np.float64) - as_second) / 2)
    paid, _ = on_states((first, second), rules, seed, deals, hand_log=hand_log)
    return _match_of(rules, paid)


def play_match_with_aivat(
    first: Policy,
    second: Policy,
    game: Game,
    hands: int,
    seed: int,
    hand_log: HandLog | None = None,
) -> Match:
    rules, deals, evaluators = game.rules, deals_for(hands), Evaluators.of(game.rules.family)
    if evaluators and isinstance(first, EnginePolicy) and isinstance(second, EnginePolicy):
        estimated, paid = evaluators.aivat(first, second, deals, seed, hand_log)
    else:
        advice = "It also works between policies that play on a game's engine."
        tree = game.require_tree("AIVAT's estimate of values", advice)
        one, other = (
            tabulate(p.subsampled() if isinstance(p, SearchingPolicy) else p, rules, tree)
            for p in (first, second)
        )
        values = history_values(tree, (one, other)), history_values(tree, (other, one))
        paid, correction = on_states(
            (first, second),
            rules,
            seed,
            deals,
            lambda seat: AivatCorrection(tree, values[seat]),
            hand_log,
        )
        estimated = paid - correction
    raw = _match_of(rules, paid)
    return replace(_match_of(rules, estimated), raw_mean=raw.mean, raw_stderr=raw.stderr)


def play_against_bot(
    policy: Policy,
    bots: Bots,
    rules: Rules,
    hands: int,
    seed: int,
    sign: int,
    hand_log: HandLog | None = None,
) -> Match:
    """Plays the policy against a bot. The result is the bot's winnings if `sign` is -1."""

    def on_end(deal: int, bots_seat: int, state: pyspiel.State) -> None:
        if hand_log is not None:
            hand_log.add_state(deal, bots_seat if sign < 0 else 1 - bots_seat, state)

    winnings = sign * winnings_from_bot(policy, bots, rules, hands, seed, on_end)
    return replace(_match_of(rules, winnings.mean(axis=1)), hands=winnings.size)


def affordable_hands(game: Game, usual: int) -> int:
    """Returns the default number of hands: `usual`, or fewer if the game is long."""
    length = game.size.episode_decisions
    return (
        usual
        if length <= _USUAL_DECISIONS
        else max(20, round_count(usual * _USUAL_DECISIONS / length))
    )


def wants_aivat(*policies: Policy) -> bool:
    is_slow = any(isinstance(p, SearchingPolicy) and p.wants_aivat for p in policies)
    return is_slow and all(isinstance(policy, EnginePolicy) for policy in policies)


def _match_of(rules: Rules, results: Array) -> Match:
    """Makes a `Match` from the first policy's winnings in each deal, averaged over both seats."""
    return with_unit(Match(float(results.mean()), standard_error(results), 2 * len(results)), rules)


def match_of_hands(rules: Rules, winnings: Array) -> Match:
    """Makes a `Match` from the winnings in hands that each had a deal of their own."""
    return replace(_match_of(rules, winnings), hands=len(winnings))


def searches(*policies: Policy) -> bool:
    return any(isinstance(policy, SearchingPolicy) for policy in policies)


def exact_mean(
    first: Policy, second: Policy, game: Game, parallel_map: ParallelMap, device: Device = HOST
) -> float | None:
    if searches(first, second):
        return None
    if game.is_enumerable and all(
        isinstance(p, EnginePolicy) and p.is_quick for p in (first, second)
    ):
        return float(seat_values(second, first, parallel_map, device).mean())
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
    policies: tuple[EnginePolicy, EnginePolicy],
    first_seat: int,
    seed: int,
    number: int,
    deals: range,
    hand_log: HandLog | None,
) -> Array:
    """Plays these deals on the engine, and returns player 0's payoffs.

    The first policy has `first_seat`. The engine draws all cards first, so a seed fixes the deals.
    """

    def profile(level: Level) -> Array:
        strategy = np.empty(level.legal.shape, np.float32)
        for seat in (0, 1):
            if len(rows := np.flatnonzero(level.players == seat)):
                strategy[rows] = policies[seat ^ first_seat].on_engine(engine, level, rows)
        return strategy

    engine, count = policies[first_seat].engine.batched(), len(deals)
    sampler, rng = EpisodeSettings(kind="outcome", chunk=count), stream(seed, "match", number)
    forward = forward_pass(engine, profile, sampler, 0, count, rng)
    if hand_log is not None:
        hand_log.add_episodes(deals.start, first_seat, forward)
    return final_payoffs(forward, find_successors(forward))
