"""ReBeL's policy: networks and a search. Asked for probabilities, it averages its playthroughs."""

from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.games.public.catalogue import public_game
from distcfr.games.rules import Rules
from distcfr.games.tree import Tree
from distcfr.policies.base import Agent, SearchingPolicy
from distcfr.policies.holdem.table import BoardTables, compress
from distcfr.search.agent import SearchAgent
from distcfr.search.networks import searcher_with
from distcfr.search.playthroughs import Playthroughs
from distcfr.search.settings import PlaySettings, SearchSettings

_FEW_PLAYTHROUGHS = 64


class SearchPolicy(SearchingPolicy):
    kind = "search"

    def __init__(
        self,
        rules: Rules,
        search: dict[str, Any],
        play: dict[str, Any],
        width: int,
        depth: int,
        weights: dict[str, Array],
    ) -> None:
        super().__init__(rules)
        self._contents: dict[str, Any] = {"search": search, "play": play, "weights": weights}
        self._contents |= {"width": width, "depth": depth}
        self._public, self._play = public_game(rules), PlaySettings(**play)
        self.searcher = searcher_with(self._public, SearchSettings(**search), width, depth, weights)
        self._playthroughs = Playthroughs(self.searcher, self._play, seed=0)
        self.is_sampled = self._play.safe

    def agent(self, rng: np.random.Generator) -> Agent:
        return SearchAgent(self.searcher, self._play, rng)

    def rough(self) -> "SearchPolicy":
        if not self.is_sampled or self._play.playthroughs <= _FEW_PLAYTHROUGHS:
            return self
        play = self._play.model_dump() | {"playthroughs": _FEW_PLAYTHROUGHS}
        contents: dict[str, Any] = self._contents | {"play": play}
        return type(self)(self.rules, **contents)

    def decide(self, state: pyspiel.State, player: int, actions: list[int]) -> Array:
        return self._playthroughs.strategy(self._public.locate(state.history(), player))

    def table(self, tree: Tree) -> Array:
        return self._playthroughs.table(tree)

    def contents(self) -> dict[str, Any]:
        return self._contents


class HoldemSearchPolicy(SearchPolicy, BoardTables):
    kind = "holdem_search"
    is_quick = False
    decide, table = BoardTables.decide, BoardTables.table

    def _on_board(self, board: int) -> Array:
        betting, (whole, sums) = self.holdem.betting, self._playthroughs.average(board)
        if board < 0:
            sums = sums.take(self.holdem.hand_classes[self._places.hands(board)], axis=2)
        nodes = np.flatnonzero(whole.tree.player >= 0)
        heads = betting.tree.slot[whole.state[nodes]] % betting.heads
        table = np.zeros((2, betting.heads, 2, sums.shape[2]), np.uint16)
        table[whole.tree.player[nodes], heads] = compress(whole.strategies(sums, nodes))
        return table
