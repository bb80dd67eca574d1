"""The tables at which people play the policy. A table returns only what its person may see."""

import collections
import secrets
from typing import Any

from distcfr.base.errors import InputError
from distcfr.policies.agents import GameWithPerson
from distcfr.policies.base import SavedPolicy

MOST_TABLES = 64
_MOST_MOVES_SHOWN = 60


class NoSuchTableError(InputError):
    pass


class Table:
    """One person's series of hands, with alternating seats. Only one thread may use it."""

    def __init__(self, policy: SavedPolicy) -> None:
        self._seed = secrets.randbits(62)
        self._score, self._hands_played = 0.0, 0
        self._deal(policy)

    def next_hand(self, policy: SavedPolicy) -> None:
        if not self._game.state.is_terminal():
            raise InputError("This hand is not over yet.")
        self._deal(policy)

    def move(self, action: Any) -> None:
        game = self._at_the_persons_turn()
        if type(action) is not int or action not in game.state.legal_actions():
            raise InputError("That is not a legal move here.")
        self._moves.append({"by": "You", "name": game.narrator.move(game.state, action)})
        game.state.apply_action(action)
        self._play_on()

    def advice(self) -> list[dict[str, Any]]:
        advised = self._at_the_persons_turn().advice()
        return [{"name": name, "probability": share} for name, share in advised]

    def view(self) -> dict[str, Any]:
        self._catch_up()
        game, narrator = self._game, self._game.narrator
        scene = narrator.scene(game.state, game.seat)
        view = {"score": self._score, "hands": self._hands_played, "seat": game.seat}
        shown: dict[str, Any] = view | {
            "moves": list(self._moves),
            "scene": scene and scene._asdict(),
        }
        if game.state.is_terminal():
            # Where moves are hidden, the ending would show the whole state, so it is left out.
            ending = narrator.ending(game.state, game.seat) if narrator.moves_are_public else ""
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

    def _deal(self, policy: SavedPolicy) -> None:
        self._game = GameWithPerson(policy, self._hands_played % 2, self._seed, self._hands_played)
        self._moves = collections.deque[dict[str, str]](maxlen=_MOST_MOVES_SHOWN)
        self._play_on()

    def _play_on(self) -> None:
        # Hidden moves are not listed at all, because even their number can be a secret.
        self._moves += ({"by": "Policy", "name": name} for name in self._game.play_on() if name)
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
            raise NoSuchTableError("This table has been closed. Start a new one.")
        self._open.move_to_end(name)
        return self._open[name]
