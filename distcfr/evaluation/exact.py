"""Exact exploitability, by a best response on the compiled tree."""

import os
from dataclasses import dataclass

import pyspiel
from open_spiel.python.policy import Policy

from distcfr.base.errors import InputError
from distcfr.base.storage import PathLike
from distcfr.games.game import Game, open_game
from distcfr.games.rules import load_rules
from distcfr.games.sequence_form import to_sequences
from distcfr.policies.base import SavedPolicy
from distcfr.policies.file import load_policy, require_same_rules
from distcfr.policies.tabulate import tabulate
from distcfr.tabular.values import nash_conv


@dataclass(frozen=True)
class Evaluation:
    """Figures in the game's own units."""

    exploitability: float
    """Half of `nash_conv`, as in OpenSpiel."""
    nash_conv: float
    """The sum of both players' gains from a best response."""
    exact: bool


def evaluate(policy: Policy | PathLike, game: str | pyspiel.Game | None = None) -> Evaluation:
    """The exploitability of any OpenSpiel policy, or of one that `load_policy` can find."""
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
    return evaluate_exactly(policy, open_game(rules))


def evaluate_exactly(policy: Policy, game: Game) -> Evaluation:
    tree = game.require_tree(
        "Exact evaluation",
        "Play the policy against others instead, with OpenSpiel's PolicyBot and evaluate_bots.",
    )
    total = nash_conv(tree.sequences, to_sequences(tabulate(policy, game.rules, tree), tree.legal))
    return Evaluation(exploitability=total / 2, nash_conv=total, exact=True)
