"""The batched interface: many states advance together, and chance is resolved on the way."""

from typing import Any, NamedTuple, Protocol

from distcfr.base.arrays import Array
from distcfr.base.key_packing import KeyPacking
from distcfr.games.batched.draws import UniformDraws


class Level(NamedTuple):
    """Where E moves led: B of them to a decision, the others to the end of the game."""

    payoffs: Array
    """[E] player 0's payoff where the game ended, else 0."""
    live: Array
    """[B] which of the moves led to a decision."""
    states: Any
    """[B] the back end's own record of those decisions."""
    histories: Array
    """[B] integers that are equal for equal histories, and seldom otherwise."""
    players: Array
    """[B] who acts."""
    keys: Array
    """[B, ...] the acting player's information set, in the compact form that memories store."""
    legal: Array
    """[B, A] bool."""
    nodes: int
    """Decision, chance and terminal nodes entered."""


class View(Protocol):
    """What a network reads: compact keys, which become features only when they are needed."""

    @property
    def num_actions(self) -> int:
        """A network's outputs for one key."""

    @property
    def num_features(self) -> int: ...

    @property
    def key_bytes(self) -> int: ...

    def decode(self, keys: Array) -> tuple[Array, Array]:
        """The features [B, F] float32 and the legal actions [B, A] bool.

        Where a key stands for several decisions, those are [B, A, decisions].
        """


class HistoryView(View, Protocol):
    """Whole histories at which a player acts, hidden information included."""

    def keys(self, level: Level) -> Array: ...

    def infosets(self, keys: Array) -> tuple[Array, Array]:
        """Who acts at each history, and the key of their information set."""


class BatchedGame(View, Protocol):
    """As a `View`, it is of information sets."""

    first_infoset: tuple[int, int, int] | None
    """If keys are numbers: player p's are from `first_infoset[p]` to `first_infoset[p + 1]`."""
    key_packing: KeyPacking | None
    """How a memory may make keys smaller. After the features come the legal actions' bits."""
    holds_gil: bool
    """Whether it runs in Python, so that only processes can share its work, and not threads."""
    allows_bfloat16: bool
    """Whether it is so much faster than the networks that rounding their arithmetic pays."""

    @property
    def history_view(self) -> HistoryView: ...

    def start(self, count: int, uniforms: UniformDraws) -> Level:
        """The first decisions of `count` new games."""

    def step(self, level: Level, parents: Array, actions: Array, uniforms: UniformDraws) -> Level:
        """Takes `actions[e]` in state `parents[e]`. Parents ascend, may repeat, and are used up."""
