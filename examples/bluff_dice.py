"""Bluff dice: an example of a game of your own.

    distcfr train --game examples/bluff_dice.py --target 0.01
    distcfr train --game "examples/bluff_dice.py(sides=10)" --target 0.01

Both players put in one chip, and player 0 rolls a die in secret. They then show it, and win with a
roll in the top half, or they bet one more chip. Player 1 answers a bet by folding or by calling,
which shows the die.
"""

import numpy as np
import pyspiel

PASS, BET = 0, 1

GAME_TYPE = pyspiel.GameType(
    short_name="bluff_dice",
    long_name="Bluff dice",
    dynamics=pyspiel.GameType.Dynamics.SEQUENTIAL,
    chance_mode=pyspiel.GameType.ChanceMode.EXPLICIT_STOCHASTIC,
    information=pyspiel.GameType.Information.IMPERFECT_INFORMATION,
    utility=pyspiel.GameType.Utility.ZERO_SUM,
    reward_model=pyspiel.GameType.RewardModel.TERMINAL,
    max_num_players=2,
    min_num_players=2,
    provides_information_state_string=True,
    provides_information_state_tensor=True,
    provides_observation_string=False,
    provides_observation_tensor=False,
    parameter_specification={"sides": 6},
)


class BluffDice(pyspiel.Game):
    def __init__(self, params=None):
        params = GAME_TYPE.parameter_specification | (params or {})
        self.sides = params["sides"]
        info = pyspiel.GameInfo(
            num_distinct_actions=2,
            max_chance_outcomes=self.sides,
            num_players=2,
            min_utility=-2.0,
            max_utility=2.0,
            utility_sum=0.0,
            max_game_length=2,
        )
        super().__init__(GAME_TYPE, info, params)

    def new_initial_state(self):
        return State(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        return Observer(self.sides)


class State(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.sides, self.roll, self.moves = game.sides, None, []

    def current_player(self):
        if self.is_terminal():
            return pyspiel.PlayerId.TERMINAL
        return pyspiel.PlayerId.CHANCE if self.roll is None else len(self.moves)

    def is_terminal(self):
        return self.moves == [PASS] or len(self.moves) == 2

    def chance_outcomes(self):
        return [(face, 1 / self.sides) for face in range(self.sides)]

    def _legal_actions(self, player):
        return [PASS, BET]

    def _apply_action(self, action):
        if self.roll is None:
            self.roll = action + 1
        else:
            self.moves.append(action)

    def _action_to_string(self, player, action):
        if player == pyspiel.PlayerId.CHANCE:
            return f"roll {action + 1}"
        return [["show", "bet"], ["fold", "call"]][player][action]

    def returns(self):
        if not self.is_terminal():
            return [0.0, 0.0]
        wins = self.moves == [BET, PASS] or self.roll > self.sides / 2
        gain = (2.0 if self.moves == [BET, BET] else 1.0) * (1 if wins else -1)
        return [gain, -gain]

    def __str__(self):
        return f"The roll was {self.roll}."


class Observer:
    """All that a player knows: as text, which names their information set, and for the networks."""

    def __init__(self, sides):
        self.tensor = np.zeros(1 + sides, np.float32)
        self.dict = {"tensor": self.tensor}

    def set_from(self, state, player):
        self.tensor[:] = 0
        self.tensor[0] = BET in state.moves
        if player == 0 and state.roll:
            self.tensor[state.roll] = 1

    def string_from(self, state, player):
        roll = f"You rolled {state.roll}. " if player == 0 else ""
        return roll + ("There is a bet." if state.moves[:1] == [BET] else "There is no bet.")


pyspiel.register_game(GAME_TYPE, BluffDice)
