"""Describes the rolls and bids of Liar's Dice to a person who plays it."""

import pyspiel

from distcfr.games.narration import Narrator


class DiceNarrator(Narrator):
    moves_are_public = True

    def view(self, state: pyspiel.State, seat: int) -> str:
        wild = state.get_game().get_parameters()["dice_sides"]
        return f"Your dice: {_roll(state, seat)}   ({wild}s are wild)"

    def move(self, state: pyspiel.State, action: int) -> str:
        if state.is_chance_node():
            return f"roll {action + 1}"
        count, _, face = state.action_to_string(state.current_player(), action).partition("-")
        return f"bid {count} × {face}" if face else "liar"

    def ending(self, state: pyspiel.State, seat: int) -> str:
        return f"Your dice: {_roll(state, seat)}   The policy's: {_roll(state, 1 - seat)}"


def _roll(state: pyspiel.State, seat: int) -> str:
    return " ".join(state.information_state_string(seat).split()[0])
