"""Recursive CFR (Liu, Li and Togelius), on the whole tree and with bootstrapping."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from distcfr.base.arrays import Array, kernel
from distcfr.base.seeding import stream
from distcfr.base.settings import Traversals
from distcfr.base.timing import check_deadline
from distcfr.defaults.choices import Choices
from distcfr.defaults.sampler import round_count
from distcfr.games.compiled.sequence_form import (
    SequenceForm,
    normalise,
    realization_plans,
    to_table,
)
from distcfr.games.game import Game
from distcfr.sampling.episodes import explore
from distcfr.sampling.settings import chunk_sizes
from distcfr.sampling.traversal import Profile
from distcfr.tabular.mccfr import Lookup
from distcfr.tabular.protocol import DEFAULT_ITERATIONS, TabularSettings
from distcfr.tabular.substitute_values import (
    RegretBound,
    match_substitute_regrets,
    solve_value,
    substitutes,
)
from distcfr.tabular.warm_start import WarmStart

_LAMBDA_RANGE = (1e-20, 100.0)
_CHUNK = 20_000


class ReCfrSettings(TabularSettings):
    initial_lambda: Annotated[float, Field(ge=0, le=100)] = 1e-5
    """Lambda, which starts at this value, puts substitute values below a best response's.

    A lambda of 0 gives fictitious play.
    """
    adaptive_lambda: bool = True
    """If true, lambda moves by 1% an iteration to keep the substitute payoffs' sum at 0.

    Otherwise it stays fixed.
    """


def adapted(lambda_: float, root_sum: float) -> float:
    """Returns the next lambda (Section V-B). A larger one lowers both substitute payoffs."""
    return float(np.clip(lambda_ * (1.01 if root_sum > 0 else 0.99), *_LAMBDA_RANGE))


class ReCfr:
    """ReCFR: Algorithm 1, with the thresholds of Corollary 2."""

    Settings = ReCfrSettings
    episodes_per_iteration = 0

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        return {"iterations": DEFAULT_ITERATIONS}

    def __init__(self, settings: ReCfrSettings, game: Game, seed: int) -> None:
        assert game.tree is not None
        self._settings = settings
        self._form, self._histories = game.tree.sequences, len(game.tree.nodes.player)
        self._bound = RegretBound(game.tree)
        nothing = np.zeros(self._form.size)
        self.state: dict[str, Any] = {
            "iteration": 0,
            "lambda": settings.initial_lambda,
            "strategy": normalise(self._form, nothing),
            "average": nothing,
        }

    def advance(self, iterations: int) -> int:
        state = self.state
        for _ in range(iterations):
            state["iteration"] += 1
            state["average"] += realization_plans(self._form, state["strategy"])
            self._respond()
        return 2 * self._histories * iterations

    def warm_start(self, start: WarmStart) -> None:
        self.state |= {"iteration": start.iterations, "average": start.average(gamma=0)}
        self._respond()

    def _respond(self) -> None:
        state = self.state
        plan = state["average"] / state["iteration"]
        thresholds = state["lambda"] / state["iteration"] * self._bound(plan)
        _, state["strategy"], root_sum = substitutes(self._form, plan, thresholds)
        if self._settings.adaptive_lambda:
            state["lambda"] = adapted(state["lambda"], root_sum)


class ReCfrBSettings(ReCfrSettings):
    traversals: Traversals
    """Each iteration samples this many episodes for each player.

    The default is about the number of information sets, and at least 20,000.
    """
    window_power: Annotated[float, Field(ge=0, lt=1)] = 0.2
    """Values are learned from the episodes of about the last t^window_power iterations."""


class ReCfrB:
    """ReCFR with bootstrapping: Definition 1.

    Substitute values are learned from episodes against the opponent's average strategy. A value is
    the mean of its targets in Eq. 23, and later decisions are updated first: that is where the
    Q-learning update of Definition 1 would end if the episodes were replayed for ever.

    The solver knows nothing else of the game but its range of payoffs. The opponent's reach in the
    threshold of Eq. 22 is estimated from how often an information set is visited.
    """

    Settings = ReCfrBSettings

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        assert game.tree is not None
        episodes = round_count(max(game.tree.num_infosets, 20_000))
        return {"iterations": DEFAULT_ITERATIONS, "traversals": episodes}

    def __init__(self, settings: ReCfrBSettings, game: Game, seed: int) -> None:
        assert game.tree is not None
        self._settings, self._seed = settings, seed
        self._form = form = game.tree.sequences
        self._backend, self._lookup = game.on_tree(), Lookup(game.tree)
        self._sequence = to_table(np.arange(form.size), game.tree.legal).astype(np.int64)
        self.episodes_per_iteration = 2 * settings.traversals
        endings, payoffs, values, average = np.zeros((4, form.size))
        uniform = normalise(form, average)
        own_reach = realization_plans(form, uniform)[form.parent]
        # Divided by the share of episodes that visit I, this is Δ² · |A(I)| / opponent_reach(I).
        self._scale = (2 * game.rules.payoff_scale) ** 2 * game.tree.legal.sum(axis=1) * own_reach
        self.state: dict[str, Any] = {
            "iteration": 0,
            "lambda": settings.initial_lambda,
            "strategy": uniform,
            "average": average,
            "values": values,
            # For each sequence: how many episodes ended with it as the player's last, and the sum
            # of their payoffs.
            "endings": endings,
            "payoffs": payoffs,
        }

    def advance(self, iterations: int) -> int:
        return sum(self._iterate() for _ in range(iterations))

    def warm_start(self, start: WarmStart) -> None:
        self.state["iteration"], self.state["average"] = start.iterations, start.average(gamma=0)
        self.state["strategy"] = normalise(self._form, start.plan)

    def _iterate(self) -> int:
        state, form = self.state, self._form
        state["iteration"] += 1
        state["average"] += realization_plans(form, state["strategy"])
        # The opponent's average strategy changes, so older episodes are discounted.
        for name in ("endings", "payoffs"):
            state[name] *= 1 - state["iteration"] ** -self._settings.window_power
        profile = self._lookup.profile(normalise(form, state["average"]))
        nodes = self._play(profile, 0) + self._play(profile, 1)

        episodes = state["endings"].sum() / 2
        scale = self._scale * (episodes * state["lambda"] / state["iteration"])
        tables = (state[name] for name in ("values", "strategy"))
        root_sum = _learn(form, state["endings"].copy(), state["payoffs"].copy(), scale, *tables)
        if self._settings.adaptive_lambda:
            state["lambda"] = adapted(state["lambda"], root_sum)
        return nodes

    def _play(self, profile: Profile, player: int) -> int:
        state, nodes = self.state, 0
        for number, size in enumerate(chunk_sizes(self._settings.traversals, _CHUNK)):
            check_deadline()
            rng = stream(self._seed, "sample", state["iteration"], player, number)
            endings = explore(self._backend, profile, player, size, rng)
            last = np.where(
                endings.actions < 0, player, self._sequence[endings.keys, endings.actions]
            )
            state["endings"] += np.bincount(last, minlength=self._form.size)
            state["payoffs"] += np.bincount(last, endings.payoffs, self._form.size)
            nodes += endings.nodes
        return nodes


@kernel
def _learn(
    form: SequenceForm, counts: Array, sums: Array, scale: Array, values: Array, strategy: Array
) -> float:
    """Sets `values` (Eq. 23) and `strategy` (Eq. 24), and returns the root values' sum, scaled.

    `counts` and `sums` come in with the targets that are payoffs. The targets that are the values
    of later information sets are added to them here.
    """
    for infoset in range(len(form.parent) - 1, -1, -1):
        first, last = form.first_sequence[infoset], form.first_sequence[infoset + 1]
        visits = counts[first:last].sum()
        for sequence in range(first, last):
            if counts[sequence] > 1e-100:  # Discounted counts must not underflow float64.
                values[sequence] = sums[sequence] / counts[sequence]
        value = solve_value(values[first:last], scale[infoset] / max(visits, 1.0))
        match_substitute_regrets(values[first:last], value, strategy[first:last])
        counts[form.parent[infoset]] += visits
        sums[form.parent[infoset]] += visits * value
    return float(sums[0] + sums[1])
