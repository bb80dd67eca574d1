"""A compiled tree that stands in for a game which cannot be loaded again by its name.

A matrix from `pyspiel.create_matrix_game` is such a game. Its policy carries the tree, and workers
receive the tree, so that neither needs the object that the user made.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.games.compiled.tree import CHANCE, TERMINAL, Tree

_Type = pyspiel.GameType


@dataclass(frozen=True, eq=False)
class StoredRules:
    """A compiled tree, with the other facts that are needed to rebuild its OpenSpiel game."""

    identity: str
    tree: Tree
    tensors: Array
    """[I, size] the information-state tensors, before they became features."""
    action_names: list[list[str]]
    """The names of the legal actions at each information set."""
    payoff_sum: float
    limits: dict[str, Any]
    """The bounds on payoffs and on the numbers of moves that the game declares."""

    @classmethod
    def of(cls, identity: str, game: pyspiel.Game, tree: Tree) -> "StoredRules":
        tensors = np.zeros((tree.num_infosets, tree.encoding.tensor_size), np.float32)
        action_names: list[list[str]] = [[]] * tree.num_infosets
        for infoset, state in tree.states(game, tree.example_nodes):
            player = state.current_player()
            if tensors.shape[1]:
                tensors[infoset] = state.information_state_tensor(player)
            legal = sorted(state.legal_actions())
            action_names[infoset] = [state.action_to_string(player, action) for action in legal]
        ending = tree.replay(game, int(np.argmax(tree.nodes.player == TERMINAL)))
        limits = {
            "min_utility": game.min_utility(),
            "max_utility": game.max_utility(),
            "max_game_length": game.max_game_length(),
            "max_chance_outcomes": game.max_chance_outcomes(),
            "max_chance_nodes": game.max_chance_nodes_in_history(),
        }
        return cls(identity, tree, tensors, action_names, sum(ending.returns()), limits)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "StoredRules":
        typed: dict[str, Any] = {"tree": Tree.from_record(record["tree"])}
        return cls(**record | typed)

    def record(self) -> dict[str, Any]:
        return vars(self) | {"tree": self.tree.record()}


class StoredGame(pyspiel.Game):  # type: ignore[misc]
    """A turn-based OpenSpiel game with the stored game's actions and information states."""

    def __init__(self, stored: StoredRules) -> None:
        self.stored, limits = stored, dict(stored.limits)
        self._max_chance_nodes = limits.pop("max_chance_nodes")
        has_chance = bool((stored.tree.nodes.player == CHANCE).any())
        game_type = _Type(
            short_name="stored_game",
            long_name=f"A stored copy of {stored.identity}",
            dynamics=_Type.Dynamics.SEQUENTIAL,
            chance_mode=(
                _Type.ChanceMode.EXPLICIT_STOCHASTIC
                if has_chance
                else _Type.ChanceMode.DETERMINISTIC
            ),
            information=_Type.Information.IMPERFECT_INFORMATION,
            utility=_Type.Utility.CONSTANT_SUM if stored.payoff_sum else _Type.Utility.ZERO_SUM,
            reward_model=_Type.RewardModel.TERMINAL,
            max_num_players=2,
            min_num_players=2,
            provides_information_state_string=True,
            provides_information_state_tensor=stored.tensors.shape[1] > 0,
            provides_observation_string=False,
            provides_observation_tensor=False,
        )
        info = pyspiel.GameInfo(
            num_distinct_actions=stored.tree.legal.shape[1],
            num_players=2,
            utility_sum=stored.payoff_sum,
            **limits,
        )
        super().__init__(game_type, info, {})

    def new_initial_state(self) -> "_State":
        return _State(self)

    def max_chance_nodes_in_history(self) -> int:
        return int(self._max_chance_nodes)

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> "_Observer":
        return _Observer(self.stored)


class _State(pyspiel.State):  # type: ignore[misc]
    def __init__(self, game: StoredGame) -> None:
        super().__init__(game)
        self.node = 0

    @property
    def _stored(self) -> StoredRules:
        stored: StoredRules = self.get_game().stored
        return stored

    @property
    def _children(self) -> slice:
        nodes = self._stored.tree.nodes
        first = int(nodes.first_child[self.node])
        return slice(first, first + int(nodes.child_count[self.node]))

    def current_player(self) -> int:
        return int(self._stored.tree.nodes.player[self.node])

    def is_terminal(self) -> bool:
        return self.current_player() == TERMINAL

    def _legal_actions(self, player: int) -> list[int]:
        return list(self._stored.tree.nodes.action[self._children].tolist())

    def chance_outcomes(self) -> list[tuple[int, float]]:
        probabilities = self._stored.tree.nodes.probability[self._children].tolist()
        return list(zip(self._legal_actions(CHANCE), probabilities, strict=True))

    def _apply_action(self, action: int) -> None:
        self.node = self._children.start + self._legal_actions(self.current_player()).index(action)

    def _action_to_string(self, player: int, action: int) -> str:
        infoset, legal = self._stored.tree.nodes.infoset[self.node], self._legal_actions(player)
        is_named = infoset >= 0 and action in legal
        return self._stored.action_names[infoset][legal.index(action)] if is_named else str(action)

    def returns(self) -> list[float]:
        lead = float(self._stored.tree.nodes.payoff[self.node])
        half = self._stored.payoff_sum / 2 if self.is_terminal() else 0.0
        return [half + lead, half - lead]

    def __str__(self) -> str:
        return f"Moves: {self.history()}"


class _Observer:
    """An observer of information states, which also accepts the original game's states.

    A player who is not to act observes nothing.
    """

    def __init__(self, stored: StoredRules) -> None:
        self._stored = stored
        self.tensor = np.zeros(stored.tensors.shape[1], np.float32)
        self.dict = {"information_state": self.tensor}

    def set_from(self, state: pyspiel.State, player: int) -> None:
        name = state.information_state_string(player)
        infoset = self._stored.tree.infoset_numbers.get((player, name))
        self.tensor[:] = 0 if infoset is None else self._stored.tensors[infoset]

    def string_from(self, state: _State, player: int) -> str:
        tree = self._stored.tree
        is_acting = player == state.current_player()
        return tree.names[tree.nodes.infoset[state.node]] if is_acting else ""
