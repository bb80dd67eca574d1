"""The `SearchBackend` through which ReBeL's algorithm searches hold'em round by round."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from distcfr.algorithms.parts.search_backends import RebelSettings, SearchBackend
from distcfr.algorithms.protocol import Layout, Samples
from distcfr.base.arrays import Array, Numbers
from distcfr.base.errors import InputError
from distcfr.families.poker.policies.round_search import RoundSearchPolicy, value_model
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.raising import Menu
from distcfr.families.poker.search.self_play import RoundSelfPlay, stage_names
from distcfr.families.poker.search.solving import RoundSolver
from distcfr.games.rules import Rules
from distcfr.policies.base import SavedPolicy
from distcfr.search.settings import METHODS

_ERRORS_REMEMBERED = 0.8
"""The share of the past errors at each round boundary that is kept in each iteration."""


def search_defaults(holdem: Holdem) -> dict[str, Any]:
    """Returns ReBeL's default settings for a game.

    A spot whose ranges have all hands alike gets random boards and stacks, as the paper's turn
    endgame does. Other ranges belong to their board.
    """
    rules, spot = holdem.definition, holdem.definition.spot
    has_all_hands = spot is not None and np.ptp(spot.ranges) == 0
    # With more rounds there are flops to search, and those cost the most.
    games, steps_in_play = (2, 192) if rules.rounds > 2 else (4, 256)
    search = {"depth": None, "steps": 96, "exploration": 0.4, "boards": 48, "board_steps": 96}
    # A limit game has no sizes to vary. Its first subgame gets as many steps as in play, because
    # the later steps of play would otherwise reach beliefs that self-play never visits.
    search |= {"opening_steps": steps_in_play} if rules.is_limit else {"size_noise": 0.1}
    if has_all_hands:
        search |= {"random_boards": True, "least_stack": 0.25, "most_stack": 2.5}
    return {
        "traversals": games,
        "sampler": {"chunk": 1},
        "memory": {"capacity": 100_000},
        "network": {"kind": "by_hand", "width": 128, "depth": 2},
        "search": search,
        "play": {"steps": steps_in_play, "playthroughs": 32},
        "value": {"steps": 80, "batch_size": 128, "learning_rate": 0.002, "precision": "float32"},
        "rate_halved_at": 100,
        "value_loss": "huber",
    }


class RoundSearchBackend(SearchBackend):
    def __init__(self, rules: Rules, holdem: Holdem, settings: RebelSettings) -> None:
        if not holdem.has_one_opening:
            raise InputError(
                f"rebel needs a first round with no deal of board cards, and {rules.name} has one."
            )
        self._rules, self._holdem, self._settings = rules, holdem, settings
        self._model = value_model(holdem, **settings.network.model_dump())
        self._stages = stage_names(holdem.definition) or ["start_of_1"]
        views = {"value": self._model}
        self.layout = Layout(
            ("value",), ("value",), views=views, architecture=self._model.architecture
        )

    def unused_settings(self) -> dict[str, str]:
        rules, unused = self._holdem.definition, super().unused_settings()
        if rules.spot is None:
            unused["search.random_boards"] = "a spot"
        if not isinstance(rules.raising, Menu):
            varied = "search.least_stack", "search.most_stack", "search.size_noise"
            unused |= dict.fromkeys(varied, "no-limit betting with a menu of sizes")
        return unused

    def self_play(
        self, weights: Mapping[str, Array], games: int, iteration: int, rng: np.random.Generator
    ) -> Samples:
        """Plays `games` games of self-play.

        The samples' total is [2, round boundaries]: the number of examples at each boundary, and
        the sum of their errors.
        """
        search = self._settings.search
        solver = RoundSolver(METHODS[search.solver], self._model.with_weights(weights["value"]))
        stages = math.ceil(iteration / self._settings.stage_iterations)
        play = RoundSelfPlay(solver, self._model, search, stages, rng)
        rows = play.run(self._holdem, games)
        errors = [play.errors[stage] for stage in range(len(self._stages))]
        totals = np.array([list(map(len, errors)), list(map(sum, errors))], np.float64)
        return Samples({"value": rows} if rows else {}, play.nodes, totals)

    def measure(
        self, state: dict[str, Any], total: Numbers, weights: Mapping[str, Array], iteration: int
    ) -> None:
        """Updates the moving averages of the value error, which is measured before an example is
        fitted.
        """
        state["subgames"] += round(sum(total[0]))
        counts, sums = state["errors"] = _ERRORS_REMEMBERED * state.get("errors", 0.0) + np.array(
            total
        )
        for name, count, error in zip(self._stages, counts, sums, strict=True):
            if count:
                state[f"value_error/{name}"] = 100 * float(error / count)
        if counts.any():
            state["value_error"] = float(sums.sum() / counts.sum()) * sum(
                self._holdem.definition.blinds
            )

    def policy(self, weights: Mapping[str, Array]) -> SavedPolicy:
        settings = self._settings
        network, play = settings.network.model_dump(), settings.play.model_dump()
        return RoundSearchPolicy(
            self._rules, settings.search.solver, play, network, weights["value"]
        )
