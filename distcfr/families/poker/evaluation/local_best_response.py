"""Local best response (Lisý and Bowling 2017): a lower bound on what a hold'em policy can lose.

This file has its published settings, and shares its hands among workers. `responder.py` plays them.
"""

import dataclasses
import functools
import uuid

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.base.seeding import stream
from distcfr.base.threads import ParallelMap, torch_threads
from distcfr.evaluation.evaluators import OWN_MOVES
from distcfr.families.poker.evaluation.responder import Responder
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.raising import ALL_IN, Menu
from distcfr.policies.base import SearchingPolicy
from distcfr.sampling.ranges import subtract_control_variates
from distcfr.sampling.settings import chunk_sizes

_PUBLISHED_SIZES = {"fcpa": (1.0, ALL_IN), "56": (*(0.05 * 1.15**k for k in range(55)), ALL_IN)}
"""The sizes of the responder's bets and raises in Lisý and Bowling's settings."""
_DEALS_AT_ONCE = 100
"""The deals in one worker's part. A policy that searches takes seconds for a deal, and gets one."""
_DEALS_PER_VARIATE = 20
"""Control variates are used only if each half of the deals has this many for each variate. With
fewer, the fitted coefficients add more noise than they remove.
"""
_HOLDINGS, _HOLDINGS_AGAINST_A_SEARCH = 64, 256
"""The responder's private hands in one deal. More of them cost a searching policy no more searches.
"""


def local_best_response(
    policy: HoldemPolicy,
    deals: int,
    seed: int,
    parallel_map: ParallelMap,
    from_round: int,
    setting: str,
) -> Array:
    """Returns the responder's winnings [deals], summed over both seats.

    The responder only calls before `from_round`, which counts from 1. `setting` names its sizes.
    """
    rules = policy.holdem.definition
    if from_round > rules.rounds:
        raise InputError(f"--from-round is {from_round}, and the game has {rules.rounds} round(s).")
    job = _Job(uuid.uuid4(), policy, responders_rules(rules, setting), from_round - 1, seed)
    parts = chunk_sizes(deals, 1 if isinstance(policy, SearchingPolicy) else _DEALS_AT_ONCE)
    try:
        played = np.concatenate(parallel_map(_play_deals, job, list(enumerate(parts))))
    finally:
        _first_copy.cache_clear()
    winnings, variates = np.split(played, [1], axis=1)
    if not variates.size or deals < 2 * _DEALS_PER_VARIATE * variates.shape[1]:
        return np.asarray(winnings.ravel())
    # The regression has no constant term, so the winnings are centred first.
    mean = winnings.mean()
    with torch_threads(1):
        deviations = subtract_control_variates((winnings - mean)[:, None], variates[:, None])
    return np.asarray(mean + deviations.ravel())


def responders_rules(rules: Definition, setting: str) -> Definition:
    """Returns the rules whose menu has the moves that the responder chooses from."""
    if setting == OWN_MOVES:
        return rules
    if setting == "fc":
        return dataclasses.replace(rules, most_raises=(0,) * rules.rounds)
    if setting not in _PUBLISHED_SIZES:
        raise InputError(
            f"Local best response has no setting '{setting}'. Use --lbr menu, fc, fcpa or 56."
        )
    if rules.is_limit:
        raise InputError(
            f"--lbr {setting} chooses among bet sizes, and a limit game has only one. Use --lbr "
            "menu or fc."
        )
    sizes, big_blind = (_PUBLISHED_SIZES[setting],) * rules.rounds, int(max(rules.blinds))
    menu = Menu(sizes, sizes, rules.raising.stack, 0 if rules.spot else big_blind)
    return dataclasses.replace(rules, raising=menu)


@dataclasses.dataclass(frozen=True)
class _Job:
    """What all parts of one evaluation share. Its copies in other processes compare as equal."""

    name: uuid.UUID
    policy: HoldemPolicy = dataclasses.field(compare=False)
    responders_rules: Definition = dataclasses.field(compare=False)
    first_round: int
    seed: int


@functools.lru_cache(maxsize=1)
def _first_copy(job: _Job) -> _Job:
    """Returns the first copy of a job that this process received.

    A Ray worker gets a new copy with each part, whose policy would search the first round again.
    """
    return job


def _play_deals(job: _Job, part: tuple[int, int]) -> Array:
    """Returns [deals, rounds] the winnings and the control variates, summed over both seats."""
    (number, count), holdings = part, _HOLDINGS
    if isinstance(job.policy, SearchingPolicy):
        job, holdings = _first_copy(job), _HOLDINGS_AGAINST_A_SEARCH
    rng = stream(job.seed, "local best response", number)
    responders = [
        Responder(job.policy, job.responders_rules, job.first_round, seat, holdings, rng)
        for seat in (0, 1)
    ]
    # The rounding keeps a result that never varies, such as that of always-fold, exact.
    return np.round([sum(one.play_a_hand() for one in responders) for _ in range(count)], 9)
