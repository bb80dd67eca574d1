"""A game in words, for the person in one seat. It must not tell them what is hidden from them."""

import pyspiel


class Narrator:
    """Uses OpenSpiel's own strings. A family can do better."""

    moves_are_public = False
    """Whether the person may be told what the other player did."""

    def view(self, state: pyspiel.State, seat: int) -> str:
        """What the person knows at their turn."""
        return str(state.information_state_string(seat)).rstrip()

    def move(self, state: pyspiel.State, action: int) -> str:
        return str(state.action_to_string(state.current_player(), action))

    def ending(self, state: pyspiel.State, seat: int) -> str:
        """What is revealed when the game is over."""
        return str(state).rstrip()
