"""The base classes of distcfr's policies: OpenSpiel policies that can also fill a whole table."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from distcfr.base.arrays import Array
from distcfr.base.devices import DeviceArray
from distcfr.base.errors import InputError
from distcfr.games.batched.interface import BatchedGame, Level
from distcfr.games.compiled.tree import Tree
from distcfr.games.encoding import Encoding, features_of
from distcfr.games.game import open_game
from distcfr.games.rules import Rules
from distcfr.public_tree.stage import Stage

Agent = Callable[[Mapping[Hashable, pyspiel.State]], dict[Hashable, dict[int, float]]]
"""A function from named games in progress to the probabilities of the next move in each."""

BatchStrategy = Callable[[int, Array, Array], Array]
"""Maps a player, information-state tensors [N, size] and legal actions to strategies [N, A]."""


class SavedPolicy(Policy, ABC):  # type: ignore[misc]
    kind: ClassVar[str]
    """The name of this class in a policy file."""
    games_at_once = 10_000
    """The number of deals that a match should ask this policy about at once."""
    decides_in_batches = False
    """This is true if `decide_all` is much faster than asking about one state at a time."""
    iteration: int | None = None
    """The iteration of the run that made this policy, if it was read from a file that says so."""

    def __init__(self, rules: Rules) -> None:
        super().__init__(rules.game, [0, 1])
        self.rules = rules

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles what a policy file holds, because OpenSpiel's observers cannot be pickled."""
        return partial(type(self), **self.contents()), (self.rules,)

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        """Returns the probability of each legal action, or {} if that player is not to act."""
        if state.is_simultaneous_node():
            raise InputError("This policy plays the game in turns: use states of `policy.game`.")
        player = state.current_player()
        if player < 0 or player_id not in (None, player):
            return {}
        actions = sorted(state.legal_actions())
        return dict(zip(actions, self.decide(state, player, actions).tolist(), strict=True))

    def decide_all(self, states: Sequence[pyspiel.State], player: int) -> list[dict[int, float]]:
        """Returns `action_probabilities` for each state. `player` must be to act in all."""
        return [self.action_probabilities(state) for state in states]

    def batch_probabilities(self, player: int, tensors: Array, legal: Array) -> Array:
        """Returns the action probabilities at N decisions of `player`, as [N, actions] float64.

        `tensors` [N, size] are OpenSpiel's information-state tensors, and `legal` [N, actions] is
        a boolean mask.
        """
        tensors, legal = checked_batch(self.rules, player, tensors, legal)
        return self.at_tensors(player, tensors, legal) if len(legal) else np.zeros(legal.shape)

    def at_tensors(self, player: int, tensors: Array, legal: Array) -> Array:
        """Does the work of `batch_probabilities`, for arguments that are known to be valid."""
        return self._table_by_tensor(player, tensors, legal)

    def components(self) -> list[tuple[float, BatchStrategy]]:
        """Returns the policy as a mixture of strategies, with shares that add up to 1.

        Drawing one strategy by its share, and following it for a whole game, plays this policy.
        """
        return [(1.0, self.at_tensors)]

    @cached_property
    def _table_by_tensor(self) -> "TableByTensor":
        purpose = f"batch_probabilities of a '{self.kind}' policy"
        tree = open_game(self.rules).require_tree(purpose, "Use action_probabilities.")
        return TableByTensor(self.rules, tree, self.table(tree))

    @abstractmethod
    def decide(self, state: pyspiel.State, player: int, actions: list[int]) -> Array:
        """Returns the probabilities of the legal `actions` of `player`, who acts in `state`."""

    @abstractmethod
    def table(self, tree: Tree) -> Array:
        """Returns the action probabilities at every information set, as [I, A] float64."""

    @abstractmethod
    def contents(self) -> dict[str, Any]:
        """Returns the constructor's arguments, other than the rules, that rebuild this policy."""


class EnginePolicy(SavedPolicy):
    """A policy that can also play on its game's engine, and answer for whole ranges at once."""

    is_quick = True
    """This is true if answering for whole ranges is cheap enough for every evaluation of a run."""
    answers_on_a_gpu = False
    """This is true if `stage_strategy` does its work on the stage's device, and not on the host."""
    has_saved_values = False
    """This is true if `values_after_deal` spares self-play the last stage of the game."""
    solvers_values: Array | None = None
    """What `best_responses_and_value` would return, if the solver that made this object knew it."""

    def __init__(self, rules: Rules) -> None:
        super().__init__(rules)
        if rules.engine is None:
            raise InputError(f"A '{self.kind}' policy needs an engine, and {rules.name} has none.")
        self.engine = rules.engine

    @abstractmethod
    def on_engine(self, game: BatchedGame, level: Level, rows: Array) -> Array:
        """Returns the strategies [rows, A] at some rows of a level of the engine's batched game."""

    @abstractmethod
    def stage_strategy(self, stage: Stage, player: int) -> DeviceArray:
        """Returns the strategy [B, N, H] in a stage of the public tree, on the stage's device."""

    def values_after_deal(self, stage: Stage, opponent_reach: DeviceArray) -> DeviceArray | None:
        """Returns self-play's values at the deal nodes of a stage, if they were saved.

        Both arrays are [2, B, deal nodes, H]. At each node the reach must be the policy's own, on
        any scale.
        """
        return None


class SearchingPolicy(SavedPolicy):
    """A policy that plays by searching. Its action probabilities only represent that play."""

    is_sampled: bool
    """This is true if the probabilities are a mean of sampled searches.

    Such a mean is more exploitable than the play itself.
    """
    wants_aivat = False
    """This is true if the policy takes so long over a hand that AIVAT adds almost no time."""

    @abstractmethod
    def agent(self, rng: np.random.Generator) -> Agent: ...

    @abstractmethod
    def subsampled(self) -> "SearchingPolicy":
        """Returns a copy that averages few samples, or this policy if it already has few."""


class UniformPolicy(SavedPolicy):
    """The policy that gives every legal action the same probability."""

    kind = "uniform"

    def decide(self, state: pyspiel.State, player: int, actions: list[int]) -> Array:
        return np.full(len(actions), 1 / len(actions))

    def table(self, tree: Tree) -> Array:
        return np.asarray(tree.legal / tree.legal.sum(axis=1, keepdims=True))

    def at_tensors(self, player: int, tensors: Array, legal: Array) -> Array:
        return np.asarray(legal / legal.sum(axis=1, keepdims=True))

    def contents(self) -> dict[str, Any]:
        return {}


def checked_batch(rules: Rules, player: Any, tensors: Any, legal: Any) -> tuple[Array, Array]:
    """Checks the arguments, and returns the tensors as float32 and the mask as booleans."""
    if not rules.game.get_type().provides_information_state_tensor:
        raise InputError(f"{rules.name} has no information-state tensor. Use action_probabilities.")
    if not (isinstance(player, int | np.integer) and player in (0, 1)):
        raise InputError(f"The player must be 0 or 1, not {player!r}.")
    tensors, legal = np.asarray(tensors, np.float32), np.asarray(legal)
    size, actions = rules.game.information_state_tensor_size(), rules.game.num_distinct_actions()
    if tensors.shape[1:] != (size,) or legal.shape != (len(tensors), actions):
        raise InputError(
            f"{rules.name} needs tensors of shape [N, {size}] and a mask of shape [N, {actions}], "
            f"not {list(tensors.shape)} and {list(legal.shape)}."
        )
    if legal.dtype != bool and not np.isin(legal, (0, 1)).all():
        raise InputError("`legal` must be a mask of true and false, not a list of actions.")
    if not np.isfinite(tensors).all():
        raise InputError("The tensors hold NaN or an infinite value.")
    if len(stuck := np.flatnonzero(~legal.any(axis=1))):
        raise InputError(f"Row {stuck[0]} of `legal` has no legal action.")
    return tensors, np.ascontiguousarray(legal, bool)


def require_distinct_tensors(rules: Rules, encoding: Encoding) -> None:
    if encoding.fingerprint:
        raise InputError(
            f"The tensors of {rules.name} do not tell its information sets apart, and this policy "
            "does. Use action_probabilities."
        )


class TableByTensor:
    """A policy's table, with its rows found by their tensors."""

    def __init__(self, rules: Rules, tree: Tree, table: Array) -> None:
        require_distinct_tensors(rules, tree.encoding)
        self._name, self._table, self._legal = rules.name, table, tree.legal
        self._infosets = {
            (player, tree.features[infoset].tobytes()): infoset
            for player in (0, 1)
            for infoset in range(tree.first_infoset[player], tree.first_infoset[player + 1])
        }

    def __call__(self, player: int, tensors: Array, legal: Array) -> Array:
        keys = ((player, features.tobytes()) for features in features_of(tensors))
        infosets = np.array([self._infosets.get(key, -1) for key in keys], int)
        is_wrong = (infosets < 0) | (self._legal[infosets] != legal).any(axis=1)
        if is_wrong.any():
            raise no_such_decision(self._name, player, int(is_wrong.argmax()))
        return np.asarray(self._table[infosets])


def no_such_decision(game: str, player: int, row: int) -> InputError:
    return InputError(
        f"Player {player} has no decision in {game} with the tensor and the legal actions of "
        f"row {row}."
    )
