"""The settings that choose a game's back end and the networks' inputs."""

from typing import Annotated

from pydantic import Field

from distcfr.base.settings import OneOf, Settings
from distcfr.games.families import engine_backends

BackendName = Annotated[str, OneOf(lambda: ["tree", "openspiel", "replica", *engine_backends()])]
Decay = Annotated[float, Field(gt=-1, lt=1)]


class InputSettings(Settings):
    """These settings are resolved first, because the defaults of the others depend on them."""

    observations: bool = False
    """If true, networks read observations even in a game that has information states.

    It cannot go with a game's own engine, which has its own inputs. See docs/observations.md.
    """
    recall: Annotated[list[Decay], Field(max_length=8)] | None = None
    """Networks that read observations also get a moving average of the past for each decay here.

    The list has at most 8 decays, each between −1 and 1. For the defaults, see
    docs/observations.md#the-summary.
    """
