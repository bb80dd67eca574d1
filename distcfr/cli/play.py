"""Lets a person play against a policy in the terminal, or the policy play at a dealer."""

import contextlib
import itertools
import random
import re
import sys

import numpy as np

from distcfr.base.errors import shortened
from distcfr.cli.display import describe_match
from distcfr.evaluation.interchange import Interchange
from distcfr.evaluation.match import match_of_hands
from distcfr.games.game import open_game
from distcfr.games.narration import Sizes
from distcfr.policies.agents import GameWithPerson
from distcfr.policies.base import SavedPolicy

_MOST_LISTED = 200
_HELP = "Type a move's number or name, ? for what the policy would do in your place, or q to stop."


class Table:
    def __init__(self, policy: SavedPolicy, seed: int | None) -> None:
        # Opening a user's game first reports any fault in it as a clear error, before play starts.
        if policy.rules.is_python:
            open_game(policy.rules)
        self._policy = policy
        self._seed = random.SystemRandom().getrandbits(62) if seed is None else seed

    def play(self, hands: int | None, seat: int | None) -> None:
        """Plays `hands` hands, or until the input ends or Ctrl-C is pressed.

        The person's seat alternates unless `seat` is given.
        """
        _say(f"{shortened(self._policy.rules.name, 300)}. {_HELP}")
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

    def play_at_dealer(self, address: str, game: str | None, hands: int | None, name: str) -> None:
        """Lets the policy play `hands` hands, or until the dealer or Ctrl-C ends the match.

        The finished hands are reported even if the match ends in an error.
        """
        rules, winnings = self._policy.rules, list[float]()
        interchange = Interchange.for_game(rules, "Play at a dealer")
        played = interchange.play_at_dealer(self._policy, address, game, self._seed)
        try:
            with contextlib.suppress(KeyboardInterrupt):
                for won in itertools.islice(played, hands):
                    winnings.append(won)
        finally:
            if winnings:
                _say(f"Final score: {sum(winnings):+.0f} after {len(winnings):,} hand(s).")
            if len(winnings) > 1:  # One hand has no standard error.
                _say(describe_match(match_of_hands(rules, np.array(winnings)), name))

    def _hand(self, number: int, seat: int) -> float:
        game = GameWithPerson(self._policy, seat, self._seed, number)
        _say(f"\nHand {number + 1}. You are player {seat}.")
        while True:
            for move in game.play_on():
                _say("The policy moves." if move is None else f"The policy: {move['name']}.")
            if game.state.is_terminal():
                break
            game.state.apply_action(_read_move(game))
        if ending := game.narrator.ending(game.state, seat):
            _say(ending)
        return game.winnings


def _read_move(game: GameWithPerson) -> int:
    moves, sizes = game.listed_moves(), game.narrator.sizes(game.state)
    menu = [f"[{n}] {name}" for n, name in zip(_numbers(moves), moves.values(), strict=True)]
    menu = menu if len(menu) <= _MOST_LISTED else [*menu[: _MOST_LISTED - 1], "...", menu[-1]]
    if sizes and len(sizes.actions) > 1:
        menu.append(f"or {sizes.verb} anything from {sizes.least_amount} to {sizes.most_amount}")
    _say(f"{game.narrator.view(game.state, game.seat)}\n{'  '.join(menu)}")
    while (typed := input("> ").strip().lower()) not in ("q", "quit"):
        if typed == "?":
            choices = ", ".join(f"{name} {share:.1%}" for name, share in game.advice())
            said = f"play: {choices}" if choices else "not have come here this time"
            _say(f"In your place the policy would {said}.")
        elif len(meant := _meant_size(typed, sizes) or _meant(typed, moves)) == 1:
            return meant[0]
        else:
            _say(f"That could be several moves. {_HELP}" if meant else _HELP)
    raise EOFError


def _meant_size(typed: str, sizes: Sizes | None) -> list[int]:
    """Returns the action that a verb and an amount name, such as "bet 250", in a list of 0 or 1."""
    if sizes is None or not (words := re.fullmatch(r"([a-z][a-z ]*?) ?(\d{1,12})", typed)):
        return []
    position = int(words[2]) - sizes.least_amount
    is_legal = sizes.verb.startswith(words[1]) and 0 <= position < len(sizes.actions)
    return [sizes.actions[position]] if is_legal else []


def _numbers(moves: dict[int, str]) -> list[str]:
    """Numbers the moves from 1.

    If a move's name is itself a number, the menu's numbers get a "#", so that the two cannot be
    confused.
    """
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
    """Prints text without control characters, in an encoding that the terminal can show."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "", text)
    encoding = sys.stdout.encoding or "ascii"
    if not encoding.lower().startswith("utf"):
        text = text.translate(str.maketrans("♣♦♥♠×", "cdhsx"))
    print(text.encode(encoding, "replace").decode(encoding), flush=True)
