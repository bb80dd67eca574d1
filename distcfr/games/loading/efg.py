"""Gambit's .efg files, checked and rewritten in the narrower form that OpenSpiel can read.

OpenSpiel has no outcomes at inner nodes, wants every information set and outcome spelt out each
time, tells actions apart by their names, and does not say where a file is wrong.
"""

from collections import Counter
from fractions import Fraction
from typing import NamedTuple

from distcfr.games.loading.gambit import Payoffs, Tokens

_MOST_DEPTH = 2000


class _Infoset(NamedTuple):
    name: str
    actions: list[str]
    odds: list[Fraction]


def read_efg(text: str, source: str) -> tuple[str, tuple[str, ...]]:
    """Returns the file's text as OpenSpiel can read it, and notes on any change to the rules."""
    reader = _Reader(Tokens(text, source))
    return reader.rewritten(), reader.notes()


class _Reader:
    def __init__(self, tokens: Tokens) -> None:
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
