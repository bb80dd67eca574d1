"""`evaluate` and `match`: from the policies that a user names to figures about them."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from typing import Any, Literal, TypeAlias

import pyspiel
from open_spiel.python.policy import Policy

from distcfr.base.errors import InputError
from distcfr.base.settings import Count, Natural
from distcfr.base.storage import PathLike
from distcfr.evaluation.exploitability import Evaluation, evaluate_exactly, evaluate_locally
from distcfr.evaluation.match import Match, exact_mean, in_turns, play_match
from distcfr.evaluation.spreading import Spread, over_threads
from distcfr.games.game import open_game
from distcfr.games.rules import Rules, load_rules
from distcfr.policies.base import SavedPolicy
from distcfr.policies.file import is_built_in, load_policy, require_same_rules
from distcfr.runtime.settings import RuntimeSettings
from distcfr.training.validation import validate

GameName: TypeAlias = str | pyspiel.Game | None


class _Request(RuntimeSettings):
    method: Literal["exact", "lbr"] = "exact"
    hands: Count = 20_000
    seed: Natural = 0


def evaluate(
    policy: Policy | PathLike,
    game: GameName = None,
    *,
    method: str = "exact",
    hands: int | None = None,
    seed: int = 0,
    runner: str | None = None,
    address: str | None = None,
    traversers: int | None = None,
) -> Evaluation:
    """The exploitability of any OpenSpiel policy, or of one that `load_policy` can find.

    The method "lbr", local best response, plays `hands` hands of hold'em for a lower bound. The
    last three arguments say where the work on a hold'em game is done, as they do for `train`.
    """
    if method not in ("exact", "lbr"):
        raise InputError(f"There is no evaluation method '{method}'. Use --method exact or lbr.")
    place = {"runner": runner, "address": address, "traversers": traversers}
    asked = _request(method=method, hands=hands, seed=seed, **place)
    policy, rules = _with_rules(policy, game)
    if method == "lbr":
        return evaluate_locally(policy, rules, asked.hands, asked.seed, _spread(asked))
    return evaluate_exactly(policy, open_game(rules), _spread(asked))


def match(
    first: Policy | PathLike,
    second: Policy | PathLike,
    game: GameName = None,
    *,
    hands: int | None = None,
    seed: int = 0,
) -> Match:
    """What `first` wins from `second` in a hand. Each is what `evaluate` takes."""
    asked = _request(hands=hands, seed=seed)
    if is_built_in(first) and not is_built_in(second):
        second, rules = _with_rules(second, game)
        first, _ = _with_rules(first, rules.original)
    else:
        first, rules = _with_rules(first, game)
        second, _ = _with_rules(second, rules.original)
    opened = open_game(rules)
    first, second = in_turns(first, opened), in_turns(second, opened)
    exact = exact_mean(first, second, opened, over_threads())
    played = play_match(first, second, rules, asked.hands, asked.seed)
    return dataclasses.replace(played, exact_mean=exact)


def _request(**given: Any) -> _Request:
    asked = validate(_Request, {key: value for key, value in given.items() if value is not None})
    if asked.address is not None and asked.runner == "inline":
        raise InputError("--address joins a Ray cluster, so it cannot go with --runner inline.")
    return asked


def _with_rules(policy: Policy | PathLike, game: GameName) -> tuple[Policy, Rules]:
    if isinstance(policy, str | os.PathLike):
        policy = load_policy(policy, game)
    if not hasattr(policy, "action_probabilities"):
        raise InputError(f"Expected an OpenSpiel policy or the path of one, not {policy!r}.")
    if isinstance(policy, SavedPolicy):
        rules = policy.rules
    elif hasattr(policy, "game") or game is not None:
        rules = load_rules(getattr(policy, "game", game))
    else:
        raise InputError("This policy does not say which game it plays: pass `game`.")
    if game is not None:
        require_same_rules(load_rules(game), rules.identity, "The policy")
    return policy, rules


def _spread(asked: _Request) -> Spread:
    """Ray is started only when there is work for it."""
    if asked.runner != "ray" and asked.address is None:
        return over_threads(asked.traversers)

    def spread(work: Any, shared: Any, items: Any) -> list[Any]:
        with _on_ray(asked) as on_ray:
            return on_ray(work, shared, items)

    return spread


@contextlib.contextmanager
def _on_ray(asked: _Request) -> Iterator[Spread]:
    from distcfr.runtime.plan import this_machine
    from distcfr.runtime.ray_runner import connection
    from distcfr.runtime.ray_runner.private import private_ray

    with contextlib.ExitStack() as stack:
        stack.enter_context(connection.joined_cluster(connection.address_of(asked)))
        if not connection.is_connected():
            stack.enter_context(private_ray(this_machine()))
        from distcfr.runtime.ray_runner.traverser_pool import idle_traversers

        yield stack.enter_context(idle_traversers(asked.traversers, asked.worker_timeout)).spread
