"""Cards and ranges as players write them."""

import functools
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.families.poker.rules.cards import RANKS, SUITS, TWO_CARD_HANDS, names_of

_NUMBER_OF_HAND = {frozenset(hand): n for n, hand in enumerate(TWO_CARD_HANDS.tolist())}
_EVERY_HAND = ("all", "any", "random")
_ACE = len(RANKS) - 1
_RANK, _SUIT = f"[{RANKS.lower()}]", f"[{SUITS}]"
_CLASS = f"({_RANK})({_RANK})([so]?)"
_COMBINATION = f"({_RANK})({_SUIT})({_RANK})({_SUIT})"
_GROUP = re.compile(r"\[\s*(\d*\.?\d+)\s*\]([^\[\]]*)\[\s*/\s*(\d*\.?\d+)\s*\]")
"""Matches hands that share a weight in percent, as in [50]AKo,QQ[/50]."""
_SYMBOLS = str.maketrans("♣♦♥♠\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}", "cdhs---", "\ufe0f")


def read_cards(text: str) -> tuple[int, ...]:
    """Parses cards from text such as `Ts 9s 4d` or `10♠9♠4♦`."""
    plain = re.sub(r"[\s,]", "", _plain(text))
    if not re.fullmatch(f"({_RANK}{_SUIT})*", plain):
        raise InputError(f"'{text[:40]}' is not a list of cards, such as Ts9s4d.")
    pairs = zip(plain[::2], plain[1::2], strict=True)
    cards = tuple(4 * _rank(rank) + SUITS.index(suit) for rank, suit in pairs)
    if len(set(cards)) < len(cards):
        raise InputError(f"'{text[:40]}' has the same card twice.")
    return cards


def tokens_of(text: str) -> list[str]:
    """Splits a range into its tokens, each with its own weight. The range may be in brackets."""
    plain = _GROUP.sub(_with_weights, text.translate(_SYMBOLS)).strip()
    plain = plain[1:-1] if re.fullmatch(r"\[[^\[\]]*\]", plain) else plain
    return re.findall(r"[^\s,;]+", re.sub(r"\s*([:-])\s*|\s+(?=[+%])", r"\1", plain))


def _with_weights(group: re.Match[str]) -> str:
    if float(group[1]) != float(group[3]):
        raise InputError(f"the group that begins with [{group[1]}] ends with [/{group[3]}].")
    return "".join(f" {token}:{group[1]}% " for token in tokens_of(group[2]))


class _Entry(NamedTuple):
    token: str
    hands: list[int]
    weight: float


@functools.lru_cache(maxsize=16)
def _parsed(text: str) -> tuple[_Entry, ...]:
    """Parses a range. The result is kept, because every step of loading a spot reads its ranges."""
    return tuple(_Entry(token, _hands(token), _weight(token)) for token in tokens_of(text))


def read_range(text: str) -> Array:
    """Returns a weight [1326] for each hand. Where tokens overlap, the more specific one counts.

    Of two tokens with equally many hands, the later one counts. Runs have recorded their ranges
    in this notation, so its meaning is fixed. Other programs' text goes through `as_pasted`.
    """
    return _weights_of(sorted(_parsed(text), key=lambda entry: -len(entry.hands)))


def as_pasted(text: str) -> str:
    """Returns a range for `read_range`, from one in which the first token that names a hand counts.

    That is postflop-solver's rule. A later token with fewer hands, or with the same ones, looks
    like an exception that the rule would ignore, and so is refused.
    """
    for earlier, later in _overlaps(text):
        if len(later.hands) < len(earlier.hands) or set(later.hands) == set(earlier.hands):
            raise InputError(
                f"{earlier.token} and {later.token} give the same hand different weights. Write "
                "the exception first, or remove the overlap."
            )
    weights = _weights_of(reversed(_parsed(text)))
    is_read_alike = (weights == read_range(text)).all()
    return " ".join(tokens_of(text)) if is_read_alike else write_range(weights)


def misleading_tokens(text: str) -> tuple[str, str] | None:
    """Returns a token, and a later one that `read_range` lets override it, or None."""
    overridden = (pair for pair in _overlaps(text) if len(pair[1].hands) <= len(pair[0].hands))
    return next(((earlier.token, later.token) for earlier, later in overridden), None)


def _overlaps(text: str) -> Iterator[tuple[_Entry, _Entry]]:
    """Yields the first token that names a hand, with each later one that weighs it differently."""
    first_entries: dict[int, _Entry] = {}
    for entry in _parsed(text):
        for hand in entry.hands:
            if (earlier := first_entries.setdefault(hand, entry)).weight != entry.weight:
                yield earlier, entry


def _weights_of(entries: Iterable[_Entry]) -> Array:
    """Returns the weights [1326] if each entry overrides those before it."""
    weights = np.zeros(len(TWO_CARD_HANDS))
    for _, hands, weight in entries:
        weights[hands] = weight
    return weights


def write_range(weights: Array) -> str:
    """Writes a range in canonical form: equal weights give equal text."""
    if (weights == 1).all():
        return _EVERY_HAND[0]
    tokens = {}
    for low, high in itertools.combinations_with_replacement(range(len(RANKS)), 2):
        for kind in ("",) if low == high else "so":
            hands = _class(high, low, kind)
            if len(set(weights[hands])) == 1:
                tokens[RANKS[high] + RANKS[low] + kind] = weights[hands[0]]
            else:
                tokens |= {names_of(TWO_CARD_HANDS[hand, ::-1]): weights[hand] for hand in hands}
    return " ".join(name + f":{w:.12g}" * int(w != 1) for name, w in tokens.items() if w)


def _plain(text: str) -> str:
    return text.translate(_SYMBOLS).lower().replace("10", "t")


def _rank(letter: str) -> int:
    return RANKS.index(letter.upper())


def _weight(token: str) -> float:
    _, colon, text = token.partition(":")
    try:
        weight = float(text[:-1]) / 100 if text.endswith("%") else float(text if colon else 1)
    except ValueError:
        weight = -1
    if not 0 <= weight <= 1:
        raise InputError(f"'{token[:40]}' needs a weight from 0 to 1, as in AKs:0.5 or AKs:50%.")
    return weight


def _hands(token: str) -> list[int]:
    text = _plain(token.partition(":")[0])
    if text in _EVERY_HAND:
        return list(range(len(TWO_CARD_HANDS)))
    if re.fullmatch(f"({_RANK}{_SUIT}){{2}}", text):
        return [_NUMBER_OF_HAND[frozenset(read_cards(token.partition(":")[0]))]]
    found = re.fullmatch(rf"{_CLASS}(?:(\+)|-{_CLASS})?", text)
    if found and (hands := _span(*found.groups(default=""))):
        return hands
    found = re.fullmatch(rf"{_COMBINATION}(?:(\+)|-{_COMBINATION})", text)
    if found and (hands := _span_in_suits(*found.groups(default=""))):
        return hands
    raise InputError(
        f"'{token[:40]}' is not part of a range, which has tokens such as 22+, AJo+, A5s-A2s, "
        "AsKs, Ah2h+, KQ, AKs:0.5 and [50]AKs[/50]."
    )


def _span(first: str, second: str, kind: str, plus: str, *end: str) -> list[int]:
    """Returns the hands of a token such as 22+ or A5s-A2s.

    The list is empty unless its two ends have the same gap between their ranks, or the same high
    card.
    """
    low, high = sorted(map(_rank, (first, second)))
    last_low, last_high, last_kind = low, high, kind
    if plus:  # Pairs and connectors raise both ranks, and other hands only their kicker.
        last_low, last_high = (_ACE - high + low, _ACE) if high - low <= 1 else (high - 1, high)
    elif any(end):
        (last_low, last_high), last_kind = sorted(map(_rank, end[:2])), end[2]
    keeps_gap = last_high - last_low == high - low
    keeps_high_card = last_high == high and max(low, last_low) < high
    if kind != last_kind or (kind and low == high) or not (keeps_gap or keeps_high_card):
        return []
    lows = range(min(low, last_low), max(low, last_low) + 1)
    return [h for n in lows for h in _class(n + high - low if keeps_gap else high, n, kind)]


def _span_in_suits(*parts: str) -> list[int]:
    """Returns the hands of a token such as Ah2h+ or KsKh-JsJh, if both ends have the same suits."""

    def suits_of(cards: Iterable[tuple[int, str]]) -> list[str]:
        return [suit for _, suit in sorted(cards)]

    start, plus, end = parts[:4], parts[4], parts[5:]
    suits = [
        suits_of(zip(map(_rank, hand[::2]), hand[1::2], strict=True))
        for hand in (start, end if any(end) else start)
    ]
    return [
        hand
        for hand in _span(start[0], start[2], "", plus, end[0], end[2], "")
        if suits[0] == suits[1] == [SUITS[card % 4] for card in TWO_CARD_HANDS[hand]]
    ]


def _class(high: int, low: int, kind: str) -> list[int]:
    """Returns the hands with two given ranks. `kind` is s (suited), o (offsuit) or empty (both)."""
    hands = {
        frozenset([4 * high + one, 4 * low + other])
        for one, other in itertools.product(range(4), repeat=2)
        if kind != ("o" if one == other else "s")
    }
    return sorted(_NUMBER_OF_HAND[hand] for hand in hands if len(hand) == 2)
