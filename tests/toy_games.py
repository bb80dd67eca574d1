"""Small Python games, each with one awkward property. Importing this module registers them."""

import random

import numpy as np
import pyspiel

Type = pyspiel.GameType


def _game_type(name, parameters, utility=Type.Utility.ZERO_SUM, tensor=True):
    return Type(
        short_name=name,
        long_name=name,
        dynamics=Type.Dynamics.SEQUENTIAL,
        chance_mode=Type.ChanceMode.EXPLICIT_STOCHASTIC,
        information=Type.Information.IMPERFECT_INFORMATION,
        utility=utility,
        reward_model=Type.RewardModel.TERMINAL,
        max_num_players=2,
        min_num_players=2,
        provides_information_state_string=True,
        provides_information_state_tensor=tensor,
        provides_observation_string=False,
        provides_observation_tensor=False,
        parameter_specification=parameters,
    )


class _Observer:
    def __init__(self, tensor_size):
        self.tensor = np.zeros(tensor_size, np.float32)
        self.dict = {"tensor": self.tensor}

    def set_from(self, state, player):
        self.tensor[:] = state.get_game().tensor(state.moves, player)

    def string_from(self, state, player):
        return state.get_game().view(state.moves, player)


class _Moves(tuple):
    def __deepcopy__(self, memo):  # OpenSpiel copies a state's attributes at every move.
        return self


class _State(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.moves = ()

    def current_player(self):
        return self.get_game().player(self.moves)

    def _legal_actions(self, player):
        return self.get_game().actions(self.moves)

    def chance_outcomes(self):
        return self.get_game().chances(self.moves)

    def _apply_action(self, action):
        self.moves = _Moves((*self.moves, action))

    def _action_to_string(self, player, action):
        return str(action)

    def is_terminal(self):
        return self.current_player() == pyspiel.PlayerId.TERMINAL

    def returns(self):
        return self.get_game().payoffs(self.moves) if self.is_terminal() else [0.0, 0.0]

    def __str__(self):
        return str(self.moves)


class _Toy(pyspiel.Game):
    """A game whose rules are functions of the moves so far."""

    tensor_size, num_actions, length, payoff_range = 1, 2, 2, (-1.0, 1.0)

    def __init__(self, params=None):
        info = pyspiel.GameInfo(
            num_distinct_actions=self.num_actions,
            max_chance_outcomes=9,
            num_players=2,
            min_utility=self.payoff_range[0],
            max_utility=self.payoff_range[1],
            utility_sum=0.0,
            max_game_length=self.length,
        )
        super().__init__(self.game_type(), info, params or {})

    def new_initial_state(self):
        return _State(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        return _Observer(self.tensor_size)

    def player(self, moves):
        return len(moves) % 2 if len(moves) < self.length else pyspiel.PlayerId.TERMINAL

    def actions(self, moves):
        return list(range(self.num_actions))

    def view(self, moves, player):
        return f"{player}: {moves[player::2]}"

    def tensor(self, moves, player):
        return [1.0]


class BiasedPennies(_Toy):
    """Declared general-sum, though its payoffs add to 10. Both play 0 with probability 2/5."""

    payoff_range = (4.0, 7.0)

    @staticmethod
    def game_type():
        return _game_type("biased_pennies", {}, Type.Utility.GENERAL_SUM)

    def payoffs(self, moves):
        won = [[2, -1], [-1, 1]][moves[0]][moves[1]]
        return [5.0 + won, 5.0 - won]


class AndGame(_Toy):
    """Burch et al., Observation 1: player 0 gets 1 if both choose 1."""

    @staticmethod
    def game_type():
        return _game_type("and_game", {})

    def payoffs(self, moves):
        return [float(all(moves)), -float(all(moves))]


class BlindTensor(_Toy):
    """Player 1 sees player 0's move and wins by copying it, but the tensor does not show it."""

    @staticmethod
    def game_type():
        return _game_type("blind_tensor", {})

    def view(self, moves, player):
        return f"{player}: {moves}"

    def payoffs(self, moves):
        return [-1.0, 1.0] if moves[0] == moves[1] else [1.0, -1.0]


class LongCorridor(_Toy):
    """2,000 moves deep. Only the first and the last offer a choice: they are matching pennies."""

    length = 2000

    @staticmethod
    def game_type():
        return _game_type("long_corridor", {})

    def actions(self, moves):
        return [0, 1] if len(moves) in (0, self.length - 1) else [0]

    def view(self, moves, player):
        return f"{player}: {len(moves)} {moves[:1] if player == 0 else ''}"

    def payoffs(self, moves):
        return [1.0, -1.0] if moves[0] == moves[-1] else [-1.0, 1.0]


class HugeTensor(AndGame):
    """Too large to compile, with a tensor that must never be allocated."""

    tensor_size, length = 10**9, 60

    @staticmethod
    def game_type():
        return _game_type("huge_tensor", {})

    def information_state_tensor_size(self):
        return self.tensor_size

    def make_py_observer(self, iig_obs_type=None, params=None):
        return _Observer(1)


class LeakyTensor(_Toy):
    """Player 0 wins by guessing the parity of a hidden card. Their tensor shows it, if `leaks`."""

    def __init__(self, params=None):
        given = self.game_type().parameter_specification | (params or {})
        self.length, self.cards, self.leaks = given["length"], given["cards"], given["leaks"]
        super().__init__(params)

    @staticmethod
    def game_type():
        return _game_type("leaky_tensor", {"length": 2, "cards": 4, "leaks": True})

    def player(self, moves):
        if len(moves) == self.length:
            return pyspiel.PlayerId.TERMINAL
        return (len(moves) - 1) % 2 if moves else pyspiel.PlayerId.CHANCE

    def chances(self, moves):
        return [(card, 1 / self.cards) for card in range(self.cards)]

    def view(self, moves, player):
        return f"{player}: {moves[1:]}"

    def tensor(self, moves, player):
        """Only at the last move, where two random games of many moves never meet."""
        return [moves[0] % 2 if self.leaks and len(moves) == self.length - 1 else 0.5]

    def payoffs(self, moves):
        return [1.0, -1.0] if moves[-1] == moves[0] % 2 else [-1.0, 1.0]


class EndlessGame(_Toy):
    @staticmethod
    def game_type():
        return _game_type("endless_game", {})

    def player(self, moves):
        return len(moves) % 2


class RandomGame(_Toy):
    """Unevenly dealt private cards, three public moves, and payoffs with no ties."""

    num_actions, length = 3, 4

    @staticmethod
    def game_type():
        return _game_type("random_game", {"seed": 0}, tensor=False)

    def _random(self, *key):
        return random.Random(str((self.get_parameters()["seed"], *key)))

    def player(self, moves):
        if not moves:
            return pyspiel.PlayerId.CHANCE
        over = len(moves) == self.length or (
            len(moves) > 2 and self._random(moves[1:]).random() < 0.3
        )
        return pyspiel.PlayerId.TERMINAL if over else (len(moves) - 1) % 2

    def chances(self, moves):
        weights = [self._random("deal", deal).uniform(0.2, 1) for deal in range(9)]
        return [(deal, weight / sum(weights)) for deal, weight in enumerate(weights)]

    def actions(self, moves):
        return sorted(self._random("actions", moves[1:]).sample(range(3), 2 + len(moves) % 2))

    def view(self, moves, player):
        return f"{player}: {divmod(moves[0], 3)[player]} {moves[1:]}"

    def payoffs(self, moves):
        won = self._random("payoff", moves).uniform(-1, 1)
        return [won, -won]


class LoadedDie(_Toy):
    """Chance lists a face that never comes up, and there are no rules for what would follow it."""

    def __init__(self, params=None):
        self.length = (params or {}).get("length", 3)
        super().__init__(params)

    @staticmethod
    def game_type():
        return _game_type("loaded_die", {"length": 3})

    def player(self, moves):
        if moves[:1] == (2,):
            raise AssertionError("This cannot happen. " * 500)
        return super().player(moves) if moves else pyspiel.PlayerId.CHANCE

    def chances(self, moves):
        return [(0, 0.5), (1, 0.5), (2, 0.0)]

    def payoffs(self, moves):
        return [1.0, -1.0] if moves[-1] == moves[-2] else [-1.0, 1.0]


for toy in (
    BiasedPennies,
    AndGame,
    BlindTensor,
    LongCorridor,
    HugeTensor,
    LeakyTensor,
    EndlessGame,
    RandomGame,
    LoadedDie,
):
    pyspiel.register_game(toy.game_type(), toy)
