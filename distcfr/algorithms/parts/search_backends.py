"""ReBeL's settings, and its two forms of self-play: in a game's opening, or round by round."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from distcfr.algorithms.parts.settings import NeuralSettings
from distcfr.algorithms.protocol import Layout, Samples
from distcfr.base.arrays import Array, Numbers
from distcfr.base.errors import InputError
from distcfr.base.settings import Count, NonNegative, flatten
from distcfr.games.families import needs_an_engine
from distcfr.games.rules import Rules
from distcfr.memory.settings import MemorySettings
from distcfr.networks.settings import FitSettings, NetworkSettings
from distcfr.policies.base import SavedPolicy
from distcfr.policies.file import policy_class
from distcfr.public_tree.game import PublicGame
from distcfr.sampling.settings import EpisodeSettings
from distcfr.search.exact import solved_leaves, value_error
from distcfr.search.networks import ARCHITECTURES, searcher_with, views
from distcfr.search.policy import SearchPolicy, public_game
from distcfr.search.searcher import Searcher
from distcfr.search.self_play import SelfPlay
from distcfr.search.settings import PlaySettings, SearchSettings
from distcfr.search.subgames import subgame_sizes

_MANY_DEALS = 100
_LARGEST_SUBGAME = 50_000
_ROUND_BY_ROUND_ONLY = (
    "search.random_boards",
    "search.least_stack",
    "search.most_stack",
    "search.size_noise",
    "stage_iterations",
    "play.board_steps",
)


class ExampleSettings(MemorySettings):
    kind: Literal["reservoir", "ring"]
    """ReBeL keeps the newest examples in a `ring`, or a uniform sample in a `reservoir`."""


class ValueNetworkSettings(NetworkSettings):
    kind: Literal["perceptron", "paper", "by_hand"] = "perceptron"
    """ReBeL's value network is a `perceptron`, the `paper`'s network, or `by_hand`.

    The perceptron is a ReLU network on the beliefs. `by_hand` is one network that all hands share.
    It needs the game's own engine, and is the default for search round by round. See
    docs/rebel.md#games.
    """


class RebelSettings(NeuralSettings):
    sampler: EpisodeSettings
    memory: ExampleSettings
    network: ValueNetworkSettings
    hand_strength: Literal[False] = False
    observations: Literal[False] = False
    recall: None = None
    search: SearchSettings
    """This group says how self-play solves subgames."""
    play: PlaySettings
    """This group says how the saved policy searches. Training does not depend on it."""
    value: FitSettings
    """This group says how ReBeL's value network is fitted."""
    policy: FitSettings
    """This group says how ReBeL's policy network is fitted. It needs `search.warm_start=true`."""
    value_loss: Literal["squared", "huber"] = "squared"
    """The value network's loss is `squared` or `huber`.

    The default is `huber` round by round, and otherwise `squared`.
    """
    rate_halved_at: Count = 30
    """In iteration t, the value network's learning rate is divided by 1 + t / this number.

    The default is 100 round by round, and otherwise 30.
    """
    recency: NonNegative | None = None
    """The saved policy has a running mean of the value network's weights.

    In that mean, iteration t has a weight of about t to this power. With `null`, the policy has the
    last weights. The default is 4 with no board, and otherwise `null`.
    """
    stage_iterations: Count = 3
    """The network begins to learn one more stage each time this many iterations have passed.

    The last stage comes first. This applies only round by round.
    """


class SearchBackend(ABC):
    """A form of ReBeL's self-play and search. Its methods take the networks' `weights` by name."""

    layout: Layout

    def unused_settings(self) -> dict[str, str]:
        """Maps each dotted key that this back end does not read to what that setting would need."""
        return {"sampler.stratified": "network.kind=perceptron"}

    @abstractmethod
    def self_play(
        self, weights: Mapping[str, Array], games: int, iteration: int, rng: np.random.Generator
    ) -> Samples: ...

    @abstractmethod
    def measure(
        self, state: dict[str, Any], total: Numbers, weights: Mapping[str, Array], iteration: int
    ) -> None:
        """Updates `subgames` and `value_error` in `state`.

        `total` is self-play's `Samples.total`.
        """

    @abstractmethod
    def policy(self, weights: Mapping[str, Array]) -> SavedPolicy: ...


def search_backend(rules: Rules, settings: RebelSettings) -> SearchBackend:
    kind, search = settings.network.kind, settings.search
    if rules.engine is None and kind == "by_hand":
        raise InputError(f"network.kind=by_hand needs {needs_an_engine()}.")
    if rules.engine and kind == "perceptron" and rules.family.public_game() is None:
        raise InputError(
            f"network.kind=perceptron plays limit betting with one deal, and {rules.name} is not "
            "that. Use by_hand or paper."
        )
    if rules.engine is None or kind == "perceptron":
        return _OpeningBackend(rules, settings)
    if choice := needs_the_opening_backend(flatten({"search": search.model_dump()})):
        raise InputError(
            f"{choice} needs network.kind=perceptron, which plays limit betting with one deal."
        )
    return rules.engine.search_backend(settings)


def needs_the_opening_backend(given: Mapping[str, Any]) -> str | None:
    """Returns a given setting that search round by round does not support, or None."""
    choices = {
        "search.depth": given.get("search.depth") is not None,
        "search.warm_start": given.get("search.warm_start"),
        "search.solver=cfr_avg": given.get("search.solver") == "cfr_avg",
        "search.belief_noise": given.get("search.belief_noise"),
        "search.weighted_stops": given.get("search.weighted_stops"),
        "search.zero_sum": given.get("search.zero_sum"),
    }
    return next((name for name, is_made in choices.items() if is_made), None)


def has_many_deals(game: PublicGame) -> bool:
    return len(game.opening.deal_odds) > _MANY_DEALS


class _Check(NamedTuple):
    """The states on which the value network's error is measured."""

    drawn_at: tuple[int, ...]
    """The iterations at which new states are drawn."""
    states: int
    effort: int
    """The states are solved with this multiple of `search.board_steps`."""


# The key says whether the game has many deals, each of which has to be solved.
_CHECKS = {False: _Check((1, 32), 32, 8), True: _Check((32,), 2, 2)}


class _OpeningBackend(SearchBackend):
    """Self-play in a `PublicGame`.

    Networks cover only the opening, and what follows a deal is solved without them.
    """

    def __init__(self, rules: Rules, settings: RebelSettings) -> None:
        self._rules, self._settings, self._game = rules, settings, public_game(rules)
        nodes = subgame_sizes(self._game.opening.tree, settings.search.depth).nodes[0]
        if (size := nodes * len(self._game.prior)) > _LARGEST_SUBGAME:
            raise InputError(
                f"The first subgame of {rules.name} has {size:,.0f} nodes times hands. The "
                f"limit is {_LARGEST_SUBGAME:,}. Lower search.depth."
            )
        own, network = views(self._game, settings.search), settings.network
        sizes = own["value"].num_features, own["value"].num_actions, network.width, network.depth
        architecture = ARCHITECTURES[network.kind](*sizes)
        self.layout = Layout(tuple(own), tuple(own), views=own, architecture=architecture)

    def unused_settings(self) -> dict[str, str]:
        needs = f"search round by round: network.kind=by_hand or paper, on {needs_an_engine()}"
        has_deals = len(self._game.opening.deal_odds) > 0
        boards = {} if has_deals else {"search.boards": "a game with a board"}
        return dict.fromkeys(_ROUND_BY_ROUND_ONLY, needs) | boards

    def self_play(
        self, weights: Mapping[str, Array], games: int, iteration: int, rng: np.random.Generator
    ) -> Samples:
        play = SelfPlay(self._searcher(weights), self._settings.search, rng)
        rows = play.run(games, self._settings.sampler.stratified)
        return Samples(rows, play.nodes, total=len(rows["value"]["keys"]))

    def measure(
        self, state: dict[str, Any], total: Numbers, weights: Mapping[str, Array], iteration: int
    ) -> None:
        state["subgames"] += round(total)
        check, search = _CHECKS[has_many_deals(self._game)], self._settings.search
        searcher = self._searcher(weights)
        if iteration in check.drawn_at:
            steps = check.effort * search.board_steps
            state["checked"] = solved_leaves(searcher, search, check.states, steps)
        if checked := state.get("checked"):
            state["value_error"] = value_error(self._game, searcher.values, *checked)

    def policy(self, weights: Mapping[str, Array]) -> SavedPolicy:
        make: type[SearchPolicy] = policy_class(self._rules.family.search_policy_kind)
        search, play = self._settings.search.model_dump(), self._settings.play.model_dump()
        network = self._settings.network.model_dump()
        return make(self._rules, search, play, weights=dict(weights), **network)

    def _searcher(self, weights: Mapping[str, Array]) -> Searcher[PublicGame]:
        network = self._settings.network.model_dump()
        return searcher_with(self._game, self._settings.search, weights=weights, **network)
