"""What the core knows of range sampling, and two ways to make its samples go further.

Range sampling draws the chance events that both players see, and walks the public tree for many
hands at once. A game's engine does that, as a `RangeGame`.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np
import torch

from distcfr.base.devices import Device, DeviceArray, device_of
from distcfr.games.batched.interface import BatchedGame
from distcfr.sampling.traversal import Traversals, Visits

_RELATIVE_RIDGE = 1e-3
_ABSOLUTE_RIDGE = 1e-3
"""The ridge terms keep the coefficients from becoming huge when there are few rows."""

_TINY = 1e-30
_GOLDEN_RATIO = (1 + 5**0.5) / 2


MOST_BOARDS_ON_THE_HOST = 32
"""On a CPU, range sampling walks a larger chunk in pieces of this many boards."""
MOST_DESCENT_BOARDS_ON_THE_HOST = 8
"""The same in exploitability descent, which walks both players and keeps more arrays."""


class Gradients(NamedTuple):
    """Each player's rows for exploitability descent, from play between a policy and responders."""

    policy: Mapping[int, Visits]
    """The gradient of the player's value by their logits."""
    responders: Mapping[int, Visits]
    """For the responder in that player's seat, the errors of its network: target less output."""
    nodes: int


StrategyAt = Callable[[int, DeviceArray], DeviceArray]
"""A function from a player and information sets' keys to their strategies, on one device."""


def rows_at(strategy_at: StrategyAt, player: int, keys: DeviceArray) -> DeviceArray:
    """Applies `strategy_at` to `keys` [..., key bytes] with any leading axes."""
    return strategy_at(player, keys.reshape(-1, keys.shape[-1])).reshape(*keys.shape[:-1], -1)


class Descent(NamedTuple):
    """The networks of one step of exploitability descent, and how much that step is smoothed."""

    policy_at: StrategyAt
    premiums_at: StrategyAt
    """The outputs of the responders' networks, which value the rounds that are still to come."""
    temperature: float
    """The responder plays a softmax of its values, with this share of the stake as their unit."""
    barrier: float
    """At a decision, the policy earns this payoff times Σ log σ(a).

    Without that barrier a probability that has come near 0 has no gradient, and cannot come back.
    With deep stacks the policy would keep to the first safe plan that it finds: fold or go all-in.
    """


class RangeSample(NamedTuple):
    """How many boards and hands range sampling draws, and on which device it works."""

    device: Device
    boards: int
    hands: int
    """The number of hands for each player on a board."""
    rng: np.random.Generator


class RangeGame(BatchedGame, Protocol):
    """The methods that an engine's batched game has under `sampler.kind=range`."""

    def traverse_ranges(
        self, strategy_at: StrategyAt, player: int, sample: RangeSample
    ) -> Traversals:
        """Samples the public cards, and walks the public tree for a sample of hands on each."""

    def sample_gradients(self, descent: Descent, sample: RangeSample) -> Gradients:
        """Samples the public cards and hands, and meets each seat of a policy with a responder."""


def subtract_control_variates(values: DeviceArray, variates: DeviceArray) -> DeviceArray:
    """Subtracts from `values` [samples, rows, n] their linear fit to `variates` [samples, rows, K].

    If z is known to have the mean 0, then y − z·β has the mean of y for any fixed β. Least squares
    finds the β that removes the most noise. A β that was fitted to the same sample would bias it,
    so each half of the sample is corrected with the β of the other half. The samples must be
    independent of each other. The rows of one sample need not be.
    """
    if len(values) < 2:
        return values
    # This runs in PyTorch, whose threads we control. NumPy's would spin beside the other workers.
    variate_halves = torch.as_tensor(variates).tensor_split(2)
    value_halves = torch.as_tensor(values).tensor_split(2)
    corrected = []
    for half, other in ((0, 1), (1, 0)):
        inputs, outputs = variate_halves[other].flatten(0, 1), value_halves[other].flatten(0, 1)
        gram = inputs.T @ inputs
        gram.diagonal().mul_(1 + _RELATIVE_RIDGE).add_(_ABSOLUTE_RIDGE)
        coefficients = torch.linalg.solve_ex(gram, inputs.T @ outputs).result
        corrected.append(value_halves[half] - variate_halves[half] @ coefficients)
    joined = torch.cat(corrected)
    return joined if torch.is_tensor(values) else joined.numpy()


def importance_sampled(
    rows: DeviceArray, draws: DeviceArray, always_kept: float = 1
) -> tuple[DeviceArray, DeviceArray]:
    """Drops rows at random, and rescales the others so that their expected sum stays the same.

    Returns `rows` [..., n] divided by their probabilities of being kept, and a mask of the rows
    that the `draws` keep.

    Most rows of a gradient are close to 0, and not worth a learner's time. A row is kept with a
    probability proportional to its norm, and always if that is `always_kept` times the mean norm.
    """
    lengths = device_of(rows).xp.einsum("...n,...n->...", rows, rows) ** 0.5
    probability = (lengths / (always_kept * lengths.mean() + _TINY)).clip(max=1)
    return rows / probability.clip(min=_TINY)[..., None], draws < probability


def even_draws(shape: tuple[int, ...], rng: np.random.Generator, device: Device) -> DeviceArray:
    """Returns uniform numbers in [0, 1) that are spread evenly along the last axis.

    They go round the unit circle in steps of the golden ratio, from a random start. So the host
    draws one number for all of a board's hands, and every device keeps the same rows.
    """
    starts = device.put(rng.random((*shape[:-1], 1), np.float32))
    draws = starts + device.put((np.arange(shape[-1]) * _GOLDEN_RATIO % 1).astype(np.float32))
    return draws - device.xp.floor(draws)
