"""A person against a policy, in the terminal."""

import itertools
import random
import re
import sys

import pyspiel

from distcfr.base.seeding import stream
from distcfr.games.game import open_game
from distcfr.policies.agents import agent_of, draw
from distcfr.policies.base import SavedPolicy

_MOST_LISTED = 200
_HELP = "Type a move's number or name, ? for what the policy would do in your place, or q to stop."


class Table:
    def __init__(self, policy: SavedPolicy, seed: int | None) -> None:
        if policy.rules.is_python:  # So that a fault in it is a clear error, and comes first.
            open_game(policy.rules)
        self._policy, self._narrator = policy, policy.rules.family.narrator
        self._seed = random.SystemRandom().getrandbits(62) if seed is None else seed

    def play(self, hands: int | None, seat: int | None) -> None:
        """Seats alternate unless one is given. The end of the input, or Ctrl-C, ends it too."""
        _say(f"{self._policy.rules.name}. {_HELP}")
        total, played = 0.0, 0
        try:
            for number in itertools.islice(itertools.count(), hands):
                won = self._hand(number, number % 2 if seat is None else seat)
                total, played = total + won, played + 1
                result = (
                    f"You win {won:g}" if won > 0 else f"You lose {-won:g}" if won else "A draw"
                )
                _say(f"{result}. Score: {total:+g} after {played} hand(s).")
        except (EOFError, KeyboardInterrupt):
            _say("")
        _say(f"Final score: {total:+g} after {played} hand(s).")

    def _hand(self, number: int, seat: int) -> float:
        policy, narrator = self._policy, self._narrator
        chance, chooser = (random.Random(f"{self._seed}/{number}/{who}") for who in "cp")
        # Advice has an agent of its own, so that asking for it neither shows nor moves the policy.
        agent, self._adviser = (agent_of(policy, stream(self._seed, number, who), policy.rules) for who in "pa")
        state = policy.game.new_initial_state()
        _say(f"\nHand {number + 1}. You are player {seat}.")
        while not state.is_terminal():
            if state.is_chance_node():
                action = draw(dict(state.chance_outcomes()), chance)
            elif state.current_player() == seat:
                action = self._read_move(state, seat)
            else:
                action = draw(agent({0: state})[0], chooser)
                shown = (
                    f": {narrator.move(state, action)}" if narrator.moves_are_public else " moves"
                )
                _say(f"The policy{shown}.")
            state.apply_action(action)
        if ending := narrator.ending(state, seat):
            _say(ending)
        return float(state.returns()[seat] - state.returns()[1 - seat]) / 2

    def _read_move(self, state: pyspiel.State, seat: int) -> int:
        moves = {a: self._narrator.move(state, a) for a in sorted(state.legal_actions())}
        menu = [
            f"[{number}] {name}"
            for number, name in zip(_numbers(moves), moves.values(), strict=True)
        ]
        menu = menu if len(menu) <= _MOST_LISTED else [*menu[: _MOST_LISTED - 1], "...", menu[-1]]
        _say(f"{self._narrator.view(state, seat)}\n{'  '.join(menu)}")
        while (typed := input("> ").strip().lower()) not in ("q", "quit"):
            if typed == "?":
                shares = self._adviser({0: state})[0]
                choices = (f"{moves[a]} {shares[a]:.1%}" for a in moves if shares.get(a, 0) >= 5e-4)
                said = f"play: {', '.join(choices)}" if shares else "not have come here this time"
                _say(f"In your place the policy would {said}.")
            elif len(meant := _meant(typed, moves)) == 1:
                return meant[0]
            else:
                _say(f"That could be several moves. {_HELP}" if meant else _HELP)
        raise EOFError


def _numbers(moves: dict[int, str]) -> list[str]:
    """From 1, unless a move is called by a number: then that must not mean another."""
    mark = "#" * any(name.isdigit() for name in moves.values())
    return [f"{mark}{number}" for number in range(1, len(moves) + 1)]


def _meant(typed: str, moves: dict[int, str]) -> list[int]:
    def squeezed(text: str) -> str:
        return text.lower().replace("×", "x").replace(" ", "")

    by_number = [a for number, a in zip(_numbers(moves), moves, strict=True) if typed == number]
    whole = [action for action, name in moves.items() if squeezed(name) == squeezed(typed)]
    begun = [a for a, name in moves.items() if squeezed(name).startswith(squeezed(typed))]
    return by_number or whole or begun if typed else []


def _say(text: str) -> None:
    """A game's own text must not control the terminal, nor fail on one that has only ASCII."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "", text)
    encoding = sys.stdout.encoding or "ascii"
    if not encoding.lower().startswith("utf"):
        text = text.translate(str.maketrans("♣♦♥♠×", "cdhsx"))
    print(text.encode(encoding, "replace").decode(encoding), flush=True)
