"""ReBeL's policy: networks and a search. Its probabilities are a mean of playthroughs."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pyspiel

from distcfr.algorithms.rebel.game import Searchable, SearchGame
from distcfr.algorithms.rebel.playthroughs import Place, Playthrough, Playthroughs
from distcfr.algorithms.rebel.sampled_mean import SampledMean
from distcfr.algorithms.rebel.searcher import Models, Searcher
from distcfr.algorithms.rebel.settings import PlaySettings, SolverSettings, ValueNetworkSettings
from distcfr.algorithms.rebel.stage import Infoset, SearchStage
from distcfr.algorithms.rebel.subgames import subgame_sizes
from distcfr.base.arrays import Array
from distcfr.base.errors import InputError, in_words
from distcfr.games.compiled.tree import Tree
from distcfr.games.families import families
from distcfr.games.rules import Rules
from distcfr.policies.base import Agent, SearchingPolicy

_FEW_PLAYTHROUGHS = 64
_NODES_OF_A_SUBSAMPLED_POLICY = 2**19
"""A subsampled policy runs as many playthroughs as come to this many nodes. With few playthroughs,
sampling noise is most of a good policy's exploitability.
"""


def search_networks(rules: Rules) -> tuple[str, ...]:
    """Returns the values of `network.kind` that suit a game, or refuses a game that has none."""
    searchable = Searchable.of(rules.family)
    if searchable is None or not (kinds := searchable.search_networks()):
        known = "; ".join(family.searched_games for family in families() if family.searched_games)
        raise InputError(
            f"rebel searches a public tree, and {rules.name} has none. These have one: {known}."
        )
    return kinds


def search_game(rules: Rules, kind: str) -> SearchGame:
    """Returns a game in the form that a value network of this kind searches."""
    if kind not in (kinds := search_networks(rules)):
        raise InputError(
            f"network.kind={kind} does not suit {rules.name}, which takes {in_words(kinds)}. "
            "docs/rebel.md#games lists the games of each network."
        )
    return Searchable.required_of(rules.family).search_game(kind)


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
        network = {"width": width, "depth": depth, "kind": kind}
        self._contents: dict[str, Any] = {"search": search, "play": play, "weights": weights}
        self._contents |= network
        game, self._play = search_game(rules, kind), PlaySettings(**play)
        solving = SolverSettings(
            **{k: v for k, v in search.items() if k in SolverSettings.model_fields}
        )
        models = Models(game, ValueNetworkSettings.model_validate(network), solving)
        self.use(Searcher.of(game, solving, models, weights))
        self.is_sampled, self.wants_aivat = self._play.safe and not game.by_rounds, game.by_rounds
        self.games_at_once = self.playthroughs.games_at_once

    def use(self, searcher: Searcher) -> None:
        """Makes the policy play by this searcher, and forget what it has solved."""
        self.searcher, self.playthroughs = searcher, Playthroughs(searcher, self._play)
        self.sampled_mean = SampledMean(searcher, self._play)

    def contents(self) -> dict[str, Any]:
        return self._contents

    def subsampled(self) -> "SearchPolicy":
        game, count = self.searcher.game, _FEW_PLAYTHROUGHS
        if game.rounds == 1:
            nodes = subgame_sizes(game.opening.tree, None).nodes[0]
            count = max(count, int(_NODES_OF_A_SUBSAMPLED_POLICY // nodes))
        if not self.is_sampled or self._play.playthroughs <= count:
            return self
        play = self._play.model_dump() | {"playthroughs": count}
        contents: dict[str, Any] = self._contents | {"play": play}
        return type(self)(self.rules, **contents)

    def agent(self, rng: np.random.Generator) -> Agent:
        """Returns an agent that draws a playthrough for each name, so names must not be reused.

        It gives no probabilities if the hand has made a move that its playthrough never makes.
        """
        self.playthroughs.solve_openings()  # No move then has to wait for that search.
        game, drawn = self.searcher.game, dict[Hashable, Playthrough]()

        def agent(states: Mapping[Hashable, pyspiel.State]) -> dict[Hashable, dict[int, float]]:
            infosets = {name: game.infoset(state) for name, state in states.items()}
            for name, infoset in infosets.items():
                if name not in drawn:
                    drawn[name] = self.playthroughs.drawn(infoset.player, rng.random())
            places = self.playthroughs.follow([(drawn[n], i.history) for n, i in infosets.items()])
            return {
                name: self._by_action(states[name], place, _plan_after(place, infoset))
                for (name, infoset), place in zip(infosets.items(), places, strict=True)
            }

        return agent

    def decide(self, state: pyspiel.State, player: int, actions: list[int]) -> Array:
        game = self.searcher.game
        infoset = game.infoset(state)
        if not game.by_rounds:
            return self.sampled_mean.strategy(infoset)
        games = [(one, infoset.history) for one in self.playthroughs.of_seat(player)]
        places = self.playthroughs.follow(games)
        column = places[0].solved.stage.columns[infoset.hand]
        reach = sum(p.solved.reach[player, column] * _plan_after(p, infoset) for p in places)
        # Where no playthrough comes with this hand, it plays uniformly among the moves of the tree.
        shares = self._by_action(state, places[0], np.where(np.any(reach), reach, 1.0))
        return np.array([shares.get(action, 0.0) for action in actions])

    def table(self, tree: Tree) -> Array:
        table, locate = np.zeros(tree.legal.shape), self.searcher.game.locate
        for row, node in enumerate(tree.example_nodes):
            infoset = locate(tree.history(node), int(tree.nodes.player[node]))
            table[row, tree.legal[row]] = self.sampled_mean.strategy(infoset)
        return table

    def _by_action(self, state: pyspiel.State, place: Place, amounts: Array) -> dict[int, float]:
        """Turns an amount for each child of a place into the probability of each action."""
        if not amounts.any():
            return {}
        stage: SearchStage = place.solved.stage
        actions = self.searcher.game.actions(state, stage, int(place.solved.states[place.node]))
        shares = defaultdict[int, float](float)
        for action, share in zip(actions, (amounts / amounts.sum()).tolist(), strict=True):
            shares[action] += share
        return dict(shares)


def _plan_after(place: Place, infoset: Infoset) -> Array:
    """Returns the hand's realization plan at each child of a place, since the subgame's root."""
    solved, node = place
    children, column = solved.tree.children[node], solved.stage.columns[infoset.hand]
    return np.asarray(solved.acting[infoset.player, children[children >= 0], column], np.float64)
