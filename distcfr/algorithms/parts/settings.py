"""The settings that neural algorithms share."""

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from distcfr.base.settings import Count, OneOf, Positive, Traversals
from distcfr.games.families import engine_backends, needs_an_engine
from distcfr.games.settings import InputSettings
from distcfr.memory.settings import MemorySettings
from distcfr.networks.registry import engine_network_kinds
from distcfr.networks.settings import FitSettings, NetworkSettings
from distcfr.sampling.settings import EpisodeSettings, SamplerSettings

Alpha = Annotated[float, Field(ge=0, le=10)]
Gamma = Annotated[float, Field(ge=0, le=4)]
Effort = Annotated[float, Field(gt=0, le=10_000)]


class NeuralSettings(InputSettings):
    """The settings that every neural algorithm has."""

    turns: ClassVar[int] = 2
    """The sampling phases over which an iteration spreads both players' `traversals`."""
    fits_at_once: ClassVar[int] = 1
    """The networks that an iteration fits at the same time."""
    longest_scaled_limit: ClassVar[float] = math.inf
    """The seconds of a time limit beyond which it buys more iterations, and no more effort."""

    backend: Annotated[str, OneOf(lambda: ["tree", "openspiel", "replica", *engine_backends()])]
    """What traversals run on: a compiled tree, OpenSpiel, a vectorized game or an engine."""
    traversals: Traversals
    """The traversals for each player in each iteration."""
    sampler: SamplerSettings | EpisodeSettings
    memory: MemorySettings
    network: NetworkSettings
    hand_strength: bool = False
    """Whether an engine tells the networks how a private hand ranks among all possible ones."""
    learning_rate: Positive | None = None
    """Sets the learning rate of every network that is not given its own."""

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


class OnPolicySettings(NeuralSettings):
    """Settings of the algorithms that learn only from episodes of their current policies."""

    memory: RingSettings
    """The ring that holds one turn's decisions."""
    sampler: EpisodeSettings


class RepeatedFitSettings(FitSettings):
    warm_start: bool = True
    """Whether a fit goes on from the last one, or starts from new weights."""


class ReplaySettings(RepeatedFitSettings):
    """Settings of a network that learns action values from transitions."""

    capacity: Count
    """The transitions that the replay buffer holds, over all shards."""
    keep: bool = True
    """Whether transitions stay in the ring after the fit that follows their episodes."""
    target_steps: Count | None = None
    """Steps between copies to the target network. 1 is no target network; null, once a fit."""


class ScalableSettings(NeuralSettings):
    """Settings of the algorithms that minimize regret, whose work scales with `effort`."""

    effort: Effort = 1.0
    """Scales the defaults of samples, steps, width and memories together."""


class RegretSettings(ScalableSettings):
    """Settings of the algorithms that fit a regret network for each player."""

    sampler: SamplerSettings
    regret: RepeatedFitSettings
    fallback: Literal["best", "uniform"] = "best"
    """What is played where no regret is positive: the highest one, or every action alike."""


class AverageSettings(FitSettings):
    """How the average-strategy networks are fitted."""

    loss: Literal["cross_entropy", "squared_probabilities"] = "cross_entropy"
    """How the network's probabilities are compared with the stored ones."""
    steps_per_iteration: Count | None
    """Limits a fit to this many steps for each iteration so far, plus 10; null for no limit."""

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
    average: AverageSettings
