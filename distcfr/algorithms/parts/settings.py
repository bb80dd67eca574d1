"""The settings that neural algorithms share."""

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from distcfr.base.settings import Count, Positive, Traversals
from distcfr.defaults.effort import Effort
from distcfr.games.families import engine_backends, engine_network_kinds, needs_an_engine
from distcfr.games.game import BackendName, InputSettings
from distcfr.memory.settings import MemorySettings
from distcfr.networks.settings import FitSettings, NetworkSettings
from distcfr.sampling.settings import EpisodeSettings, SamplerSettings

Alpha = Annotated[float, Field(ge=0, le=10)]
Gamma = Annotated[float, Field(ge=0, le=4)]


class NeuralSettings(InputSettings):
    """The settings that every neural algorithm has."""

    sampling_phases: ClassVar[int] = 2
    """An iteration samples once in each player's update, or just once for both players."""
    fits_at_once: ClassVar[int] = 1
    """The networks that an iteration fits at the same time."""
    longest_scaled_limit: ClassVar[float] = math.inf
    """The seconds of a time limit beyond which it buys more iterations, and no more effort."""

    backend: BackendName
    """The game is played on this back end: `tree`, `openspiel`, `replica` or its own engine.

    The default is the game's engine if it has one, and otherwise the compiled `tree` if the game
    compiles. A larger game gets `replica` if it has a vectorized version, and otherwise OpenSpiel's
    own states. See docs/games.md#back-ends and docs/board-games.md#the-vectorized-game.
    """
    traversals: Traversals
    """Each iteration samples this many traversals or episodes for each player.

    The default depends on the size of a traversal. For `rebel`, this is half the games of self-play
    in an iteration.
    """
    sampler: SamplerSettings | EpisodeSettings
    """This group says how the game is sampled."""
    memory: MemorySettings
    """This group says how samples are stored until networks are fitted to them."""
    network: NetworkSettings
    """This group sets the architecture and the size of the networks."""
    hand_strength: bool = False
    """If true, the networks are told how a hand ranks among all hands on its board.

    It needs the game's own engine, and is true by default there.
    """
    learning_rate: Positive | None = None
    """Every network that is not given a learning rate of its own gets this one.

    With `null`, each network keeps its own default.
    """

    @property
    def needs_gpu_workers(self) -> bool:
        """Whether these settings ask for the sampling to be done on GPUs."""
        return False

    @property
    def traversals_per_phase(self) -> int:
        """The traversals that are sampled at once, between two fits."""
        return 2 * self.traversals // self.sampling_phases

    @model_validator(mode="after")
    def _an_engine_has_its_own_inputs(self) -> Self:
        if self.observations and self.backend in engine_backends():
            raise ValueError("observations=true needs backend=openspiel or backend=tree")
        return self

    @model_validator(mode="after")
    def _merging_needs_numbers(self) -> Self:
        if self.memory.kind == "merged" and self.backend != "tree":
            raise ValueError(
                "memory.kind=merged needs the numbered information sets of backend=tree. "
                "Use memory.kind=reservoir"
            )
        return self

    @model_validator(mode="after")
    def _some_choices_need_an_engine(self) -> Self:
        by_ranges, kind = self.sampler.kind == "range", self.network.kind
        choices = {
            "sampler.kind=range": by_ranges,
            f"network.kind={kind}": kind in engine_network_kinds(),
            "hand_strength": self.hand_strength,
        }
        for choice, is_made in choices.items():
            if is_made and self.backend not in engine_backends():
                raise ValueError(f"{choice} needs {needs_an_engine()}")
        if by_ranges and kind in engine_network_kinds():
            raise ValueError(
                "sampler.kind=range needs a network that answers for many decisions at once. Use "
                "network.kind=perceptron, or sampler.kind=external"
            )
        return self


class RingSettings(MemorySettings):
    kind: Literal["ring"]
    """An algorithm with a critic learns only from its newest episodes, so it takes only `ring`."""


class OnPolicySettings(NeuralSettings):
    """Settings of the algorithms that learn only from episodes of their current policies."""

    memory: RingSettings
    """This group sets the ring that holds the decisions of the newest episodes."""
    sampler: EpisodeSettings


class RepeatedFitSettings(FitSettings):
    warm_start: bool = True
    """If true, each fit goes on from the last one, and otherwise it starts from new weights."""


class ReplaySettings(RepeatedFitSettings):
    """Settings of a network that learns action values from transitions."""

    capacity: Count
    """The network's replay buffer is a ring of this many transitions, over all shards.

    The default is 100,000 to 4 million, or what fits in 500 MB if that is less. On a compiled tree,
    with `merge_repeats`, a fit reads them all.
    """
    keep: bool = True
    """If true, transitions are kept for later fits too, and otherwise only one fit reads them."""
    target_steps: Count | None = None
    """The weights are copied to the target network each time this many steps have passed.

    With 1 there is no target network, and with `null` there is one copy for each fit.
    """


class ScalableSettings(NeuralSettings):
    """Settings of the algorithms that minimize regret, whose work scales with `effort`."""

    effort: Effort = 1.0
    """The effort scales the defaults of samples, steps, width and memories together.

    The default is 1, or under a `time_limit` grows with the time and the cores. See
    docs/configuration.md#effort.
    """


class RegretSettings(ScalableSettings):
    """Settings of the algorithms that fit a regret network for each player."""

    sampler: SamplerSettings
    regret: RepeatedFitSettings
    """This group says how each player's regret network is fitted."""
    fallback: Literal["best", "uniform"] = "best"
    """Where no regret is positive, play is the `best` action or is `uniform`.

    The best action has the highest regret, and ties share the probability.
    """


class AverageSettings(FitSettings):
    """How the average-strategy networks are fitted."""

    loss: Literal["cross_entropy", "squared_probabilities"] = "cross_entropy"
    """The average network's loss is `cross_entropy` or `squared_probabilities`."""
    steps_per_iteration: Count | None
    """After t iterations, a fit of the average network takes at most this × (t + 10) steps.

    With `null`, it always takes all its `steps`. The default is 3 in a game of up to 4,096
    information sets with merged memories, and otherwise 6.
    """

    def steps_after(self, iteration: int) -> int:
        """Returns the steps of a fit after `iteration`.

        Early averages are rough anyway, and not worth a long fit.
        """
        if self.steps_per_iteration is None:
            return self.steps
        return min(self.steps, self.steps_per_iteration * (iteration + 10))


class OutcomeSettings(SamplerSettings):
    kind: Literal["outcome"]


class HistoryValueSettings(RegretSettings):
    """Settings of the algorithms that learn from episodes with a history value network."""

    sampler: OutcomeSettings
    value: ReplaySettings
    """This group says how the history value network is fitted.

    That network estimates each action's value from what both players know.
    """
    average: AverageSettings
    """This group says how the average-strategy networks are fitted, each time from new weights."""
