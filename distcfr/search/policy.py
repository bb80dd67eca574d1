"""ReBeL's policy: networks and a search. Its probabilities are an average of playthroughs."""

from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.games.compiled.tree import Tree
from distcfr.games.families import families
from distcfr.games.rules import Rules
from distcfr.policies.base import Agent, SearchingPolicy
from distcfr.public_tree.game import PublicGame
from distcfr.search.agent import SearchAgent
from distcfr.search.networks import searcher_with
from distcfr.search.playthroughs import Playthroughs
from distcfr.search.settings import PlaySettings, SearchSettings
from distcfr.search.subgames import subgame_sizes

_FEW_PLAYTHROUGHS = 64
_NODES_OF_A_SUBSAMPLED_POLICY = 2**19
"""A subsampled policy runs as many playthroughs as come to this many nodes. With few playthroughs,
sampling noise is most of a good policy's exploitability.
"""


def public_game(rules: Rules) -> PublicGame:
    if (game := rules.family.public_game()) is None:
        known = "; ".join(family.public_games for family in families() if family.public_games)
        raise InputError(
            f"rebel searches a public tree, and {rules.name} has none. These have one: {known}."
        )
    return game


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
        kind: str = "perceptron",
    ) -> None:
        super().__init__(rules)
        self._contents: dict[str, Any] = {"search": search, "play": play, "weights": weights}
        self._contents |= {"width": width, "depth": depth, "kind": kind}
        self._public, self._play = public_game(rules), PlaySettings(**play)
        settings = SearchSettings(**search)
        self.searcher = searcher_with(self._public, settings, kind, width, depth, weights)
        self.playthroughs = Playthroughs(self.searcher, self._play, seed=0)
        self.is_sampled = self._play.safe

    def agent(self, rng: np.random.Generator) -> Agent:
        return SearchAgent(self.searcher, self._play, rng)

    def subsampled(self) -> "SearchPolicy":
        opening, count = self._public.opening, _FEW_PLAYTHROUGHS
        if not len(opening.deal_odds):
            nodes = subgame_sizes(opening.tree, None).nodes[0]
            count = max(count, int(_NODES_OF_A_SUBSAMPLED_POLICY // nodes))
        if not self.is_sampled or self._play.playthroughs <= count:
            return self
        play = self._play.model_dump() | {"playthroughs": count}
        contents: dict[str, Any] = self._contents | {"play": play}
        return type(self)(self.rules, **contents)

    def decide(self, state: pyspiel.State, player: int, actions: list[int]) -> Array:
        return self.playthroughs.strategy(self._public.locate(state.history(), player))

    def table(self, tree: Tree) -> Array:
        return self.playthroughs.table(tree)

    def contents(self) -> dict[str, Any]:
        return self._contents
