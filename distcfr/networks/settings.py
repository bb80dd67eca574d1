"""The size of a run's networks, and how one of them is fitted."""

from typing import Annotated, Literal

from pydantic import Field

from distcfr.base.settings import Count, Depth, Fraction, OneOf, Positive, Settings, Steps, Width
from distcfr.networks.registry import NETWORKS, PERCEPTRON

LossName = Literal["squared", "huber", "cross_entropy", "squared_probabilities"]


class NetworkSettings(Settings):
    kind: Annotated[str, OneOf(NETWORKS.names, NETWORKS.advice)] = PERCEPTRON
    """A perceptron, a network that the game's family has, or one that was registered."""
    width: Width
    """Units in each hidden layer."""
    depth: Depth
    """Hidden layers."""


class FitSettings(Settings):
    steps: Steps
    """Gradient steps in each fit."""
    batch_size: Annotated[Count, Field(le=10**7)]
    """Rows in each step, over all learners. A memory with fewer is used whole."""
    optimizer: Literal["soap", "adam", "sgd"] = "soap"
    """SOAP is Adam in a basis that decorrelates each layer's gradient. It needs far fewer steps."""
    learning_rate: Positive
    """The step size at the start of a fit."""
    anneal: bool = True
    """Whether the step size falls linearly to 0 in each fit."""
    clip_norm: Positive | None = None
    """The largest norm of a gradient; null for no clipping."""
    merge_repeats: bool = True
    """Whether the rows fetched from a reservoir or ring are merged by information set."""
    weight_power: Fraction = 0.5
    """A merged row's weight is raised to this power, to help rare information sets. 1 is exact."""
    precision: Literal["auto", "float32", "bfloat16"] = "auto"
    """Of the hidden layers' products. auto is bfloat16 where the device gains from it."""
