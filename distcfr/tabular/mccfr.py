"""Monte Carlo CFR (Lanctot et al. 2009), with one update for each batch of traversals.

The average is exact: a player's own reach needs no sampling, and a batch is large enough to pay
for one pass over the sequences.
"""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from distcfr.base.arrays import Array, kernel
from distcfr.base.seeding import stream
from distcfr.base.settings import Traversals
from distcfr.base.timing import check_deadline
from distcfr.defaults.choices import Choices
from distcfr.defaults.sampler import decisions_per_traversal, round_count, sampler_defaults
from distcfr.games.compiled.sequence_form import (
    EMPTY_SEQUENCES,
    SequenceForm,
    add_plan,
    normalise,
    realization_plans,
)
from distcfr.games.compiled.tree import Tree
from distcfr.games.game import Game
from distcfr.sampling.settings import SamplerSettings, chunk_sizes
from distcfr.sampling.traversal import Profile, Visits, traverse
from distcfr.tabular.protocol import DEFAULT_ITERATIONS, TabularSettings
from distcfr.tabular.warm_start import WarmStart


class MccfrSettings(TabularSettings):
    traversals: Traversals
    """Each iteration samples this many traversals for each player, and then updates once.

    By default they visit about as many decisions as the game has information sets, and at least
    about 10,000.
    """
    sampler: SamplerSettings
    """This group says how the game is sampled. Tabular MCCFR does not take range sampling."""
    linear_weights: bool = True
    """If true, iteration t has weight t, as in Linear MCCFR, and otherwise weight 1."""

    @model_validator(mode="after")
    def _ranges_are_not_sampled(self) -> Self:
        if self.sampler.kind == "range":
            raise ValueError("sampler.kind=range is for the neural algorithms")
        return self


class Mccfr:
    Settings = MccfrSettings

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        assert game.tree is not None
        kind, actions = choices.sampler, choices.robust_actions
        sampler = sampler_defaults(game, on_states=False, kind=kind, actions=actions)
        decisions = max(game.tree.num_infosets, 10_000)
        traversals = round_count(decisions / decisions_per_traversal(game, sampler))
        return {"iterations": DEFAULT_ITERATIONS, "sampler": sampler, "traversals": traversals}

    def __init__(self, settings: MccfrSettings, game: Game, seed: int) -> None:
        assert game.tree is not None
        self._settings, self._seed = settings, seed
        self._form, self._legal = game.tree.sequences, game.tree.legal
        self._backend, self._lookup = game.on_tree(), Lookup(game.tree)
        self.episodes_per_iteration = 2 * settings.traversals
        regrets, average = np.zeros((2, self._form.size))
        self.state: dict[str, Any] = {"iteration": 0, "regrets": regrets, "average": average}

    def advance(self, iterations: int) -> int:
        state, nodes = self.state, 0
        for _ in range(iterations):
            state["iteration"] += 1
            weight = state["iteration"] if self._settings.linear_weights else 1
            for player in (0, 1):
                strategy = normalise(self._form, np.maximum(state["regrets"], 0))
                plan = realization_plans(self._form, strategy)
                add_plan(self._form, plan, 1 - player, float(weight), state["average"])
                nodes += self._sample_regrets(strategy, player, weight)
        return nodes

    def warm_start(self, start: WarmStart) -> None:
        form, average = self._form, start.average(int(self._settings.linear_weights))
        regrets = start.regrets * average[0]
        if self._settings.sampler.kind == "outcome":
            # The sampler's weights scale an information set's regrets by its uniform own reach.
            uniform = normalise(form, np.zeros(form.size))
            regrets *= realization_plans(form, uniform) / uniform
        self.state = {"iteration": start.iterations, "regrets": regrets, "average": average}

    def _sample_regrets(self, strategy: Array, player: int, weight: int) -> int:
        settings, profile, nodes = self._settings, self._lookup.profile(strategy), 0
        for number, size in enumerate(chunk_sizes(settings.traversals, settings.sampler.chunk)):
            check_deadline()
            rng = stream(self._seed, "sample", self.state["iteration"], player, number)
            traversals = traverse(self._backend, profile, settings.sampler, player, size, rng)
            share = weight / settings.traversals
            _add(self._form, self._legal, traversals.advantages, share, self.state["regrets"])
            nodes += traversals.nodes
        return nodes


@kernel
def _add(form: SequenceForm, legal: Array, visits: Visits, share: float, regrets: Array) -> None:
    for row, infoset in enumerate(visits.keys):
        sequence = np.int64(form.first_sequence[infoset])
        for action in range(legal.shape[1]):
            if legal[infoset, action]:
                regrets[sequence] += share * visits.weights[row] * visits.values[row, action]
                sequence += 1


class Lookup:
    """Lets the samplers follow a strategy that is stored by sequence."""

    def __init__(self, tree: Tree) -> None:
        self._cells = np.flatnonzero(tree.legal)
        self._table = np.zeros(tree.legal.shape, np.float32)

    def profile(self, strategy: Array) -> Profile:
        """Returns `strategy` [S] as a profile, which is valid until the next call."""
        self._table.reshape(-1)[self._cells] = strategy[EMPTY_SEQUENCES:]
        return lambda level: self._table.take(level.keys, axis=0)
