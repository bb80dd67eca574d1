"""Built-in hold'em players: fixed habits, and the five rule-based agents of the DeepPDCFR paper."""

from typing import Any, NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.engine.equity import equities
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.rules.raising import FOLD, RAISE
from distcfr.games.rules import Rules

HABITS = {
    "uniform": None,
    "always_fold": (1.0, 0.0, 0.0),
    "always_call": (0.0, 1.0, 0.0),
    "always_raise": (0.0, 0.0, 1.0),
    "call_or_raise": (0.0, 0.5, 0.5),
}


class Style(NamedTuple):
    """Bounds on the score 1326 × equity - 663, as in the program of the paper's authors."""

    folds_below: float
    raises_from: float
    bluffs: float = 0.0
    """How often the player raises with a hand that it would otherwise fold."""


STYLES = {
    "candid_statistician": Style(-100, 100),
    "loose_aggressive": Style(-100, -100),
    "loose_passive": Style(-300, 500),
    "tight_passive": Style(100, 500),
    "tight_aggressive": Style(-100, 100, bluffs=0.2),
}


class HoldemPlayer(HoldemPolicy):
    """A built-in player, with one of the `HABITS` or `STYLES`.

    It calls where its rule says to fold with nothing to pay, or to raise past the cap. It chooses
    uniformly among the sizes of a raise.
    """

    kind = "holdem_player"

    def __init__(self, rules: Rules, name: str) -> None:
        super().__init__(rules)
        self._name = name

    def at(self, nodes: Array, seen: Array) -> Array:
        betting = self.holdem.betting
        return self._play(betting.round[nodes], seen, betting.legal[nodes].T).T

    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        betting, legal = self.holdem.betting, self._legal_in_blocks(blocks, player)
        rounds = np.full(len(hands), betting.block_rounds[blocks[0]])
        shares = self._play(rounds, self.holdem.with_board(hands, board), legal.T[:, :, None])
        return np.ascontiguousarray(shares.swapaxes(0, 1))

    def contents(self) -> dict[str, Any]:
        return {"name": self._name}

    def _equities(self, rounds: Array, seen: Array) -> Array:
        by_row = np.empty(len(seen))
        for round_ in np.unique(rounds):
            known = seen[rounds == round_, : self.holdem.deck.ends[round_ + 1]]
            by_row[rounds == round_] = equities(self.holdem, known)
        return by_row

    def _play(self, rounds: Array, seen: Array, legal: Array) -> Array:
        """Returns the probabilities [A, ..., B] for the legal actions `legal` [A, ..., B or 1]."""
        each, style = np.ones(len(seen)), STYLES.get(self._name)
        if self._name == "uniform":
            return np.asarray(legal / legal.sum(axis=0) * each)
        num_sizes = legal[RAISE:].sum(axis=0)
        if style is None:
            folds, _, raises = np.outer(np.array(HABITS[self._name]), each)
        else:
            score = 1326 * self._equities(rounds, seen) - 663
            bluffs = style.bluffs * (score < style.folds_below) * (num_sizes > 0)
            folds = (score < style.folds_below) - bluffs
            raises = (score >= style.raises_from) + bluffs
        folds, by_size = folds * legal[FOLD], raises * legal[RAISE:] / np.maximum(num_sizes, 1)
        return np.stack([folds, 1 - folds - raises * (num_sizes > 0), *by_size])
