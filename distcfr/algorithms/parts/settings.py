"""The settings that neural algorithms share."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from distcfr.base.settings import Count, Positive, Settings
from distcfr.games.game import BackendName, Game
from distcfr.memory.settings import MemorySettings
from distcfr.networks.architecture import Architecture
from distcfr.networks.settings import FitSettings, NetworkSettings
from distcfr.sampling.settings import EpisodeSettings, SamplerSettings

Alpha = Annotated[float, Field(ge=0, le=10)]
Gamma = Annotated[float, Field(ge=0, le=4)]


class NeuralSettings(Settings):
    backend: BackendName
    """Whether traversals run on the compiled tree or on OpenSpiel's states."""
    traversals: Count
    """For each player in each iteration."""
    sampler: SamplerSettings | EpisodeSettings
    memory: MemorySettings
    network: NetworkSettings
    learning_rate: Positive | None = None
    """Sets the learning rate of every network that is not given its own."""

    @model_validator(mode="after")
    def _merging_needs_numbers(self) -> Self:
        if self.memory.kind == "merged" and self.backend != "tree":
            raise ValueError(
                "memory.kind=merged needs the numbered information sets of backend=tree. "
                "Use memory.kind=reservoir"
            )
        return self

    def architecture(self, game: Game) -> Architecture:
        actions = game.rules.game.num_distinct_actions()
        return Architecture(game.encoding.size, actions, self.network.width, self.network.depth)

    def batch_rows(self, game: Game) -> int:
        """The rows of a typical gradient step."""
        rows = next(group.batch_size for _, group in self if isinstance(group, FitSettings))
        if game.tree is not None and self.memory.kind == "merged":
            return min(rows, game.tree.num_infosets // 2)
        return rows


class RepeatedFitSettings(FitSettings):
    warm_start: bool = True
    """Whether a fit goes on from the last one, or starts from new weights."""


class ReplaySettings(RepeatedFitSettings):
    """For a network that learns action values from transitions."""

    capacity: Count
    """Transitions in its ring, over all shards."""
    keep: bool = True
    """Whether transitions stay in the ring after the fit that follows their episodes."""
    target_steps: Count | None = None
    """Steps between copies to the target network. 1 is no target network; null, once a fit."""


class RegretSettings(NeuralSettings):
    sampler: SamplerSettings
    regret: RepeatedFitSettings
    fallback: Literal["best", "uniform"] = "best"
    """What is played where no regret is positive: the highest one, or every action alike."""


class AverageSettings(FitSettings):
    loss: Literal["cross_entropy", "squared_probabilities"] = "cross_entropy"
    """How the network's probabilities are compared with the stored ones."""
    steps_per_iteration: Count | None
    """Limits a fit to this many steps for each iteration so far, plus 10; null for no limit."""

    def steps_after(self, iteration: int) -> int:
        """A young run's average is rough anyway, and not worth a long fit."""
        if self.steps_per_iteration is None:
            return self.steps
        return min(self.steps, self.steps_per_iteration * (iteration + 10))


class OutcomeSettings(SamplerSettings):
    kind: Literal["outcome"]


class HistoryValueSettings(RegretSettings):
    """For the algorithms that learn from episodes, with the help of a history value network."""

    sampler: OutcomeSettings
    value: ReplaySettings
    average: AverageSettings
