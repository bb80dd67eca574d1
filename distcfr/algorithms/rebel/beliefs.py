"""Public belief states, and the rows in which networks read them.

A public belief state is a public state with a probability for each hand of both players. Beliefs
are [B, 2, H]. Under CFR-AVG they are [B, 4, H]: the pair that follows from the average strategies,
and then the pair that follows from the current ones. A network reads a belief state as one row,
with the beliefs first and then the public state's features.
"""

from typing import NamedTuple

import numpy as np

from distcfr.algorithms.rebel.stage import SearchStage
from distcfr.base.arrays import Array
from distcfr.base.devices import DeviceArray, device_of
from distcfr.public_tree.stage import range_ops

_LEAST_MASS = 1e-4
_NOISE_CONCENTRATION = 0.4
"""The Dirichlet parameter of random beliefs. Below 1, a belief has most of its mass on a few hands,
as the beliefs of CFR have.
"""


class Reach(NamedTuple):
    """One player's reach at the nodes of a batch of subgames, as two factors."""

    plan: DeviceArray
    """[N, H] the realization plan: the probability of the player's own moves since the root."""
    at_roots: DeviceArray
    """[B, H] the belief about the player's hand at each subgame's root."""


def normalised(reach: DeviceArray, prior: Array) -> DeviceArray:
    """Turns reach [..., H] into a belief by Bayes' rule, or into the prior where all of it is 0."""
    device = device_of(reach)
    mass = reach.sum(axis=-1, keepdims=True, dtype=device.xp.float64)
    beliefs = device.xp.where(mass > 0, reach / (mass + (mass == 0)), device.put(prior))
    return device.cast(beliefs, np.float32)


def solved_pair(beliefs: Array) -> Array:
    """Returns the beliefs [B, 2, H] that a subgame is solved for: the first pair, if it has two."""
    return np.ascontiguousarray(beliefs[:, :2])


def carried(by_hand: DeviceArray, stage: SearchStage, later_stage: SearchStage) -> DeviceArray:
    """Moves an array [..., H] from a stage's columns to those of a later stage."""
    device = device_of(by_hand)
    return device.take(by_hand, device.put(stage.columns[later_stage.hands]), axis=-1)


def symmetric(stage: SearchStage, by_hand: DeviceArray) -> DeviceArray:
    """Gives each hand the mean of its class, so that a belief keeps its sum.

    A search amplifies small differences, from rounding or from sampled equities, and can play the
    hands of one class quite differently.
    """
    if stage.classes.max() + 1 == stage.num_hands:
        return by_hand
    device = device_of(by_hand)
    means = device.cast(by_hand.reshape(1, -1, stage.num_hands), np.float64)
    range_ops(stage.tree, device).class_means(device.put(stage.classes[None]), means)
    return device.cast(means, np.float32).reshape(by_hand.shape)


def with_noise(
    stage: SearchStage, beliefs: DeviceArray, share: float, rng: np.random.Generator
) -> DeviceArray:
    """Mixes random beliefs into a `share` of `beliefs`. The hands of a class stay equally likely.

    A search is drawn to the beliefs at which the network overestimates its value, and self-play may
    never visit those.
    """
    if not share:
        return beliefs
    device, (count, ranges, _), sizes = (
        device_of(beliefs),
        beliefs.shape,
        np.bincount(stage.classes),
    )
    amounts = (rng.random((count, 1, 1)) < share) * rng.random((count, ranges, 1)) ** 2
    by_class = rng.dirichlet(np.full(len(sizes), _NOISE_CONCENTRATION), (count, ranges))
    random_beliefs = device.put((by_class / sizes).take(stage.classes, axis=2))
    return device.cast(beliefs + device.put(amounts) * (random_beliefs - beliefs), np.float32)


def zero_sum(values: DeviceArray, beliefs: DeviceArray, unblocked: DeviceArray) -> DeviceArray:
    """Shifts both players' values [B, 2, H] so that their expected values add up to 0.

    A counterfactual value grows with the mass of the opponent's range that the hand does not block,
    so each hand's shift is in proportion to that mass, `unblocked`.
    """
    excess, mass = ((x * beliefs).sum((1, 2))[:, None, None] for x in (values, unblocked))
    return values - unblocked * (excess / mass.clip(min=_LEAST_MASS))


def rows_of(features: DeviceArray, beliefs: DeviceArray) -> DeviceArray:
    """Builds a network's input rows from the states' `features` [B, F] and their `beliefs`.

    Beliefs are multiplied by √H, so that a uniform belief has norm 1 whatever H is.
    """
    count, ranges, hands = beliefs.shape
    scaled = beliefs.reshape(count, ranges * hands) * hands**0.5
    return device_of(beliefs).xp.concatenate([scaled, features], axis=1)


def split_rows(rows: DeviceArray, stage: SearchStage) -> tuple[DeviceArray, DeviceArray]:
    """Undoes `rows_of`: returns the features and the beliefs."""
    hands, width = stage.num_hands, rows.shape[1] - stage.features.shape[1]
    beliefs = rows[:, :width].reshape(len(rows), width // hands, hands) / hands**0.5
    return rows[:, width:], beliefs
