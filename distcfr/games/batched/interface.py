"""The batched game interface, which advances many states together and samples chance's moves."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.keys import KeyPacking

_GOLDEN_STEP = (5**0.5 - 1) / 2
_MOST_SLOT_BITS = 14


class UniformDraws(NamedTuple):
    """The uniform random numbers from which chance's and the players' moves are sampled."""

    rng: np.random.Generator
    stratified: bool = False
    """If this is true, traversals that are at the same history spread their draws evenly."""

    def draws(self, histories: Array) -> Array:
        """Returns a number in [0, 1) for each row. `histories` [B] names each row's history."""
        if not self.stratified:
            return self.rng.random(len(histories))
        bits = min(len(histories).bit_length(), _MOST_SLOT_BITS)
        return _stratified(histories, self.rng.random(2**bits))


@kernel
def _stratified(histories: Array, phases: Array) -> Array:
    """Returns stratified draws from a golden-ratio sequence for each history.

    The sequence starts at a random phase, which is kept in the slot of `phases` that the history
    hashes to.

    Every draw is uniform whatever came before it, so nothing is biased; but n draws at one history
    miss their proportions by about 1 / n, not 1 / sqrt(n). Histories that share a slot only lose
    some of that gain.
    """
    draws = np.empty(len(histories))
    for row, history in enumerate(histories):
        slot = (history * 0x9E3779B1 >> 16) & (len(phases) - 1)
        draws[row] = phase = phases[slot]
        phases[slot] = phase + _GOLDEN_STEP - (phase + _GOLDEN_STEP >= 1)
    return draws


class Level(NamedTuple):
    """The results of E moves, of which B lead to a decision and the others end the game."""

    payoffs: Array
    """[E] player 0's payoff where the game ended, else 0."""
    live: Array
    """[B] the indices of the moves that led to a decision."""
    states: Any
    """[B] the back end's own record of those decisions."""
    histories: Array
    """[B] integers that are equal for equal histories, and seldom otherwise."""
    players: Array
    """[B] the acting player."""
    keys: Array
    """[B, ...] the acting player's information set, in the compact form that memories store."""
    legal: Array
    """[B, A] bool, the mask of legal actions."""
    nodes: int
    """The number of decision, chance and terminal nodes that were entered."""


class View(Protocol):
    """Turns compact keys into the features that a network reads, at the time they are needed."""

    @property
    def num_actions(self) -> int:
        """The number of a network's outputs for one key."""

    @property
    def num_features(self) -> int: ...

    @property
    def key_bytes(self) -> int: ...

    def decode(self, keys: Array) -> tuple[Array, Array]:
        """Returns the features [B, F] float32 and the legal actions [B, A] bool.

        Where a key stands for several decisions, the legal actions are [B, A, decisions].
        """


class HistoryView(View, Protocol):
    """A view whose keys are whole histories at which a player acts, hidden information included."""

    def keys(self, level: Level) -> Array: ...

    def infosets(self, keys: Array) -> tuple[Array, Array]:
        """Returns the acting player at each history, and the key of their information set."""


class BatchedGame(View, Protocol):
    """Plays many games at once. It is also a `View` whose keys are information sets."""

    first_infoset: tuple[int, int, int] | None
    """If keys are numbers, player p's run from `first_infoset[p]` to `first_infoset[p + 1]`."""
    key_packing: KeyPacking | None
    """How a memory may compress the keys, which hold the features and then the legal actions."""
    holds_gil: bool
    """This is true if the game runs in Python, and so holds the GIL.

    Processes can then share its work, but threads cannot.
    """
    allows_bfloat16: bool
    """This is true if the game is so much faster than the networks that bfloat16 saves time."""

    @property
    def history_view(self) -> HistoryView: ...

    def start(self, count: int, uniforms: UniformDraws) -> Level:
        """Starts `count` new games, and returns their first decisions."""

    def step(self, level: Level, parents: Array, actions: Array, uniforms: UniformDraws) -> Level:
        """Takes `actions[e]` in state `parents[e]`, and returns the next level.

        `parents` must be in ascending order and may repeat. The states of `level` cannot be used
        again.
        """
