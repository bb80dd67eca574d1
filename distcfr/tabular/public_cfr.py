"""The CFR variants of `cfr` on the public tree of a hold'em game with one deal of board cards.

There is a table [2, heads, A, H] for the first round, and one for each distinct board.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from distcfr.base import machine
from distcfr.base.arrays import Array, kernel
from distcfr.games.holdem.betting import Betting
from distcfr.games.holdem.game import Holdem
from distcfr.games.holdem.ranges import Range, full_range, score
from distcfr.games.holdem.walks import FirstRound
from distcfr.games.public_tree import Span, gather_values, spread_reach
from distcfr.tabular.cfr import CfrSettings, Rule, discount

_BOARDS_AT_ONCE = 32
"""Fixed, so that the order of the sums does not depend on the number of threads."""


class Tables(NamedTuple):
    regrets: Array
    average: Array
    predicted: Array
    """What regret matching reads: the regrets themselves, unless the rule predicts."""


class _Turn(NamedTuple):
    player: int
    weight: float
    keep_positive: float
    keep_negative: float
    keep_next: float
    floor: float
    predicts: bool


class PublicCfr:
    def __init__(self, settings: CfrSettings, holdem: Holdem) -> None:
        self.iteration = 0
        self._holdem, self._rule = holdem, Rule.of(settings)
        self._first = FirstRound.of(holdem)
        self._counts = holdem.boards[1] if len(self._first.roots) else np.zeros(0, int)
        self._ranges = [full_range(holdem, b) for b in holdem.boards[0][: len(self._counts)]]
        self.first_round = self._blank(len(holdem.hands))
        self.boards = [self._blank(len(hands.hands)) for hands in self._ranges]

    @staticmethod
    def bytes_needed(settings: CfrSettings, holdem: Holdem) -> int:
        """The tables, and as much again as one of them while the policy is saved."""
        cells = len(holdem.boards[0]) * 2 * holdem.betting.heads * 3 * len(holdem.hands)
        return 4 * cells * (3 + settings.predict)

    def arrays(self) -> Iterator[Array]:
        """All that a checkpoint has to hold."""
        for tables in (self.first_round, *self.boards):
            yield from tables[: 2 + self._rule.predict]

    def advance(self, iterations: int) -> int:
        with ThreadPoolExecutor(int(machine.cores())) as pool:
            for _ in range(iterations):
                self.iteration += 1
                for player in (0, 1):
                    self._update(self._turn(player), pool)
        hands = sum(len(hands.hands) for hands in self._ranges) + len(self._holdem.hands)
        return 2 * iterations * len(self._holdem.betting.parent) * hands

    def _turn(self, player: int) -> _Turn:
        rule, iteration = self._rule, self.iteration
        return _Turn(
            player,
            float(iteration) ** rule.gamma,
            discount(iteration - 1, rule.alpha),
            discount(iteration - 1, rule.beta),
            discount(iteration, rule.alpha),
            0.0 if rule.clip else -np.inf,
            rule.predict,
        )

    def _update(self, turn: _Turn, pool: ThreadPoolExecutor) -> None:
        holdem, first = self._holdem, self._first
        betting, span = holdem.betting, holdem.betting.span(0, 0)
        reach, values = np.ones((2, len(betting.parent), len(holdem.hands)), np.float32)
        _descend(betting, span, turn, self.first_round, reach)
        entering = reach[first.roots]
        starts = range(0, len(self.boards), _BOARDS_AT_ONCE)
        if sums := list(pool.map(lambda start: self._second_round(turn, entering, start), starts)):
            values[first.roots] = first.expectation(holdem, np.sum(sums, axis=0))
        _ascend(betting, holdem.hands, span, turn, self.first_round, first.everyone, reach, values)

    def _second_round(self, turn: _Turn, entering: Array, start: int) -> Array:
        """[roots, H] the values on some boards, added up."""
        holdem, first, sums = self._holdem, self._first, np.zeros(entering.shape)
        betting, span = holdem.betting, holdem.betting.span(1, 1)
        reach, values = np.empty((2, len(betting.parent), len(self._ranges[0].hands)), np.float32)
        for board in range(start, min(start + _BOARDS_AT_ONCE, len(self.boards))):
            hands, tables = self._ranges[board], self.boards[board]
            columns = first.column_of[hands.hands]
            reach[first.roots] = entering.take(columns, axis=1)
            _descend(betting, span, turn, tables, reach)
            _ascend(betting, holdem.hands, span, turn, tables, hands, reach, values)
            sums[:, columns] += self._counts[board] * values[first.roots]
        return sums

    def _blank(self, hands: int) -> Tables:
        shape = (2, self._holdem.betting.heads, 3, hands)
        regrets, average = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        return Tables(regrets, average, regrets.copy() if self._rule.predict else regrets)


@kernel
def matched(betting: Betting, block: int, player: int, amounts: Array) -> Array:
    """[heads, A, H] in proportion to the positive `amounts`, and uniform where there are none."""
    strategy, total = np.zeros_like(amounts), np.empty(amounts.shape[2], np.float32)
    for head, node in enumerate(betting.decisions[block, player]):
        total[:] = 0
        legal = (
            np.flatnonzero(betting.tree.children[node] >= 0) if node >= 0 else np.ones(1, np.int64)
        )
        for action in legal:
            row, shares = amounts[head, action], strategy[head, action]
            for hand in range(len(total)):
                shares[hand] = max(row[hand], np.float32(0))
                total[hand] += shares[hand]
        even = np.float32(1 / len(legal))
        for action in legal:
            shares = strategy[head, action]
            for hand in range(len(total)):
                shares[hand] = shares[hand] / total[hand] if total[hand] > 0 else even
    return strategy


@kernel
def _descend(betting: Betting, span: Span, turn: _Turn, tables: Tables, reach: Array) -> None:
    """Spreads the opponent's reach. Their strategy is averaged now, when it is learned from."""
    block, opponent = span.first_slot // betting.decisions.shape[2], 1 - turn.player
    strategy = matched(betting, block, opponent, tables.predicted[opponent])
    spread_reach(betting.tree, span, opponent, strategy, reach)
    weight = np.float32(turn.weight)
    for head, node in enumerate(betting.decisions[block, opponent]):
        for action, child in enumerate(betting.tree.children[node]):
            if node >= 0 and child >= 0:
                row, plan = tables.average[opponent, head, action], reach[child]
                for hand in range(len(row)):
                    row[hand] += weight * plan[hand]


@kernel
def _ascend(
    betting: Betting,
    hole_cards: Array,
    span: Span,
    turn: _Turn,
    tables: Tables,
    hands: Range,
    reach: Array,
    values: Array,
) -> None:
    block, player = span.first_slot // betting.decisions.shape[2], turn.player
    score(betting, hole_cards, span, player, hands, hands, reach, values)
    strategy = matched(betting, block, player, tables.predicted[player])
    gather_values(betting.tree, span, player, strategy, values)
    positive, negative = np.float32(turn.keep_positive), np.float32(turn.keep_negative)
    keep_next, floor = np.float32(turn.keep_next), np.float32(turn.floor)
    for head, node in enumerate(betting.decisions[block, player]):
        for action, child in enumerate(betting.tree.children[node]):
            if node < 0 or child < 0:
                continue
            row, above, below = tables.regrets[player, head, action], values[node], values[child]
            for hand in range(len(row)):
                kept = row[hand] * (positive if row[hand] > 0 else negative)
                # Halving a regret for ever would end in denormal numbers, which are slow.
                kept = kept if abs(kept) > 1e-20 else np.float32(0)
                row[hand] = max(kept + (below[hand] - above[hand]), floor)
            if turn.predicts:
                predicted = tables.predicted[player, head, action]
                for hand in range(len(row)):
                    predicted[hand] = keep_next * row[hand] + (below[hand] - above[hand])
