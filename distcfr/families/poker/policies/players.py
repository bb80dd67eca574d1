"""Built-in hold'em players: fixed habits, and the five rule-based agents of the DeepPDCFR paper."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.families.poker.engine.equity import equities
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.policies.range_agents import RangeAgent
from distcfr.families.poker.policies.translation import any_size_hand
from distcfr.families.poker.rules.any_size import action_to
from distcfr.families.poker.rules.positions import Position, children_of, first_position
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
    uniformly among the sizes of a raise. Its rule applies at any stakes, so it translates no bet.
    """

    kind = "holdem_player"

    def __init__(self, rules: Rules, name: str) -> None:
        super().__init__(rules)
        self._name = name

    def at(self, nodes: Array, seen: Array) -> Array:
        betting = self.holdem.betting
        return self._play(self.scores(betting.round[nodes], seen), betting.legal[nodes].T).T

    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        betting, legal = self.holdem.betting, self._legal_in_blocks(blocks, player)
        rounds = np.full(len(hands), betting.block_rounds[blocks[0]])
        scores = self.scores(rounds, self.holdem.with_board(hands, board))
        shares = self._play(scores, legal.T[:, :, None])
        return np.ascontiguousarray(shares.swapaxes(0, 1))

    def decide(self, state: pyspiel.State, player: int, actions: list[int]) -> Array:
        if (hand := any_size_hand(self.holdem, state)) is None:
            return super().decide(state, player, actions)
        now = hand.positions[-1]
        moves = [c for c in children_of(self.holdem.definition, now, 0) if action_to(c) in actions]
        shares = self.among(moves, self.scores(np.array([now.round]), hand.seen[None]))
        return np.array([shares[action][0] if action in shares else 0.0 for action in actions])

    def range_agent(self, seat: int) -> RangeAgent:
        return _RuleAgent(self, first_position(self.holdem.definition), np.empty(0))

    def among(self, moves: list[Position], scores: Array) -> dict[int, Array]:
        """Returns the probabilities [B] of `moves`, by their actions in `rules/any_size.py`."""
        legal = np.zeros((self.holdem.betting.num_actions, 1), bool)
        legal[[move.action for move in moves]] = True
        shares = self._play(scores, legal)
        return {action_to(move): shares[move.action] for move in moves}

    def contents(self) -> dict[str, Any]:
        return {"name": self._name}

    def scores(self, rounds: Array, seen: Array) -> Array:
        """Returns the scores [B] on which a `Style` acts. A habit needs none, and gets zeros."""
        by_row = np.zeros(len(seen))
        for round_ in np.unique(rounds) if self._name in STYLES else ():
            known = seen[rounds == round_, : self.holdem.deck.ends[round_ + 1]]
            by_row[rounds == round_] = 1326 * equities(self.holdem, known) - 663
        return by_row

    def _play(self, scores: Array, legal: Array) -> Array:
        """Returns the probabilities [A, ..., B] for the legal actions `legal` [A, ..., B or 1]."""
        each, style = np.ones(len(scores)), STYLES.get(self._name)
        if self._name == "uniform":
            return np.asarray(legal / legal.sum(axis=0) * each)
        num_sizes = legal[RAISE:].sum(axis=0)
        if style is None:
            folds, _, raises = np.outer(np.array(HABITS[self._name]), each)
        else:
            bluffs = style.bluffs * (scores < style.folds_below) * (num_sizes > 0)
            folds = (scores < style.folds_below) - bluffs
            raises = (scores >= style.raises_from) + bluffs
        folds, by_size = folds * legal[FOLD], raises * legal[RAISE:] / np.maximum(num_sizes, 1)
        calls = np.maximum(1 - folds - raises * (num_sizes > 0), 0)  # Rounding can go below 0.
        return np.stack([folds, calls, *by_size])


@dataclasses.dataclass(frozen=True)
class _RuleAgent(RangeAgent):
    """The range agent of a built-in player, with the `scores` [H] of its hands in this round."""

    player: HoldemPlayer
    now: Position
    scores: Array

    def dealt(self, board: Array, hands: Array) -> RangeAgent:
        rounds, seen = (
            np.full(len(hands), self.now.round),
            self.player.holdem.with_board(hands, board),
        )
        return dataclasses.replace(self, scores=self.player.scores(rounds, seen))

    def after(self, position: Position) -> RangeAgent:
        return dataclasses.replace(self, now=position)

    def strategy(self) -> dict[int, Array]:
        moves = children_of(self.player.holdem.definition, self.now, 0)
        return self.player.among(moves, self.scores)
