"""The CFR variants of `cfr.py` on a public tree, with tables for each stage of the game."""

from collections.abc import Iterable, Iterator

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.threads import ParallelMap
from distcfr.public_tree.kernels import match_regrets
from distcfr.public_tree.packed_cfr import Tables, Update, back_up_and_learn, play_and_average
from distcfr.public_tree.packing import NO_ROW, Packing
from distcfr.public_tree.stage import Deal, Stage
from distcfr.public_tree.tree import NodeRange, PublicTree
from distcfr.public_tree.walk import Walker, walk
from distcfr.tabular.cfr import CfrSettings, Rule, discount


class PublicCfr(Walker):
    """Each walk of the game is one player's update."""

    dtype = np.float32
    keeps_reach = False

    def __init__(self, settings: CfrSettings, root: Stage) -> None:
        self.iteration = 0
        self.stages: list[Stage] = []
        """All of the game's, each before those that follow it."""
        self._root, self._rule = root, Rule.of(settings)
        self._deals: dict[tuple[int, ...], Deal] = {}
        self._packings: dict[tuple[int, ...], Packing] = {}
        self._tables: dict[tuple[int, ...], Tables] = {}
        self._add_stage(root, _packing_of(root))

    @staticmethod
    def bytes_needed(settings: CfrSettings, root: Stage) -> int:
        """For the tables, and for as much again as one of them while the policy is saved."""
        stage, copies, cells = root, 1, _packing_of(root).num_rows * root.num_hands
        while len(stage.deal_nodes):  # The first deal stands for the others.
            stage, copies = stage.deal(0).stage, copies * len(stage.deal_odds)
            cells += copies * _packing_of(stage).num_rows * stage.num_hands
        return 4 * cells * (3 + settings.predict)

    def arrays(self) -> Iterator[Array]:
        """All that a checkpoint has to hold."""
        return (table for _, table in self._distinct_tables())

    def restore(self, iteration: int, arrays: Iterable[Array]) -> None:
        """In format 1 the tables are not packed."""
        self.iteration = iteration
        for (packing, table), saved in zip(self._distinct_tables(), arrays, strict=True):
            table[:] = saved if saved.ndim == table.ndim else packing.pack(saved)

    def advance(self, iterations: int, parallel_map: ParallelMap) -> int:
        """Returns the number of nodes times hands visited. `parallel_map` must share memory."""
        for _ in range(iterations):
            self.iteration += 1
            self._update = _update_of(self._rule, self.iteration)
            for player in (0, 1):
                self.players = (player,)
                walk(self, self._root, parallel_map)
        hands = sum(stage.num_hands for stage in self.stages)
        return 2 * iterations * len(self._root.tree.player) * hands

    def average_strategy(self, stage: Stage) -> Array:
        """[2, slots, A, H]"""
        (tree, nodes, rows), sums = self._packings[stage.path], self._tables[stage.path].average
        first, second = (_matched(tree, nodes, player, sums)[:, 0] for player in (0, 1))
        strategy = np.stack([first[rows[0]], second[rows[1]]])
        strategy[rows == NO_ROW] = 0
        return strategy

    def descend(self, stage: Stage, row: int, opponent_reach: Array) -> None:
        (tree, nodes, _), tables = self._packings[stage.path], self._tables[stage.path]
        weight = float(self.iteration) ** self._rule.gamma
        play_and_average(tree, nodes, 1 - self.players[row], tables, weight, opponent_reach)

    def ascend(self, stage: Stage, row: int, values: Array) -> None:
        (tree, nodes, _), tables = self._packings[stage.path], self._tables[stage.path]
        back_up_and_learn(tree, nodes, self.players[row], tables, self._update, values)

    def deal(self, stage: Stage, number: int) -> Deal:
        return self._deals[(*stage.path, number)]

    def _add_stage(self, stage: Stage, packing: Packing) -> None:
        shape = packing.num_rows, 1, stage.num_hands
        regrets, average = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        predicted = np.zeros(shape, np.float32) if self._rule.predict else regrets
        self._tables[stage.path] = Tables(regrets, average, predicted)
        self._packings[stage.path] = packing
        self.stages.append(stage)
        for number in range(len(stage.deal_odds)):
            deal = self._deals[(*stage.path, number)] = stage.deal(number)
            # The stages that follow one deal differ only in their cards.
            first = self._packings.get((*stage.path, 0))
            self._add_stage(deal.stage, first or _packing_of(deal.stage))

    def _distinct_tables(self) -> Iterator[tuple[Packing, Array]]:
        for path, tables in self._tables.items():
            yield from ((self._packings[path], table) for table in tables[: 2 + self._rule.predict])


def _update_of(rule: Rule, iteration: int) -> Update:
    return Update(
        keep_positive=discount(iteration - 1, rule.alpha),
        keep_negative=discount(iteration - 1, rule.beta),
        floor=0.0 if rule.clip else -np.inf,
        predicts=rule.predict,
        keep_in_prediction=discount(iteration, rule.alpha),
    )


def _packing_of(stage: Stage) -> Packing:
    return Packing.of(stage.tree, stage.nodes, stage.num_slots)


@kernel
def _matched(tree: PublicTree, nodes: NodeRange, player: int, regrets: Array) -> Array:
    """The other player's rows are left unset."""
    strategy, totals = np.empty_like(regrets), np.empty(regrets.shape[-1], np.float32)
    match_regrets(tree, nodes, player, regrets, strategy, totals)
    return strategy
