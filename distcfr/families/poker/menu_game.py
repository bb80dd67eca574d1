"""No-limit hold'em with a menu of sizes, whole or from a spot, as two games of OpenSpiel's.

Chance deals one card at a time: two to seat 0, two to seat 1, and then the board.
"""

import functools
from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.families.poker.notation import no_limit
from distcfr.families.poker.rules.cards import NO_CARD, mask_of, names_of, showdown
from distcfr.families.poker.rules.holdem import Holdem, holdem_of
from distcfr.families.poker.rules.moves import line_to, move_to
from distcfr.families.poker.rules.positions import SHOWDOWN, returns_of
from distcfr.families.poker.rules.tensors import menu_tensor_size, most_moves, write_menu_tensor

_HOLE_CARDS = 4
"""The number of hole cards of both seats together."""
_LONG_NAMES = {
    no_limit.WHOLE_GAME: "No-limit hold'em with a menu of sizes",
    no_limit.SPOT: "No-limit hold'em from a board and two ranges",
}
_Utility = pyspiel.GameType.Utility


def _game_type(name: str, has_rake: bool = False) -> pyspiel.GameType:
    return pyspiel.GameType(
        short_name=name,
        long_name=_LONG_NAMES[name],
        dynamics=pyspiel.GameType.Dynamics.SEQUENTIAL,
        chance_mode=pyspiel.GameType.ChanceMode.EXPLICIT_STOCHASTIC,
        information=pyspiel.GameType.Information.IMPERFECT_INFORMATION,
        utility=_Utility.GENERAL_SUM if has_rake else _Utility.ZERO_SUM,
        reward_model=pyspiel.GameType.RewardModel.TERMINAL,
        max_num_players=2,
        min_num_players=2,
        provides_information_state_string=True,
        provides_information_state_tensor=True,
        provides_observation_string=False,
        provides_observation_tensor=False,
        parameter_specification=no_limit.DEFAULTS[name],
        default_loadable=name == no_limit.WHOLE_GAME,
    )


class NoLimitHoldem(pyspiel.Game):  # type: ignore[misc]
    game_type = _game_type(no_limit.WHOLE_GAME)

    def __init__(self, parameters: dict[str, Any] | None = None) -> None:
        name = self.game_type.short_name
        rules = no_limit.no_limit_definition(name, parameters or {})
        has_rake = bool(rules.spot and rules.spot.rake)
        self.holdem = holdem = holdem_of(rules)
        info = pyspiel.GameInfo(
            num_distinct_actions=holdem.betting.num_actions,
            max_chance_outcomes=len(holdem.deck.cards),
            num_players=2,
            min_utility=-rules.raising.stack,
            max_utility=rules.raising.stack,
            utility_sum=None if has_rake else 0.0,
            max_game_length=most_moves(holdem),
        )
        super().__init__(_game_type(name, has_rake), info, no_limit.parameters_of(rules))

    @functools.cached_property
    def first_hand_odds(self) -> Array:
        return np.asarray(self.holdem.pair_weights.sum(axis=1))

    def new_initial_state(self) -> "_State":
        return _State(self)

    def max_chance_nodes_in_history(self) -> int:
        return _HOLE_CARDS + 5 - len(self.holdem.first_board)

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> "_Observer":
        return _Observer(self.holdem)


class HoldemSpot(NoLimitHoldem):
    game_type = _game_type(no_limit.SPOT)


class _State(pyspiel.State):  # type: ignore[misc]
    def __init__(self, game: NoLimitHoldem) -> None:
        super().__init__(game)
        self.node = 0
        self.holes: list[int] = []
        self.board: list[int] = game.holdem.first_board.tolist()

    @property
    def _holdem(self) -> Holdem:
        """The game's tables. OpenSpiel would copy an attribute with each clone of a state."""
        holdem: Holdem = self.get_game().holdem
        return holdem

    def hole(self, seat: int) -> list[int]:
        return self.holes[2 * seat : 2 * seat + 2]

    def current_player(self) -> int:
        betting, cards_seen = self._holdem.betting, self._holdem.deck.ends
        board_size = cards_seen[betting.round[self.node] + 1] - cards_seen[0]
        if len(self.holes) < _HOLE_CARDS or len(self.board) < board_size:
            return int(pyspiel.PlayerId.CHANCE)
        player = int(betting.tree.player[self.node])
        return player if player >= 0 else int(pyspiel.PlayerId.TERMINAL)

    def is_terminal(self) -> bool:
        return self.current_player() == int(pyspiel.PlayerId.TERMINAL)

    def chance_outcomes(self) -> list[tuple[int, float]]:
        in_deck = np.ones(len(self._holdem.deck.cards))
        odds = self._hole_card_odds() if len(self.holes) < _HOLE_CARDS else in_deck
        odds[self.holes + self.board] = 0
        cards = np.flatnonzero(odds)
        return list(zip(cards.tolist(), (odds[cards] / odds.sum()).tolist(), strict=True))

    def _hole_card_odds(self) -> Array:
        """Returns the weights [52] of the next hole card, given the cards that have been dealt."""
        hands, odds = self._holdem.hands, self.get_game().first_hand_odds
        if len(self.holes) >= 2:
            odds = self._holdem.pair_weights[(hands == sorted(self.hole(0))).all(axis=1).argmax()]
        if len(self.holes) % 2:
            odds = odds * (hands == self.holes[-1]).any(axis=1)
        return np.bincount(hands.ravel(), odds.repeat(2), NO_CARD)

    def _legal_actions(self, player: int) -> list[int]:
        return [int(a) for a in np.flatnonzero(self._holdem.betting.tree.children[self.node] >= 0)]

    def _apply_action(self, action: int) -> None:
        if self.current_player() >= 0:
            self.node = self._child(action)
        else:
            (self.holes if len(self.holes) < _HOLE_CARDS else self.board).append(action)

    def _child(self, action: int) -> int:
        if action not in self._legal_actions(self.current_player()):
            raise ValueError(f"Action {action} is illegal in the state {self}.")
        return int(self._holdem.betting.tree.children[self.node, action])

    def _action_to_string(self, player: int, action: int) -> str:
        return move_to(self._holdem, self._child(action)) if player >= 0 else names_of([action])

    def returns(self) -> list[float]:
        if not self.is_terminal():
            return [0.0, 0.0]
        betting = self._holdem.betting
        won = float(betting.payoffs.amount[self.node])
        if betting.tree.player[self.node] == SHOWDOWN:
            first, second = (np.array(self.hole(seat) + self.board, np.uint8) for seat in (0, 1))
            won *= showdown(mask_of(first), mask_of(second))
        return returns_of(self._holdem.definition, float(betting.stakes[self.node].min()), won)

    def public_text(self) -> str:
        """Returns the board and the moves as text.

        A dealt flop is sorted, because its order means nothing. The order of later cards matters.
        """
        board = self.board[:3] if self._holdem.definition.spot else sorted(self.board[:3])[::-1]
        return f"[Board: {names_of(board + self.board[3:])}][{line_to(self._holdem, self.node)}]"

    def __str__(self) -> str:
        return f"[Hands: {names_of(self.hole(0))} {names_of(self.hole(1))}]{self.public_text()}"


class _Observer:
    def __init__(self, holdem: Holdem) -> None:
        self._holdem = holdem
        self.tensor = np.zeros(menu_tensor_size(holdem), np.float32)
        self.dict = {"information_state": self.tensor}

    def set_from(self, state: _State, player: int) -> None:
        hole = state.hole(player)
        seen = hole + state.board if len(hole) == 2 else hole
        write_menu_tensor(self._holdem, player, state.node, seen, self.tensor)

    def string_from(self, state: _State, player: int) -> str:
        hand = names_of(sorted(state.hole(player), reverse=True))
        return f"[Seat: {player}][Hand: {hand}]{state.public_text()}"


for _game in (NoLimitHoldem, HoldemSpot):
    pyspiel.register_game(_game.game_type, _game)
