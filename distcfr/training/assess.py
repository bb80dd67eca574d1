"""`evaluate` and `match`, which load the policies that a user names and measure them."""

import dataclasses
import logging
import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any, NamedTuple, TypeAlias

import pyspiel
from open_spiel.python.policy import Policy
from pydantic import Field

from distcfr.base import machine
from distcfr.base.devices import HOST
from distcfr.base.errors import InputError, spelling_of
from distcfr.base.settings import Count, Natural
from distcfr.base.storage import Location, PathLike
from distcfr.base.threads import MapPool, ParallelMap, Report, no_report, one_by_one, over_threads
from distcfr.evaluation.deal_values import core_seconds_for
from distcfr.evaluation.evaluators import OWN_MOVES
from distcfr.evaluation.exploitability import (
    Evaluation,
    can_be_walked,
    can_be_walked_by_deals,
    evaluate_by_deals,
    evaluate_by_walking,
    evaluate_exactly,
    evaluate_locally,
)
from distcfr.evaluation.interchange import HandLog, Interchange
from distcfr.evaluation.match import (
    Match,
    affordable_hands,
    exact_mean,
    play_against_bot,
    play_match,
    play_match_with_aivat,
    searches,
    wants_aivat,
)
from distcfr.evaluation.on_states import Bots, is_bot
from distcfr.evaluation.progress import Progress
from distcfr.games.game import open_game
from distcfr.games.loading.names import load_rules
from distcfr.games.rules import Rules
from distcfr.policies.base import SavedPolicy
from distcfr.policies.file import is_built_in, policy_for
from distcfr.policies.table import in_turns
from distcfr.runtime.device_choice import chosen_device, device_for_policies, gains_from_a_gpu
from distcfr.runtime.settings import RuntimeSettings
from distcfr.training.config.settings import RunSettings
from distcfr.training.config.validation import validate

log = logging.getLogger(__name__)

GameName: TypeAlias = PathLike | pyspiel.Game | None

_METHODS = ("exact", "lbr", "learned")
_HANDS = 20_000
_SLOW_HANDS = 2000
_LOCAL_HANDS, _LOCAL_HANDS_AGAINST_A_SEARCH = 6000, 400
"""A hand of local best response covers many hole cards, so fewer are needed than in a match."""
_SECONDS_FOR_A_SLOW_DEAL = 3600.0
"""A Ray worker may take this long over a deal that needs many searches, or many later deals."""


class _Request(RuntimeSettings):
    hands: Annotated[Count, Field(le=10**8)] | None = None
    """A sampled evaluation plays this many hands."""
    flops: Count | None = None
    """An exact best response is computed on a sample of this many flops."""
    episodes: Count = 1_000_000
    """A learned best response is trained on this many episodes."""
    from_round: Count = 1
    """A local best response begins to choose its actions in this betting round."""
    seed: Natural = 0
    """The seed decides every random number of the evaluation."""
    aivat: bool | None = None
    """If true, AIVAT reduces the variance of the sampled payoffs."""


def evaluate(
    policy: Policy | PathLike,
    game: GameName = None,
    *,
    method: str | None = None,
    flops: int | None = None,
    hands: int | None = None,
    episodes: int | None = None,
    lbr: str | int | None = None,
    from_round: int | None = None,
    seed: int = 0,
    runner: str | None = None,
    address: str | None = None,
    traversers: int | None = None,
    device: str | None = None,
) -> Evaluation:
    """Returns the exploitability of any OpenSpiel policy, or of one that `load_policy` can find.

    `method` is "exact" by default. "lbr" and "learned" play `hands` hands for a lower bound. "lbr"
    is local best response, which needs an engine, and only checks and calls before `from_round`.
    The argument `lbr` implies that method, and names the responder's moves: "menu" for the game's
    own, which is the default, or the published "fc", "fcpa" or "56". "learned" first trains a
    response for `episodes`. The last four arguments say where the work is done, as for `train`.

    A game that takes days to walk is evaluated only if "exact" is asked for by name. With `flops`,
    that method walks a sample of so many flops, and estimates a lower and an upper bound.
    """
    is_method_named = method is not None
    if method is None:
        method = "exact" if lbr is None else "lbr"
    if (method := spelling_of(str(method), _METHODS)) not in _METHODS:
        raise InputError(
            f"There is no evaluation method '{method}'. Use --method exact, lbr or learned."
        )
    if episodes is not None and method != "learned":
        raise InputError("--episodes is how long --method learned trains, and needs that method.")
    if flops is not None and method != "exact":
        raise InputError(f"--flops is a setting of --method exact, and cannot go with {method}.")
    if lbr is not None and method != "lbr":
        raise InputError(f"--lbr is a setting of --method lbr. Leave out --method {method}.")
    if from_round is not None and method != "lbr":
        raise InputError("--from-round is where --method lbr begins, and needs that method.")
    where = {"runner": runner, "address": address, "traversers": traversers, "device": device}
    request = _request(
        flops=flops, hands=hands, episodes=episodes, from_round=from_round, seed=seed, **where
    )
    policy, rules = _with_rules(policy, None if game is None else load_rules(game))
    if method == "exact":
        if hands is not None:
            log.warning("An exact evaluation plays no hands: --hands is for lbr and learned.")
        if flops is not None or (can_be_walked_by_deals(policy) and not can_be_walked(policy)):
            return _flop_by_flop(policy, rules, request, is_method_named)
        return _exactly(policy, rules, request)
    rules.refuse_rake_and_locks(f"--method {method}", "Use --method exact.")
    if method == "lbr":
        return _locally(policy, rules, request, OWN_MOVES if lbr is None else str(lbr).lower())
    from distcfr.training.exploiter import evaluate_by_learning  # Imports PyTorch.

    run = RunSettings(**request.model_dump(exclude={"flops", "hands", "from_round", "aivat"}))
    is_picklable = isinstance(policy, SavedPolicy) and rules.is_picklable
    if not is_picklable and runner is None and address is None:
        # The policy or its game may not survive being pickled.
        run = run.model_copy(update={"runner": "inline"})
    opened = open_game(rules)
    return evaluate_by_learning(
        policy, opened, run, request.hands or affordable_hands(opened, _HANDS)
    )


def match(
    first: "Policy | PathLike | Bots",
    second: "Policy | PathLike | Bots",
    game: GameName = None,
    *,
    hands: int | None = None,
    seed: int = 0,
    aivat: bool | None = None,
    device: str | None = None,
    log: PathLike | None = None,
) -> Match:
    """Returns what `first` wins from `second` in a hand. Each is a policy as for `evaluate`.

    One of them may be an OpenSpiel bot instead, or a function from a seat to a bot. `aivat` reduces
    the variance of each hand's result, at a cost in time. By default it is used where a policy
    searches on a game's engine. `device` is where the exact mean is computed. `log` is a file to
    which the hands are written, in the format that the game has for them.
    """
    request = _request(hands=hands, seed=seed, aivat=aivat, device=device)
    given = None if game is None else load_rules(game)
    names = _names_of(first, second)
    if is_bot(first) or is_bot(second):
        rules, count, play = _match_with_bot(first, second, given, request)
    else:
        rules, count, play = _match_of_policies(first, second, given, request)
    rules.refuse_rake_and_locks("A match", "`distcfr evaluate` gives a policy's values.")
    if log is None:
        return play(None)
    hand_log = Interchange.for_game(rules, "--log").hand_log(names, max(2, count))
    return _logged(play, hand_log, Location.of(log))


class _Pairing(NamedTuple):
    """A match whose players and game have been checked, and which is still to be played."""

    rules: Rules
    hands: int
    play: Callable[[HandLog | None], Match]


def _match_of_policies(first: Any, second: Any, given: Rules | None, request: _Request) -> _Pairing:
    if _knows_its_game(first) < _knows_its_game(second):
        second, rules = _with_rules(second, given)
        first, _ = _with_rules(first, rules)
    else:
        first, rules = _with_rules(first, given)
        second, _ = _with_rules(second, rules)
    opened = open_game(rules)
    first, second = in_turns(first, opened), in_turns(second, opened)
    uses_aivat = wants_aivat(first, second) if request.aivat is None else request.aivat
    is_slow = uses_aivat or searches(first, second)
    count = request.hands or affordable_hands(opened, _SLOW_HANDS if is_slow else _HANDS)

    def play(hand_log: HandLog | None) -> Match:
        with (place := device_for_policies(request.device, first, second)).failures():
            exact = exact_mean(
                first, second, opened, over_threads() if place.is_host else one_by_one, place
            )
        if uses_aivat:
            played = play_match_with_aivat(first, second, opened, count, request.seed, hand_log)
        else:
            played = play_match(first, second, rules, count, request.seed, hand_log)
        return dataclasses.replace(played, exact_mean=exact)

    return _Pairing(rules, count, play)


def _logged(play: Callable[[HandLog], Match], hand_log: HandLog, file: Location) -> Match:
    """Plays a match, and then replaces the file with its log."""
    if not file.path.endswith(hand_log.file_ending) or (file.exists() and not file.is_file()):
        raise InputError(f"--log needs a file that ends in {hand_log.file_ending}, not {file}.")
    results = []

    # The match is played once the file is open, so that a place that cannot be written is refused
    # before the match and not after it.
    def blocks() -> Iterator[bytes]:
        results.append(play(hand_log))
        yield from hand_log.blocks()

    file.save(blocks())
    return results[0]


def _names_of(first: Any, second: Any) -> tuple[str, str]:
    """Names the sides of a match by their paths. Equal names are numbered, to tell them apart."""
    one, other = (
        os.fspath(side) if isinstance(side, str | os.PathLike) else otherwise
        for side, otherwise in ((first, "first"), (second, "second"))
    )
    return (f"{one} (1)", f"{other} (2)") if one == other else (one, other)


def _is_exact_on_ray(request: _Request) -> bool:
    is_on_ray = request.runner == "ray" or request.address is not None
    if is_on_ray and request.device == "cuda":
        raise InputError("An exact evaluation uses this machine's GPU or Ray's CPUs. Choose one.")
    return is_on_ray


def _flop_by_flop(
    policy: Policy, rules: Rules, request: _Request, is_method_named: bool
) -> Evaluation:
    if not can_be_walked_by_deals(policy):
        raise InputError(
            "--flops needs a whole game that deals its flop after a round of betting, such as "
            "hulh, and a policy that plays on the game's engine and does not search. Leave it out."
        )
    if request.flops is None and not is_method_named:
        raise InputError(
            f"An exact evaluation of {rules.name} walks every flop, which can take days. Ask for "
            "it with --method exact, or use --flops N for bounds from a sample of N flops, "
            "--method lbr or learned for a lower bound, or `distcfr match`."
        )
    evaluate_with = partial(evaluate_by_deals, policy, request.flops, request.seed)
    if _is_exact_on_ray(request):
        from distcfr.runtime.ray_runner.evaluators import workers_on_ray

        patient = request.model_copy(update={"worker_timeout": _SECONDS_FOR_A_SLOW_DEAL})
        with workers_on_ray(patient, rules) as workers:
            return evaluate_with(workers, HOST)
    is_faster = gains_from_a_gpu(core_seconds_for(policy, request.flops))
    device = chosen_device(request.device, policy.answers_on_a_gpu and is_faster)
    threads = (request.traversers or machine.cores()) if device.is_host else 1
    with device.failures():
        return evaluate_with(MapPool(partial(over_threads, threads), threads), device)


def _exactly(policy: Policy, rules: Rules, request: _Request) -> Evaluation:
    device = HOST if _is_exact_on_ray(request) else device_for_policies(request.device, policy)
    if device.is_host:
        return evaluate_exactly(policy, open_game(rules), _parallel_map(request, rules))
    with device.failures():
        return evaluate_by_walking(policy, one_by_one, device)


def _locally(policy: Policy, rules: Rules, request: _Request, setting: str) -> Evaluation:
    if request.device == "cuda":
        raise InputError("Local best response runs on CPUs. Leave out --device cuda.")
    hands = request.hands or (_LOCAL_HANDS_AGAINST_A_SEARCH if searches(policy) else _LOCAL_HANDS)
    if searches(policy):
        request = request.model_copy(update={"worker_timeout": _SECONDS_FOR_A_SLOW_DEAL})
    parallel_map = _parallel_map(request, rules, Progress("hands", hands).of_next(hands))
    return evaluate_locally(
        policy, rules, hands, request.seed, parallel_map, request.from_round, setting
    )


def _match_with_bot(first: Any, second: Any, given: Rules | None, request: _Request) -> _Pairing:
    if is_bot(first) and is_bot(second):
        raise InputError("One side of a match must be a policy. For two bots, use OpenSpiel.")
    if request.aivat:
        raise InputError("AIVAT needs the probabilities of both sides, and a bot gives none.")
    named, bots, sign = (second, first, -1) if is_bot(first) else (first, second, 1)
    policy, rules = _with_rules(named, given)
    opened = open_game(rules)
    count = request.hands or affordable_hands(opened, _SLOW_HANDS)
    policy = in_turns(policy, opened)
    return _Pairing(
        rules, count, partial(play_against_bot, policy, bots, rules, count, request.seed, sign)
    )


def _request(**given: Any) -> _Request:
    return validate(_Request, {key: value for key, value in given.items() if value is not None})


def _with_rules(policy: Policy | PathLike, given: Rules | None) -> tuple[Policy, Rules]:
    if isinstance(policy, str | os.PathLike):
        policy = policy_for(policy, given)
    if not hasattr(policy, "action_probabilities"):
        raise InputError(f"Expected an OpenSpiel policy or the path of one, not {policy!r}.")
    if isinstance(policy, SavedPolicy):
        own = policy.rules
    elif hasattr(policy, "game"):
        own = load_rules(policy.game)
    elif given is not None:
        own = given
    else:
        raise InputError("This policy does not say which game it plays: pass `game`.")
    if given is not None:
        given.require_same(own, "The policy")
    # Without its text, a Gambit game could not be sent to a worker.
    return policy, own if given is None or given.efg is None else given


def _knows_its_game(policy: Policy | PathLike) -> int:
    """Ranks how much a policy knows about its game.

    The rank is 0 if it has no game, 1 if it has only OpenSpiel's game object, and 2 if it is a
    distcfr policy, which also records the file that the game came from.
    """
    if is_built_in(policy):
        return 0
    return 2 if isinstance(policy, SavedPolicy | str | os.PathLike) else hasattr(policy, "game")


def _parallel_map(request: _Request, rules: Rules, report: Report = no_report) -> ParallelMap:
    """Returns a map over threads, or over Ray, which starts only when there is work for it."""
    if request.runner != "ray" and request.address is None:
        return over_threads(request.traversers, report)
    from distcfr.runtime.ray_runner.evaluators import map_on_ray

    return partial(map_on_ray, request, rules, report)
