"""The settings that neural algorithms share."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from distcfr.base.settings import Count, Positive, Settings
from distcfr.games.batched import BatchedGame
from distcfr.games.game import BackendName, Game
from distcfr.games.holdem.engine import HoldemEngine
from distcfr.games.holdem.inputs import Form, Inputs
from distcfr.memory.settings import MemorySettings
from distcfr.networks.architecture import Architecture, holdem_architecture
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
    hand_strength: bool = False
    """Whether hold'em networks are told how a hand ranks among all others on its board."""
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

    @model_validator(mode="after")
    def _some_choices_need_holdem(self) -> Self:
        choices = {
            "sampler.kind=range": self.sampler.kind == "range",
            "network.kind=embedding": self.network.kind == "embedding",
            "hand_strength": self.hand_strength,
        }
        if self.backend != "holdem" and any(choices.values()):
            raise ValueError(f"{max(choices, key=choices.__getitem__)} needs backend=holdem")
        if self.sampler.kind == "range" and self.network.kind == "embedding":
            raise ValueError(
                "sampler.kind=range needs a network that answers for many decisions at once. Use "
                "network.kind=perceptron, or sampler.kind=external"
            )
        return self

    def batched(self, game: Game) -> BatchedGame:
        if self.backend == "holdem":
            return HoldemEngine(self._holdem_inputs(game))
        game.check_features()
        return game.backend(self.backend)

    def architecture(self, game: Game) -> Architecture:
        if self.backend == "holdem":
            inputs = self._holdem_inputs(game)
            return holdem_architecture(inputs, self.network.width, self.network.depth)
        actions = game.rules.game.num_distinct_actions()
        return Architecture(game.encoding.size, actions, self.network.width, self.network.depth)

    def batch_rows(self, game: Game) -> int:
        """The rows of a typical gradient step."""
        rows = next(group.batch_size for _, group in self if isinstance(group, FitSettings))
        if self.memory.kind == "merged" and game.tree is not None:
            return min(rows, game.tree.num_infosets // 2)
        return rows

    def _holdem_inputs(self, game: Game) -> Inputs:
        form: Form = "block" if self.sampler.kind == "range" else "head"
        form = "embedding" if self.network.kind == "embedding" else form
        return Inputs(game.require_holdem(), form, self.hand_strength)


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
