"""Advises which sizes to drop from a betting tree that is too large."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

from distcfr.base.errors import in_words
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.positions import Position
from distcfr.families.poker.rules.raising import ALL_IN, RAISE, Formula, Menu, Size, size_text

_ROUNDS = ("before the flop", "on the flop", "on the turn", "on the river")
_OTHERWISE = "Offer fewer or larger sizes, or set max_raises."


class _Listed(NamedTuple):
    """One size in one round's list."""

    name: str
    round: int
    size: Size


def sizes_to_drop(rules: Definition, nodes: Sequence[Position], share: float) -> str:
    """Names sizes without which at most `share` of the last round of `nodes` is left, if any do.

    The size that saves the most is dropped first. Each list keeps a size.
    """
    if not isinstance(menu := rules.raising, Menu):
        return _OTHERWISE
    counts, dropped = _counts_by_needs(menu, nodes), list[_Listed]()
    total = counts.total()
    while counts.total() > share * total:
        savings = collections.Counter[_Listed]()
        for needs, count in counts.items():
            savings.update(dict.fromkeys(needs, count))
        spare = [listed for listed in savings if _is_spare(menu, listed, dropped)]
        if not spare:
            break
        dropped.append(max(sorted(spare, key=str), key=savings.__getitem__))
        counts = collections.Counter({n: c for n, c in counts.items() if dropped[-1] not in n})
    if not dropped:
        return _OTHERWISE
    names = in_words(_described(listed, rules.rounds) for listed in dropped)
    advice = f"Dropping {names} would leave {counts.total() / total:.0%} of it."
    return advice + " Set max_raises as well." * (counts.total() > share * total)


def _counts_by_needs(
    menu: Menu, nodes: Sequence[Position]
) -> collections.Counter[frozenset[_Listed]]:
    """Counts the last round's nodes by the sizes without which they would not exist."""
    needs = [frozenset[_Listed]()]
    for node in nodes[1:]:
        needs.append(needs[node.parent])
        if node.action >= RAISE:
            wagers = nodes[node.parent].wagers
            name = menu.list_for(wagers)
            sizes = getattr(menu, name)[wagers.round]
            made_by = [size for size in sizes if menu.stake_for(size, wagers) == node.top_stake]
            if len(made_by) == 1:
                needs[-1] |= {_Listed(name, wagers.round, made_by[0])}
    last = nodes[-1].round
    return collections.Counter(
        n for n, node in zip(needs, nodes, strict=True) if node.round == last
    )


def _is_spare(menu: Menu, listed: _Listed, dropped: list[_Listed]) -> bool:
    gone = sum(other[:2] == listed[:2] for other in dropped)
    return len(menu.lists[listed.name][listed.round]) - gone > 1


def _described(listed: _Listed, rounds: int) -> str:
    name, round_, size = listed
    text = size_text(size) if isinstance(size, Formula) or size == ALL_IN else f"{100 * size:g}%"
    owner = "ip's" if name.startswith("ip_") else "the"
    return f"{text} from {owner} {name.removeprefix('ip_')} {_ROUNDS[round_ - rounds]}"
