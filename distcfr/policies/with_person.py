"""One game between a person and a policy, for both the terminal and the browser."""

import random

from distcfr.base.seeding import stream
from distcfr.policies.agents import agent_of, draw
from distcfr.policies.base import SavedPolicy

_LEAST_ADVISED = 5e-4


class GameWithPerson:
    def __init__(self, policy: SavedPolicy, seat: int, seed: int, number: int) -> None:
        self.seat, self.narrator = seat, policy.rules.family.narrator
        self.state = self.narrator.new_state(policy, stream(seed, number, "c"))
        self._chance, self._chooser = (random.Random(f"{seed}/{number}/{who}") for who in "cp")
        # Advice comes from a second agent, so that asking for it neither reveals nor changes what
        # the opposing agent does.
        self._agent, self._adviser = (
            agent_of(policy, stream(seed, number, who), policy.rules) for who in "pa"
        )

    def play_on(self) -> list[str | None]:
        """Plays until the person is to act or the game ends.

        Returns the names of the policy's moves, with None for each hidden one.
        """
        state, moves = self.state, list[str | None]()
        while not state.is_terminal() and state.current_player() != self.seat:
            if state.is_chance_node():
                action = draw(dict(state.chance_outcomes()), self._chance)
            else:
                action = draw(self._agent({0: state})[0], self._chooser)
                is_public = self.narrator.moves_are_public
                moves.append(self.narrator.move(state, action) if is_public else None)
            state.apply_action(action)
        return moves

    def listed_moves(self) -> dict[int, str]:
        return {
            a: self.narrator.move(self.state, a) for a in self.narrator.listed_actions(self.state)
        }

    def advice(self) -> list[tuple[str, float]]:
        """Returns what the policy would play in the person's place.

        The list is empty if the policy would never reach this state.
        """
        shares = sorted(self._adviser({0: self.state})[0].items())
        return [(self.narrator.move(self.state, a), p) for a, p in shares if p >= _LEAST_ADVISED]

    @property
    def winnings(self) -> float:
        """The person's payoff, once the game is over."""
        returns = self.state.returns()
        return float(returns[self.seat] - returns[1 - self.seat]) / 2
