"""Limit poker in which a stack can run out. OpenSpiel's `universal_poker` ignores limit stacks.

This game plays `universal_poker` with the same moves, and changes two rules. Nobody may raise once
the bet has reached the smaller stack, and nobody wins or loses more than that stack. After an
all-in, both players check through the remaining rounds.
"""

import math
from typing import Any

import numpy as np
import pyspiel

NAME = "limit_poker_with_stacks"
_RAISE = 2

UNIVERSAL_POKER = next(
    game for game in pyspiel.registered_games() if game.short_name == "universal_poker"
)
_TYPE = pyspiel.GameType(
    short_name=NAME,
    long_name="Limit poker with stacks",
    dynamics=UNIVERSAL_POKER.dynamics,
    chance_mode=UNIVERSAL_POKER.chance_mode,
    information=UNIVERSAL_POKER.information,
    utility=UNIVERSAL_POKER.utility,
    reward_model=UNIVERSAL_POKER.reward_model,
    max_num_players=2,
    min_num_players=2,
    provides_information_state_string=True,
    provides_information_state_tensor=True,
    provides_observation_string=False,
    provides_observation_tensor=False,
    parameter_specification=UNIVERSAL_POKER.parameter_specification | {"betting": "limit"},
    default_loadable=False,
)


class LimitPokerWithStacks(pyspiel.Game):  # type: ignore[misc]
    def __init__(self, parameters: dict[str, Any]) -> None:
        parameters = _TYPE.parameter_specification | parameters
        self.without_stacks = inner = pyspiel.load_game("universal_poker", parameters)
        self.stack = min(map(int, parameters["stack"].split()))
        self.big_blind = max(map(int, parameters["blind"].split()))
        self.raise_sizes = [int(size) for size in parameters["raiseSize"].split()]
        most = min(inner.max_utility(), self.stack)
        info = pyspiel.GameInfo(
            num_distinct_actions=inner.num_distinct_actions(),
            max_chance_outcomes=inner.max_chance_outcomes(),
            num_players=inner.num_players(),
            min_utility=-most,
            max_utility=most,
            utility_sum=0.0,
            max_game_length=inner.max_game_length(),
        )
        super().__init__(_TYPE, info, parameters)

    def new_initial_state(self) -> "_State":
        return _State(self)

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> "_Observer":
        return _Observer(self.without_stacks.information_state_tensor_size())


class _Copied:
    """Holds an OpenSpiel state, so that a deep copy clones it.

    OpenSpiel clones a Python state by a deep copy, which would otherwise replay the inner state.
    """

    def __init__(self, state: pyspiel.State) -> None:
        self.state = state

    def __deepcopy__(self, memo: Any) -> "_Copied":
        return _Copied(self.state.clone())


class _State(pyspiel.State):  # type: ignore[misc]
    def __init__(self, game: LimitPokerWithStacks) -> None:
        super().__init__(game)
        self.inner = _Copied(game.without_stacks.new_initial_state())
        self._bet, self._round, self._moves_in_round = game.big_blind, 0, 0

    def current_player(self) -> int:
        return int(self.inner.state.current_player())

    def is_terminal(self) -> bool:
        return bool(self.inner.state.is_terminal())

    def chance_outcomes(self) -> list[tuple[int, float]]:
        return list(self.inner.state.chance_outcomes())

    def _legal_actions(self, player: int) -> list[int]:
        is_all_in = self._bet >= self.get_game().stack and player >= 0
        return [a for a in self.inner.state.legal_actions() if not (is_all_in and a == _RAISE)]

    def _apply_action(self, action: int) -> None:
        if self.current_player() >= 0:
            self._moves_in_round += 1
            if action == _RAISE:
                self._bet += self.get_game().raise_sizes[self._round]
            elif self._moves_in_round > 1:
                self._round, self._moves_in_round = self._round + 1, 0
        self.inner.state.apply_action(action)

    def _action_to_string(self, player: int, action: int) -> str:
        return str(self.inner.state.action_to_string(player, action))

    def returns(self) -> list[float]:
        stack = self.get_game().stack
        return [math.copysign(min(abs(won), stack), won) for won in self.inner.state.returns()]

    def __str__(self) -> str:
        return str(self.inner.state)


class _Observer:
    def __init__(self, size: int) -> None:
        self.tensor = np.zeros(size, np.float32)
        self.dict = {"information_state": self.tensor}

    def set_from(self, state: _State, player: int) -> None:
        self.tensor[:] = state.inner.state.information_state_tensor(player)

    def string_from(self, state: _State, player: int) -> str:
        return str(state.inner.state.information_state_string(player))


pyspiel.register_game(_TYPE, LimitPokerWithStacks)
