"""The settings that choose the networks' inputs."""

from typing import Annotated

from pydantic import Field

from distcfr.base.settings import Settings

Decay = Annotated[float, Field(gt=-1, lt=1)]


class InputSettings(Settings):
    """These settings are resolved first, because the defaults of the others depend on them."""

    observations: bool = False
    """Whether networks read observations even in a game that has information states."""
    recall: Annotated[list[Decay], Field(max_length=8)] | None = None
    """The decay of each trace of the past, where networks read observations."""
