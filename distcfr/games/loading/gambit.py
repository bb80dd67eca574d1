"""Reads Gambit's files: game trees (.efg) and matrix games (.nfg).

A tree is checked and rewritten in the narrower form that OpenSpiel can read. OpenSpiel has no
outcomes at inner nodes, wants every information set and outcome spelt out each time, tells actions
apart by their names, and does not say where a file is wrong. Its reader of matrix games accepts
only the form that lists payoffs, and drops the names.
"""

import re
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pyspiel

from distcfr.base.errors import InputError
from distcfr.base.text import UNREADABLE, require_readable

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[{}"]|[^\s{},"]+', re.DOTALL)
_NUMBER = r"[-+]?(\d{1,30}/\d{1,30}|(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][-+]?\d{1,2})?)"

Payoffs = tuple[Fraction, Fraction]

_MOST_DEPTH = 2000


class _Tokens:
    """Reads tokens in order. A method consumes what it reads, and `what` names that in an error."""

    def __init__(self, text: str, source: str) -> None:
        self._text, self._source = text, source
        self._tokens, self._position = _TOKEN.finditer(text), 0
        self._next = next(self._tokens, None)

    def header(self, kind: str, version: int) -> None:
        """Reads the header through the list of players, of whom there must be two."""
        for pattern in (kind, str(version), "[RD]"):
            self.take(pattern, f"the header {kind} {version} R")
        self.label(matters=False)
        players = len(self.labels("the list of players", matters=False))
        if players != 2:
            raise self.error(f"the game is not two-player zero-sum: it has {players} player(s)")

    def label(self, matters: bool = True) -> str | None:
        """Reads the next token if it is in quotes. If it `matters`, it must be readable text."""
        if self._next is None or not self._next[0].startswith('"'):
            return None
        label = re.sub(r'\\(["\\])', r"\1", self.take('".*"', "a closing quote")[1:-1])
        if matters and UNREADABLE in label:  # The test comes first because `place` is slow.
            require_readable(label, self.place())
        return label.replace('"', "'")

    def labels(self, what: str, matters: bool = True) -> list[str]:
        """Reads a list of labels in braces."""
        self.take("{", what)
        labels = list(iter(lambda: self.label(matters), None))
        self.take("}", "a name in quotes, or }")
        return labels

    def whole_number(self, what: str) -> int:
        return int(self.take(r"\d{1,9}", what))

    def number(self, what: str) -> Fraction:
        try:
            return Fraction(self.take(_NUMBER, what))
        except ZeroDivisionError:
            raise self.error(f"{what} is divided by 0") from None

    def payoffs(self) -> Payoffs:
        return self.number("player 1's payoff"), self.number("player 2's payoff")

    def is_at(self, token: str) -> bool:
        return self._next is not None and self._next[0] == token

    def skips(self, token: str) -> bool:
        """Takes `token` if it comes next, and says whether it did."""
        return self.is_at(token) and bool(self.take(token, token))

    def take(self, pattern: str, what: str) -> str:
        if (token := self._next) is None:
            raise self.error(f"the file ends before {what}")
        self._position, self._next = token.start(), next(self._tokens, None)
        if not re.fullmatch(pattern, token[0], re.DOTALL):
            raise self.error(f"expected {what}, and found {token[0][:40]!r}")
        return token[0]

    def end(self, reason: str) -> None:
        if self._next is not None:
            self.take("", f"the end of the file, since {reason}")

    def place(self) -> str:
        line = self._text.count("\n", 0, self._position) + 1
        return f"{self._source}, line {line}"

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place()}: {problem}.")


class _Infoset(NamedTuple):
    name: str
    actions: list[str]
    odds: list[Fraction]


def read_efg(text: str, source: str) -> tuple[str, tuple[str, ...]]:
    """Returns the file's text as OpenSpiel can read it, and notes on any change to the rules."""
    reader = _Reader(_Tokens(text, source))
    return reader.rewritten(), reader.notes()


class _Reader:
    def __init__(self, tokens: _Tokens) -> None:
        self._tokens = tokens
        self._infosets: dict[tuple[int, int], _Infoset] = {}
        """The information sets so far, keyed by player (0 for chance) and number."""
        self._outcomes: dict[int, Payoffs] = {0: (Fraction(0), Fraction(0))}

    def notes(self) -> tuple[str, ...]:
        totals = (sum(infoset.odds) for infoset in self._infosets.values() if infoset.odds)
        if all(abs(float(total) - 1) < 1e-9 for total in totals):
            return ()
        return ("Some of chance's probabilities add up to nearly 1, and are scaled to exactly 1.",)

    def rewritten(self) -> str:
        self._tokens.header("EFG", 2)
        self._tokens.label(matters=False)
        nodes = self._nodes()
        self._tokens.end("the tree is complete")
        heads = self._heads()
        lines = [
            heads[key] if key else f't "" {number} "" {{ {float(gains[0])!r} {float(gains[1])!r} }}'
            for number, (key, gains) in enumerate(nodes, 1)
        ]
        return "\n".join(['EFG 2 R "" { "Player 1" "Player 2" } ""', *lines, ""])

    def _nodes(self) -> list[tuple[tuple[int, int] | None, Payoffs]]:
        """Reads the nodes depth first.

        Returns each node's information set, and the sum of the payoffs on the way to it.
        """
        nodes, waiting = [], [(self._outcomes[0], 0)]
        while waiting:
            above, depth = waiting.pop()
            kind = self._tokens.take("[cpt]", "a node: c, p or t")
            if depth > _MOST_DEPTH:
                raise self._tokens.error(f"the tree is over {_MOST_DEPTH:,} moves deep")
            self._tokens.label(matters=False)
            key = None if kind == "t" else self._infoset(kind)
            own = self._outcome()
            gains = (above[0] + own[0], above[1] + own[1])
            nodes.append((key, gains))
            waiting += [(gains, depth + 1)] * (len(self._infosets[key].actions) if key else 0)
        return nodes

    def _infoset(self, kind: str) -> tuple[int, int]:
        player = int(self._tokens.take("[12]", "the player, 1 or 2")) if kind == "p" else 0
        key = player, self._tokens.whole_number("the information set's number")
        written = _Infoset(self._tokens.label() or "", [], [])
        if self._tokens.skips("{"):
            while (action := self._tokens.label()) is not None:
                written.actions.append(action)
                written.odds.extend([] if player else [self._tokens.number("a probability")])
            self._tokens.take("}", "an action's name in quotes, or }")
        known = self._infosets.setdefault(key, written)
        if not known.actions:
            raise self._tokens.error("a new information set needs its actions")
        is_renamed = any(
            a and b and a != b for a, b in zip(written.actions, known.actions, strict=False)
        )
        shapes = [(len(infoset.actions), infoset.odds) for infoset in (written, known)]
        if written.actions and (is_renamed or shapes[0] != shapes[1]):
            raise self._tokens.error(f"information set {key[1]} had other actions before")
        if not player and (min(known.odds) < 0 or abs(float(sum(known.odds)) - 1) > 1e-3):
            raise self._tokens.error(
                f"the probabilities are not a distribution: {float(sum(known.odds)):g} in all"
            )
        return key

    def _outcome(self) -> Payoffs:
        number = self._tokens.whole_number("the outcome's number")
        self._tokens.label(matters=False)
        if self._tokens.skips("{"):
            gains = self._tokens.payoffs()
            self._tokens.take("}", "} after two payoffs")
            if number:
                self._outcomes[number] = gains
            return gains
        if number not in self._outcomes:
            raise self._tokens.error(f"outcome {number} is new, and needs its payoffs")
        return self._outcomes[number]

    def _heads(self) -> dict[tuple[int, int], str]:
        """Returns the line of text for the nodes of each information set.

        Each player's information sets are renumbered from 1, and repeated names are made unique.
        """
        heads, counts = {}, Counter[int]()
        uses = Counter(infoset.name for infoset in self._infosets.values())
        for (player, number), (name, actions, odds) in sorted(self._infosets.items()):
            counts[player] += 1
            name = f"{name} ({player}:{number})" if name and uses[name] > 1 else name
            if len(set(actions)) < len(actions):
                actions = [f"{action} ({n})".strip() for n, action in enumerate(actions, 1)]
            total = sum(odds)
            shares = [f" {float(p / total)!r}" for p in odds] or [""] * len(actions)
            listed = " ".join(f'"{a}"{share}' for a, share in zip(actions, shares, strict=True))
            start = f'p "" {player}' if player else 'c ""'
            heads[player, number] = f'{start} {counts[player]} "{name}" {{ {listed} }} 0'
        return heads


def read_nfg(text: str, source: str) -> pyspiel.Game:
    """Returns a matrix game in which action i is a player's i-th strategy, counted from 0."""
    tokens = _Tokens(text, source)
    tokens.header("NFG", 1)
    tokens.take("{", "the players' strategies")
    rows, columns = (_strategies(tokens, most=len(text)) for _ in range(2))
    tokens.take("}", "} after both players' strategies")
    tokens.label(matters=False)
    count = len(rows) * len(columns)
    if tokens.skips("{"):
        outcomes = _outcomes(tokens)
        cells = [_chosen_outcome(tokens, outcomes) for _ in range(count)]
    else:
        cells = [tokens.payoffs() for _ in range(count)]
    tokens.end(f"all {len(rows)} × {len(columns)} cells are filled")
    # Player 1's strategy changes fastest in the file.
    by_column = np.array(cells, float).reshape(len(columns), len(rows), 2)
    first, second = (by_column[:, :, player].T.tolist() for player in (0, 1))
    return pyspiel.create_matrix_game("matrix_nfg", "A Gambit game", rows, columns, first, second)


def _strategies(tokens: _Tokens, most: int) -> list[str]:
    """Returns the names of one player's strategies, which the file either names or counts."""
    if tokens.is_at("{"):
        names = tokens.labels("a list of strategies")
    else:
        count = tokens.whole_number("a number of strategies, or their names in braces")
        if count > most:
            raise tokens.error(f"the file is too short for {count:,} strategies")
        names = [""] * count
    if not names:
        raise tokens.error("a player has no strategy")
    return [name or str(number) for number, name in enumerate(names, 1)]


def _outcomes(tokens: _Tokens) -> list[Payoffs]:
    """Returns the payoffs of each outcome, indexed by its number. Outcome 0 pays nothing."""
    outcomes = [(Fraction(0), Fraction(0))]
    while tokens.skips("{"):
        tokens.label(matters=False)
        outcomes.append(tokens.payoffs())
        tokens.take("}", "} after two payoffs")
    tokens.take("}", "an outcome in braces, or }")
    return outcomes


def _chosen_outcome(tokens: _Tokens, outcomes: list[Payoffs]) -> Payoffs:
    number = tokens.whole_number("an outcome's number")
    if number >= len(outcomes):
        raise tokens.error(f"there is no outcome {number}: the file lists {len(outcomes) - 1}")
    return outcomes[number]
