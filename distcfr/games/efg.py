"""Gambit's .efg files, checked and rewritten in the narrower form that OpenSpiel can read.

OpenSpiel has no outcomes at inner nodes, wants every information set and outcome spelt out each
time, tells actions apart by their names, and does not say where a file is wrong.
"""

import re
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

from distcfr.base.errors import InputError
from distcfr.base.storage import Location
from distcfr.base.text import read_text, require_readable

_MOST_FILE_BYTES = 2**22
_MOST_DEPTH = 2000
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[{}"]|[^\s{},"]+', re.DOTALL)
_NUMBER = re.compile(
    r"[-+]?(\d{1,30}/\d{1,30}|(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][-+]?\d{1,2})?)"
)

Payoffs = tuple[Fraction, Fraction]


class _Infoset(NamedTuple):
    name: str
    actions: list[str]
    odds: list[Fraction]


def read_efg(file: Location) -> str:
    return _Reader(read_text(file, "game", _MOST_FILE_BYTES), str(file)).rewritten()


class _Reader:
    def __init__(self, text: str, source: str) -> None:
        self._text, self._source = text, source
        self._tokens, self._position = _TOKEN.finditer(text), 0
        self._next = next(self._tokens, None)
        self._infosets: dict[tuple[int, int], _Infoset] = {}
        """By player, with 0 for chance, and number."""
        self._outcomes: dict[int, Payoffs] = {0: (Fraction(0), Fraction(0))}

    def rewritten(self) -> str:
        for pattern in ("EFG", "2", "[RD]"):
            self._take(pattern, "the header EFG 2 R")
        self._label(matters=False)
        self._take("{", "the list of players")
        players = len(list(iter(lambda: self._label(matters=False), None)))
        self._take("}", "a player's name or }")
        if players != 2:
            raise self._error(f"the game is not two-player zero-sum: it has {players} player(s)")
        self._label(matters=False)
        nodes = self._nodes()
        if self._next is not None:
            self._take("", "the end of the file, since the tree is complete")
        heads = self._heads()
        lines = [
            heads[key] if key else f't "" {number} "" {{ {float(gains[0])!r} {float(gains[1])!r} }}'
            for number, (key, gains) in enumerate(nodes, 1)
        ]
        return "\n".join(['EFG 2 R "" { "Player 1" "Player 2" } ""', *lines, ""])

    def _nodes(self) -> list[tuple[tuple[int, int] | None, Payoffs]]:
        """Depth first: each one's information set, and the payoffs on the way to it."""
        nodes, waiting = [], [(self._outcomes[0], 0)]
        while waiting:
            above, depth = waiting.pop()
            kind = self._take("[cpt]", "a node: c, p or t")
            if depth > _MOST_DEPTH:
                raise self._error(f"the tree is over {_MOST_DEPTH:,} moves deep")
            self._label(matters=False)
            key = None if kind == "t" else self._infoset(kind)
            own = self._outcome()
            gains = (above[0] + own[0], above[1] + own[1])
            nodes.append((key, gains))
            waiting += [(gains, depth + 1)] * (len(self._infosets[key].actions) if key else 0)
        return nodes

    def _infoset(self, kind: str) -> tuple[int, int]:
        player = int(self._take("[12]", "the player, 1 or 2")) if kind == "p" else 0
        key = player, int(self._take(r"\d{1,9}", "the information set's number"))
        found = _Infoset(self._label() or "", [], [])
        if self._skips("{"):
            while (action := self._label()) is not None:
                found.actions.append(action)
                found.odds.extend([] if player else [self._number("a probability")])
            self._take("}", "an action's name in quotes, or }")
        known = self._infosets.setdefault(key, found)
        if not known.actions:
            raise self._error("a new information set needs its actions")
        is_renamed = any(
            a and b and a != b for a, b in zip(found.actions, known.actions, strict=False)
        )
        shapes = [(len(infoset.actions), infoset.odds) for infoset in (found, known)]
        if found.actions and (is_renamed or shapes[0] != shapes[1]):
            raise self._error(f"information set {key[1]} had other actions before")
        if not player and (min(known.odds) < 0 or abs(float(sum(known.odds)) - 1) > 1e-3):
            raise self._error(
                f"the probabilities are not a distribution: {float(sum(known.odds)):g} in all"
            )
        return key

    def _outcome(self) -> Payoffs:
        number = int(self._take(r"\d{1,9}", "the outcome's number"))
        self._label(matters=False)
        if self._skips("{"):
            gains = self._number("player 1's payoff"), self._number("player 2's payoff")
            self._take("}", "} after two payoffs")
            if number:
                self._outcomes[number] = gains
            return gains
        if number not in self._outcomes:
            raise self._error(f"outcome {number} is new, and needs its payoffs")
        return self._outcomes[number]

    def _heads(self) -> dict[tuple[int, int], str]:
        """Each information set's line, with numbers from 1 and no name that two things share."""
        heads, counts = {}, Counter[int]()
        uses = Counter(infoset.name for infoset in self._infosets.values())
        for (player, number), (name, actions, odds) in sorted(self._infosets.items()):
            counts[player] += 1
            name = f"{name} ({player}:{number})" if name and uses[name] > 1 else name
            if len(set(actions)) < len(actions):
                actions = [f"{action} ({n})".strip() for n, action in enumerate(actions, 1)]
            shares = [f" {float(p / sum(odds))!r}" for p in odds] or [""] * len(actions)
            listed = " ".join(f'"{a}"{share}' for a, share in zip(actions, shares, strict=True))
            start = f'p "" {player}' if player else 'c ""'
            heads[player, number] = f'{start} {counts[player]} "{name}" {{ {listed} }} 0'
        return heads

    def _label(self, matters: bool = True) -> str | None:
        """The next token if it is in quotes."""
        if self._next is None or not self._next[0].startswith('"'):
            return None
        label = re.sub(r'\\(["\\])', r"\1", self._take('".*"', "a closing quote")[1:-1])
        if matters and not label.isascii():
            require_readable(label, self._place())
        return label.replace('"', "'")

    def _number(self, what: str) -> Fraction:
        try:
            return Fraction(self._take(_NUMBER.pattern, what))
        except ZeroDivisionError:
            raise self._error(f"{what} is divided by 0") from None

    def _skips(self, token: str) -> bool:
        return self._next is not None and self._next[0] == token and bool(self._take(token, token))

    def _take(self, pattern: str, what: str) -> str:
        if (token := self._next) is None:
            raise self._error(f"the file ends before {what}")
        self._position, self._next = token.start(), next(self._tokens, None)
        if not re.fullmatch(pattern, token[0], re.DOTALL):
            raise self._error(f"expected {what}, and found {token[0][:40]!r}")
        return token[0]

    def _place(self) -> str:
        line = self._text.count("\n", 0, self._position) + 1
        return f"{self._source}, line {line}"

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._place()}: {problem}.")
