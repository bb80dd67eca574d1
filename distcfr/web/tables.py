"""The tables at which people play the policy. A table returns only what its person may see."""

import collections
import secrets
from typing import Any

from distcfr.base.errors import InputError
from distcfr.policies.agents import GameWithPerson
from distcfr.web.source import LoadedPolicy

MOST_TABLES = 64
_MOST_MOVES_SHOWN = 60


class NoSuchTableError(InputError):
    pass


class OutOfTurnError(InputError):
    pass


class Table:
    """One person's series of hands, with alternating seats. Only one thread may use it."""

    def __init__(self, loaded: LoadedPolicy) -> None:
        self._seed = secrets.randbits(62)
        self._score, self._hands_played, self._hand = 0.0, 0, 0
        self._deal(loaded)

    def require_turn(self, hand: Any, turn: Any) -> None:
        """Refuses a request that was made while another hand or turn was on the screen."""
        if (hand, turn) != (self._hand, self._turn):
            raise OutOfTurnError("The table had moved on, so that click was not played.")

    def next_hand(self, loaded: LoadedPolicy) -> None:
        if not self._game.state.is_terminal():
            raise InputError("This hand is not over yet.")
        if loaded.label["game"] != self._label["game"]:  # Two games' payoffs do not add up.
            self._score, self._hands_played = 0.0, 0
        self._deal(loaded)

    def move(self, action: Any) -> None:
        game = self._at_the_persons_turn()
        if type(action) is not int or action not in game.state.legal_actions():
            raise InputError("That is not a legal move here.")
        step = game.narrator.step(game.state, action)
        game.state.apply_action(action)
        if (grid := game.narrator.grid(game.state, game.seat)) and action in grid.refused:
            step["name"] += " is taken"
        self._moves.append({"by": "You", **step})
        self._turn += 1
        self._play_on()

    def advice(self) -> list[dict[str, Any]]:
        game = self._at_the_persons_turn()
        return [{"name": name, "probability": share} for name, share in game.advice()]

    def view(self) -> dict[str, Any]:
        self._catch_up()
        game, narrator = self._game, self._game.narrator
        scene, grid = narrator.scene(game.state, game.seat), narrator.grid(game.state, game.seat)
        shown: dict[str, Any] = {
            "policy": self._label,
            "hand": self._hand,
            "turn": self._turn,
            "score": self._score,
            "hands": self._hands_played,
            "seat": game.seat,
            "moves": list(self._moves),
            "scene": scene and scene._asdict(),
            "grid": grid and grid._asdict(),
        }
        if game.state.is_terminal():
            ending = narrator.ending(game.state, game.seat)
            return shown | {"winnings": game.winnings, "text": ending}
        listed = [{"action": a, "name": name} for a, name in game.listed_moves().items()]
        shown |= {"text": narrator.view(game.state, game.seat), "actions": listed}
        if (sizes := narrator.sizes(game.state)) and len(sizes.actions) > 1:
            shown["sizes"] = {
                "least": sizes.least_amount,
                "most": sizes.most_amount,
                "first_action": sizes.actions[0],
                "verb": sizes.verb,
            }
        return shown

    def _deal(self, loaded: LoadedPolicy) -> None:
        self._game = GameWithPerson(loaded.policy, self._hands_played % 2, self._seed, self._hand)
        self._label, self._hand, self._turn = loaded.label, self._hand + 1, 0
        self._moves = collections.deque[dict[str, object]](maxlen=_MOST_MOVES_SHOWN)
        self._play_on()

    def _play_on(self) -> None:
        # Hidden moves are not listed at all, because even their number can be a secret.
        self._moves += ({"by": "Policy", **step} for step in self._game.play_on() if step)
        if self._game.state.is_terminal():
            self._score += self._game.winnings
            self._hands_played += 1

    def _catch_up(self) -> None:
        """Lets the policy move, in case an error interrupted its last move.

        Otherwise the person could see the policy's decision, or make it.
        """
        if not self._game.state.is_terminal():
            self._play_on()

    def _at_the_persons_turn(self) -> GameWithPerson:
        self._catch_up()
        if self._game.state.is_terminal():
            raise InputError("This hand is over.")
        return self._game


class OpenTables:
    """The open tables. When there are too many, the least recently used one is closed."""

    def __init__(self) -> None:
        self._open = collections.OrderedDict[str, Table]()

    def add(self, table: Table) -> str:
        self._open[name := secrets.token_urlsafe(12)] = table
        if len(self._open) > MOST_TABLES:
            self._open.popitem(last=False)
        return name

    def __getitem__(self, name: str) -> Table:
        if name not in self._open:
            raise NoSuchTableError(
                "The server no longer has your table. It was restarted, or has opened too many."
            )
        self._open.move_to_end(name)
        return self._open[name]
