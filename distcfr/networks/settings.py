"""The size of a run's networks, and how one of them is fitted."""

from typing import Annotated, Literal

from pydantic import Field

from distcfr.base.settings import Count, Depth, Fraction, OneOf, Positive, Settings, Steps, Width
from distcfr.networks.optimizers import OPTIMIZERS
from distcfr.networks.registry import NETWORKS, PERCEPTRON

LossName = Literal["squared", "huber", "cross_entropy", "squared_probabilities"]


class NetworkSettings(Settings):
    kind: Annotated[str, OneOf(NETWORKS.names, NETWORKS.advice, NETWORKS.find)] = PERCEPTRON
    """The networks have the architecture of this name.

    `perceptron` has ReLU units and `perceptron_tanh` has tanh units. An engine may add `embedding`,
    the network of the Deep CFR paper. For your own, give `FILE.py:NAME`. See
    docs/extending.md#a-network.
    """
    width: Width
    """Each hidden layer has this many units.

    The default is 64 in a game that compiles, and 128 in a larger game and on a game's own engine,
    where `embedding` has 64. For `rebel` it is 64, or 128 when it searches round by round.
    """
    depth: Depth
    """Each network has this many hidden layers.

    For `rebel` the default is 3, or 2 when it searches round by round.
    """


class FitSettings(Settings):
    steps: Steps
    """Each fit of the network takes this many gradient steps.

    The default is at most 200 for a network that goes on from its last fit, and 1,000 to 6,000 for
    an average network that is fitted from new weights.
    """
    batch_size: Annotated[Count, Field(le=10**7)]
    """Each gradient step reads this many rows, over all learners.

    A memory that has fewer rows is used whole.
    """
    optimizer: Annotated[str, OneOf(OPTIMIZERS.names, OPTIMIZERS.advice, OPTIMIZERS.find)] = "soap"
    """The optimizer is `soap`, `adam`, `sgd`, or your own (docs/extending.md#an-optimizer).

    SOAP is Adam in a rotated basis that decorrelates each layer's gradient, and it needs far fewer
    steps. It does not rotate a side of a layer that is longer than 1,024.
    """
    learning_rate: Positive
    """Each fit starts at this learning rate."""
    anneal: bool = True
    """If true, the learning rate falls linearly to 0 in each fit.

    It is true by default unless a fit is one of many small ones.
    """
    clip_norm: Positive | None = None
    """A gradient is scaled down to this norm if it is larger.

    With `null`, gradients are not clipped.
    """
    merge_repeats: bool = True
    """If true, rows of the same information set are merged into one before a step.

    This applies to the rows that a fit fetches from a reservoir or ring, a block at a time. Under
    range sampling, whose rows seldom repeat, the default for `average` is false.
    """
    weight_power: Fraction = 0.5
    """A merged row's weight is raised to this power.

    A power of 1 gives the exact loss, and a lower one gives rare information sets more weight.
    """
    precision: Literal["auto", "float32", "bfloat16"] = "auto"
    """The hidden layers multiply in `float32` or `bfloat16`.

    `auto` is bfloat16 on a GPU that has it, and for large steps on a CPU with AVX-512 BF16. When
    `rebel` searches round by round, the default for `value` is `float32`.
    """
