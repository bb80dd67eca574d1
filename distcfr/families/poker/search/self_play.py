"""ReBeL's Algorithm 2 through any number of rounds.

The value network learns at *round boundaries*: the start of a round, and its end before the deal.
The variable `stage` numbers these boundaries from the last one, and is not a stage of a public
tree.

One search passes many beliefs to its leaves, so a game of self-play branches: it takes examples at
several leaves of each round, and continues from some of them.
"""

import collections
import itertools
import math

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.search import last_round
from distcfr.families.poker.search.boards import Board
from distcfr.families.poker.search.solving import RoundSolver, values_before_deal
from distcfr.families.poker.search.subgames import RoundSubgame, opening_subgame
from distcfr.families.poker.search.value_models import ValueModel, zero_sum
from distcfr.families.poker.search.variations import with_random_betting, with_random_board
from distcfr.memory.rows import Rows, join_rows
from distcfr.search.beliefs import normalised
from distcfr.search.settings import SearchSettings

_LEAVES = 12
"""The leaves drawn in each subgame. If the next round is the last, which is cheap, all continue."""
_LEAVES_THAT_GO_ON = 2
"""How many of the drawn leaves continue if the next round is not the last."""
_COST_OF_AN_EARLY_BOARD = 6
"""A board with cards to come has to go through its run-outs, so this many times fewer are drawn."""
_WEIGHT_OF_AN_EARLY_START = 4.0
"""The weight of an example at the start of a round before the last. A whole search gives only one
such example, which the others would drown out.
"""


def stage_names(rules: Definition) -> list[str]:
    """Names the round boundaries from the last. No values are needed at the game's start."""
    rounds = range(rules.rounds, 0, -1)
    return [name for n in rounds for name in (f"end_of_{n}", f"start_of_{n}")][1:-1]


class RoundSelfPlay:
    def __init__(
        self,
        solver: RoundSolver,
        model: ValueModel,
        settings: SearchSettings,
        stages: int,
        rng: np.random.Generator,
    ) -> None:
        """Only the last `stages` round boundaries give examples."""
        self._solver, self._model, self._settings = solver, model, settings
        self._stages, self._rng = stages, rng
        self._examples: list[Rows] = []
        self.errors: dict[int, list[float]] = collections.defaultdict(list)
        """By round boundary: the network's mean error for a hand in each example, in pots."""
        self.nodes = 0

    def run(self, holdem: Holdem, games: int) -> Rows:
        for _ in range(games):
            varied = with_random_board(holdem, self._settings, self._rng)
            rules = with_random_betting(holdem.definition, self._settings, self._rng)
            self._play(*opening_subgame(varied, rules))
        return join_rows(self._examples)

    def _play(self, subgame: RoundSubgame, reach: Array) -> None:
        settings, beliefs = self._settings, normalised(reach, subgame.prior)
        stage = 2 * (subgame.rules.rounds - 1 - subgame.root.round)
        if subgame.is_last:
            plans = last_round.average_plans(subgame, beliefs, settings.board_steps)
            values = last_round.best_response_values(subgame, beliefs, plans)
            self.nodes += len(subgame.positions) * settings.board_steps
            self._learn_at_root(stage, subgame, beliefs, values)
            return
        steps = settings.steps_in(is_opening=subgame.root.round == 0)
        # Play draws its stops by weight. Here they are uniform, so that the network sees the
        # beliefs of every step equally often.
        stops = self._rng.integers(steps + 1, size=_LEAVES)
        stopped, solver = self._solver.stop_at(subgame, beliefs, stops, False, steps)
        self.nodes += len(subgame.positions) * steps
        if subgame.root.round:
            self._learn_at_root(stage, subgame, beliefs, solver.root_values()[0])
        if len(subgame.deal_nodes):
            self._go_on(stage - 1, subgame, stopped.believed * beliefs[:, None])

    def _go_on(self, stage: int, subgame: RoundSubgame, reach: Array) -> None:
        """Draws a leaf by each `reach` [stops, 2, N, H], learns there, and plays on from some."""
        leaves = np.array([self._draw_leaf(subgame, at_stop) for at_stop in reach])
        beliefs = normalised(reach[np.arange(len(leaves)), :, leaves], subgame.prior)
        positions, is_before_last = [subgame.positions[leaf] for leaf in leaves], stage == 1
        cost = 1 if is_before_last else _COST_OF_AN_EARLY_BOARD
        boards = self._next_boards(subgame, math.ceil(self._settings.boards / cost))
        if stage < self._stages:
            values = values_before_deal(self._solver.values, subgame, positions, beliefs, boards)
            self._learn(stage, subgame.board, subgame.features[leaves], beliefs, values)
        going_on = _LEAVES if is_before_last else _LEAVES_THAT_GO_ON
        by_hand = subgame.board.spread_over_all_hands(beliefs[:going_on])
        for root, before, board in zip(positions, by_hand, itertools.cycle(boards)):
            self._play(RoundSubgame(subgame.rules, board, root), board.taken_from_all_hands(before))

    def _draw_leaf(self, subgame: RoundSubgame, reach: Array) -> int:
        """Draws a leaf by the product of both players' reach [2, N, H].

        When it explores, it draws uniformly among the leaves that either player can reach.
        """
        masses = reach[:, subgame.deal_nodes].sum(axis=2, dtype=np.float64)
        explores = self._rng.random() < self._settings.exploration
        odds = (masses.any(axis=0) if explores else masses.prod(axis=0)) + 1e-30
        return int(self._rng.choice(subgame.deal_nodes, p=odds / odds.sum()))

    def _next_boards(self, subgame: RoundSubgame, count: int) -> list[Board]:
        """Draws boards of the next round, in random order. No card repeats until all have come."""
        board, dealt = subgame.board, subgame.rules.board_cards[subgame.root.round + 1]
        count = min(count, math.comb(len(board.cards_left), dealt))
        usable = len(board.cards_left) // max(dealt, 1) * dealt
        decks = self._rng.permuted(np.tile(board.cards_left, (count, 1)), axis=1)[:, :usable]
        deals = decks.ravel()[: count * dealt].reshape(count, dealt).tolist()
        return [Board(board.holdem, (*board.cards.tolist(), *new)) for new in deals]

    def _learn_at_root(
        self, stage: int, subgame: RoundSubgame, beliefs: Array, values: Array
    ) -> None:
        if stage < self._stages:
            unblocked = subgame.board.unblocked(beliefs[None, ::-1])
            in_pots = zero_sum(values[None] / subgame.stakes[0], beliefs[None], unblocked)
            self._learn(stage, subgame.board, subgame.features[:1], beliefs[None], in_pots)

    def _learn(
        self, stage: int, board: Board, states: Array, beliefs: Array, values: Array
    ) -> None:
        errors = np.abs(self._solver.values(board, states, beliefs) - values)
        self.errors[stage] += (errors * beliefs).sum(axis=2).mean(axis=1).tolist()
        rows = self._model.examples(board, states, beliefs, values, self._rng)
        weight = _WEIGHT_OF_AN_EARLY_START if stage and stage % 2 == 0 else 1.0
        self._examples.append(rows | {"weights": np.full(len(rows["keys"]), weight, np.float32)})
