"""The few settings on which the defaults of other settings depend."""

from pydantic import ConfigDict, Field, field_validator

from distcfr.base.errors import spelling_of
from distcfr.base.settings import Count, Positive, Traversals
from distcfr.defaults.effort import Effort
from distcfr.games.families import engine_network_kinds
from distcfr.games.game import BackendName, InputSettings
from distcfr.memory.settings import MemoryKind
from distcfr.sampling.settings import SamplerKind


class Choices(InputSettings):
    """What the user chose for each of these settings, or None if it was left to its default.

    A field's alias is the setting's dotted key. If an algorithm's defaults depend on further
    settings, it adds them in a subclass, and has that as its attribute `Choices`.
    """

    model_config = ConfigDict(extra="ignore")

    algorithm: str | None = None
    """The run's algorithm. It is None only while the default algorithm is being chosen."""
    backend: BackendName | None = None
    traversals: Traversals | None = None
    sampler: SamplerKind | None = Field(default=None, validation_alias="sampler.kind")
    robust_actions: Count | None = Field(default=None, validation_alias="sampler.actions")
    memory: MemoryKind | None = Field(default=None, validation_alias="memory.kind")
    network: str | None = Field(default=None, validation_alias="network.kind")
    """Any name is accepted here, because the list of networks would import PyTorch."""
    effort: Effort | None = None
    learning_rate: Positive | None = None

    @field_validator("network")
    @classmethod
    def _an_engines_network_is_known_in_any_case(cls, name: str | None) -> str | None:
        return name and spelling_of(name, engine_network_kinds())
