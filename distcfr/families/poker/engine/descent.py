"""The gradient of a hold'em policy's value against a responder, for exploitability descent.

The responder plays a best response to the policy within each round, as the hybrid agent of CFR-BR
does in the last (Johanson et al. 2012, "Finding Optimal Abstract Strategies in Extensive-Form
Games"). Where a round ends before the game does, a hand is worth its check-down value against the
policy's range there, plus a *premium* that a network has learned: what the later betting adds, as a
share of the stake. So the responder sees at once how a step has changed the policy's ranges.

The policy's own value at the end of a round is likewise its check-down value, plus what the walk of
the next round adds to the check-down value there. That removes most of the luck of the next card,
and lets the walk go on in only a few of the next round's blocks.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import Device, DeviceArray, device_of
from distcfr.families.poker.engine.dealt_rounds import DealtRound
from distcfr.families.poker.engine.round_blocks import RoundBlocks, round_blocks
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.public_tree.ops import HEDGE_RATE
from distcfr.sampling.ranges import Descent, rows_at

_LEAST_RESPONDERS_REACH = 0.01
"""A line that the responder avoids is still walked at times, so that its premium is learned."""


class Rows(NamedTuple):
    """The gradient of one player's objective by a network's outputs, in one round."""

    keys: DeviceArray
    """[B, blocks, H, key bytes]"""
    gradient: DeviceArray
    """[B, blocks, H, A × heads], whose mean over the boards estimates the gradient."""


class _Entry(NamedTuple):
    """How the walk comes to the blocks of a round."""

    tree: RoundBlocks
    reach: Sequence[DeviceArray]
    """[B, roots, H] for each seat."""
    weights: Array
    """[blocks] one over the probability that the walk comes to each block."""
    leaves: DeviceArray = None
    """[roots] the place of each root among the leaves of the round before."""
    root_weights: DeviceArray = None
    """[roots, 1] one over the probability that the walk goes on to each root from there."""

    def as_rows(self, by_output: DeviceArray) -> DeviceArray:
        """Turns [B, outputs, H] into rows, which also stand for the blocks that are not walked."""
        rows = self.tree.as_rows(by_output)
        rows *= self.tree.device.put(np.float32(self.weights[:, None, None]))
        return rows


class _Play(NamedTuple):
    """A round after the way down. Its arrays are [B, N, H]."""

    entry: _Entry
    dealt: DealtRound
    keys: Sequence[DeviceArray]
    """[B, blocks, H, key bytes] for each seat."""
    policy: DeviceArray
    reach: Sequence[DeviceArray]
    """Each seat's reach."""
    premiums: DeviceArray
    """[B, leaves, H] the premiums that the responder's network predicts."""
    at_roots: Sequence[DeviceArray]
    """[B, roots, H] the mass that the responder's hands meet, and their premium times that mass."""


class Meeting:
    """One seat of the policy against a responder in the other.

    In each round the walk takes at most `most_blocks` blocks, which are the same on all boards.
    """

    def __init__(
        self, holdem: Holdem, device: Device, descent: Descent, player: int, most_blocks: int
    ) -> None:
        self._holdem, self._device, self._descent = holdem, device, descent
        self._player, self._responder, self._most_blocks = player, 1 - player, most_blocks
        self.cells = 0
        """The nodes times hands that have been walked."""

    def gradients(
        self, rounds: Sequence[DealtRound], rng: np.random.Generator
    ) -> tuple[list[Rows], list[Rows]]:
        """Returns the rows of the policy's network, and those of the responder's."""
        first_reach = [priors[:, None] for priors in rounds[0].priors]
        first = _Entry(round_blocks(self._holdem, self._device, (0,)), first_reach, np.ones(1))
        plays = [self._play(first, rounds[0])]
        while len(plays[-1].entry.tree.leaf_states):
            dealt = rounds[len(plays)]
            plays.append(self._play(self._enter(plays[-1], dealt, rng), dealt))
        return self._policy_rows(plays), list(map(self._responder_rows, plays, plays[1:]))

    def _play(self, entry: _Entry, dealt: DealtRound) -> _Play:
        """Finds the responder's strategy in a round, and carries both players' reach through it."""
        tree, player, responder = entry.tree, self._player, self._responder
        keys = tree.keys(0, dealt), tree.keys(1, dealt)
        policy = tree.as_table(player, rows_at(self._descent.policy_at, player, keys[player]))
        reach = {player: self._reach(entry, player, policy)}

        values, premiums = tree.checked_down(responder, dealt, reach[player]), None
        if len(tree.leaf_states):
            outputs = tree.by_output(rows_at(self._descent.premiums_at, responder, keys[responder]))
            premiums = outputs[:, tree.leaf_outputs]
            masses = dealt.masses(responder, reach[player][:, tree.leaves])
            values[:, tree.leaves] += premiums * masses * tree.stakes[tree.leaves]
        tree.ops.back_up(responder, None, values)
        gains = values[:, tree.roots] / tree.stakes[tree.roots]
        gains -= dealt.net_wins(responder, entry.reach[player])
        at_roots = dealt.masses(responder, entry.reach[player]), gains

        # With these for its variances, Hedge is a softmax of the values at the given temperature.
        response, variances = (self._device.xp.empty_like(values) for _ in range(2))
        temperatures = _in_all(reach[player]) * tree.stakes * self._descent.temperature
        variances[:] = (HEDGE_RATE * temperatures) ** 2
        tree.ops.hedge(responder, values, variances, response)
        reach[responder] = self._reach(entry, responder, response)
        self.cells += 2 * int(np.prod(values.shape))
        return _Play(entry, dealt, keys, policy, (reach[0], reach[1]), premiums, at_roots)

    def _reach(self, entry: _Entry, seat: int, strategy: DeviceArray) -> DeviceArray:
        reach = self._device.empty(strategy.shape, np.float32)
        reach[:, entry.tree.roots] = entry.reach[seat]
        entry.tree.ops.reach(seat, strategy, reach)
        return reach

    def _enter(self, before: _Play, dealt: DealtRound, rng: np.random.Generator) -> _Entry:
        """Chooses the blocks of the next round, mostly among those that both players come to."""
        betting, device, last = self._holdem.betting, self._device, before.entry.tree
        reach = [own[:, last.leaves] for own in before.reach]
        blocks, block_of_leaf = np.unique(betting.block_of(last.leaf_states), return_inverse=True)
        odds, is_chosen = np.ones(len(blocks)), np.ones(len(blocks), bool)
        if len(blocks) > self._most_blocks:
            masses = [device.get(own.sum(2).mean(0)) for own in reach]
            at_stake = betting.stakes[last.leaf_states, 0] * masses[self._player]
            at_stake *= masses[self._responder] + _LEAST_RESPONDERS_REACH
            odds = odds_of_choosing(np.bincount(block_of_leaf, at_stake) ** 0.5, self._most_blocks)
            is_chosen = np.diff(np.floor(np.r_[0, odds.cumsum()] + rng.random())) > 0
        tree = round_blocks(self._holdem, device, tuple(blocks[is_chosen].tolist()))
        leaves = last.leaf_states.searchsorted(tree.root_states)
        earlier_blocks = last.blocks.searchsorted(betting.block_of(betting.context[tree.blocks]))
        on_device = device.put(leaves)
        return _Entry(
            tree,
            [dealt.reach_from_before(seat, reach[seat][:, on_device]) for seat in (0, 1)],
            before.entry.weights[earlier_blocks] / odds[is_chosen],
            on_device,
            device.put(np.float32(1 / odds[block_of_leaf[leaves], None])),
        )

    def _policy_rows(self, plays: list[_Play]) -> list[Rows]:
        """Carries the policy's values up from the last round, and differentiates them."""
        player, responder, rows, from_later = self._player, self._responder, [], None
        for play in reversed(plays):
            entry, dealt, tree = play.entry, play.dealt, play.entry.tree
            values = tree.checked_down(player, dealt, play.reach[responder])
            if from_later is not None:
                leaves, gains = from_later
                values[:, tree.leaves[leaves]] += gains
            tree.ops.back_up(player, play.policy, values)
            rows.append(Rows(play.keys[player], entry.as_rows(self._by_logits(play, values))))
            if entry.leaves is not None:
                net_wins = dealt.net_wins(player, entry.reach[responder])
                gains = values[:, tree.roots] - net_wins * tree.stakes[tree.roots]
                gains *= entry.root_weights
                from_later = entry.leaves, dealt.values_for_before(player, gains)
        return rows[::-1]

    def _by_logits(self, play: _Play, values: DeviceArray) -> DeviceArray:
        """Returns the gradient [B, outputs, H] of the policy's value and barrier by its logits.

        With the player's own reach π, ∂v / ∂logit(n, a) = π(n·a) × (v(n·a) − v(n)). A barrier of
        b Σ log σ(n·a) over k actions adds b × (π(n) − k π(n·a)).
        """
        tree, player, reach = play.entry.tree, self._player, play.reach[self._player]
        at_decisions = functools.partial(tree.at_decisions, player)
        barriers = _in_all(play.reach[self._responder]) * self._descent.barrier
        before = at_decisions(values) + at_decisions(barriers * tree.choices)
        gradient = tree.after_moves(player, values)
        by_head = gradient.reshape(*before.shape[:2], -1, *before.shape[3:])  # This is a view.
        by_head -= before
        gradient *= tree.after_moves(player, reach)
        by_head += at_decisions(reach) * at_decisions(barriers)
        gradient *= tree.is_move[player]
        return gradient

    def _responder_rows(self, play: _Play, later: _Play) -> Rows:
        """Moves the premiums at a round's leaves towards those found in the round that follows."""
        responder, tree, leaves = self._responder, play.entry.tree, later.entry.leaves
        masses, gains = (
            later.dealt.values_for_before(responder, x * later.entry.root_weights)
            for x in later.at_roots
        )
        errors = (gains - masses * play.premiums[:, leaves]) * play.dealt.priors[responder][:, None]
        betting = self._holdem.betting
        outputs = len(tree.blocks) * betting.num_actions * betting.heads
        gradient = self._device.zeros((len(errors), outputs, errors.shape[2]), np.float32)
        gradient[:, tree.leaf_outputs[leaves]] = errors
        return Rows(play.keys[responder], play.entry.as_rows(gradient))


def _in_all(reach: DeviceArray) -> DeviceArray:
    """Returns [B, N, 1] the sum of a player's reach over their hands."""
    return device_of(reach).xp.einsum("bnh->bn", reach)[..., None]


def odds_of_choosing(importance: Array, count: int) -> Array:
    """Returns probabilities that add up to `count`, in proportion to `importance` but at most 1."""
    importance = importance + np.finfo(np.float32).tiny
    tails = np.sort(importance).cumsum()[::-1][:count]
    return np.asarray(np.minimum(importance * ((count - np.arange(count)) / tails).max(), 1))
