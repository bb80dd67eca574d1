"""The tokens of Gambit's .efg and .nfg files: words, numbers, braces and labels in quotes."""

import re
from fractions import Fraction

from distcfr.base.errors import InputError
from distcfr.base.text import UNREADABLE, require_readable

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[{}"]|[^\s{},"]+', re.DOTALL)
_NUMBER = r"[-+]?(\d{1,30}/\d{1,30}|(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][-+]?\d{1,2})?)"

Payoffs = tuple[Fraction, Fraction]


class Tokens:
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
