"""What the page shows at a node of hold'em: the grid of hands, and both ranges' totals."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import shortened
from distcfr.families.poker.evaluation.lines import Point, missing_cards, steps_from
from distcfr.families.poker.evaluation.nodes import (
    HoldemNode,
    SelfPlay,
    class_name,
    class_sizes,
    starting_weights,
)
from distcfr.families.poker.evaluation.range_equity import is_sampled
from distcfr.families.poker.narrator import PokerNarrator, round_name, seat_name, tone_of
from distcfr.families.poker.notation.locks import ANY_CARD, hands_of, steps_to, strategy_of
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.rules.cards import RANKS
from distcfr.families.poker.rules.definition import Lock
from distcfr.families.poker.rules.moves import move_to
from distcfr.families.poker.rules.positions import SHOWDOWN
from distcfr.games.narration import Step
from distcfr.policies.exploring import Choice, Explorer, Figures, Place, no_such_step

_LARGEST_WALK = 1e8
"""The largest `walk_size` at which the first round's values come unasked. It takes some seconds."""
_RARE_SHARE = 1e-3
"""A step that keeps less than this share of a range is almost never taken."""
_DIGITS = 6
_LONGEST_RANGE = 200


class RangeExplorer(Explorer):
    """The explorer for games with two hole cards. A step is an action's number or a card, as As."""

    def __init__(self, policy: HoldemPolicy, narrator: PokerNarrator) -> None:
        self._policy, self._holdem, self._card = policy, policy.holdem, narrator.card
        self._betting, self._rules = self._holdem.betting, self._holdem.definition

    @functools.cached_property
    def _play(self) -> SelfPlay:
        return SelfPlay(self._policy, self.device)

    def first_node(self) -> HoldemNode:
        return self.node([])

    def node(self, path: Sequence[str]) -> HoldemNode:
        points = [Point(0, tuple(self._holdem.first_board.tolist()))]
        for position, step in enumerate(path):
            if (point := steps_from(self._holdem, points[-1]).get(step)) is None:
                raise no_such_step(step, position)
            points.append(point)
        return HoldemNode(self._play, points)

    def place(self, path: Sequence[str]) -> Place:
        node, spot = self.node(path), self._rules.spot
        place = Place(
            trail=[self._step(*points) for points in itertools.pairwise(node.points)],
            player=node.player,
            board=[self._card(card) for card in node.point.board],
            pot=node.pot,
            seats=[self._seat(node, player) for player in (0, 1)],
            note=self._why_not_taken(node),
            locks=[self._lock(lock, node.point) for lock in spot.locks] if spot else [],
        )
        if node.player is not None:
            return place | self._decision(node, node.player)
        if missing := missing_cards(self._holdem, node.point):
            steps = steps_from(self._holdem, node.point)
            cards = [
                Choice(step=step, name=self._card(point.board[-1]), probability=1 / len(steps))
                for step, point in steps.items()
            ]
            heading = "Choose a board card" if missing == 1 else f"Choose {missing} board cards"
            return place | Place(kind="cards", heading=heading, choices=cards)
        return place | Place(kind="end", heading=self._ending(node.point.node))

    def equities(self, path: Sequence[str]) -> Figures:
        if (node := self.node(path)).root is None:
            return {}
        return _figures(node, node.equity) | {
            "is_sampled": is_sampled(self._holdem, node.point.board)
        }

    def values(self, path: Sequence[str], may_be_slow: bool) -> Figures:
        node, holdem = self.node(path), self._holdem
        if not holdem.can_be_walked:
            return {"note": "This game is too large for values."}
        if node.root is None:
            return {}
        is_short = holdem.walk_size <= _LARGEST_WALK or self._policy.has_saved_values
        is_quick = self._policy.is_quick and (node.root.node or is_short)
        if not (is_quick or may_be_slow or node.root in self._play.walked_roots):
            return {"is_slow": True}
        figures = _figures(node, node.values)
        if node.player is not None:
            figures["actions"] = _listed(node.action_values[node.is_held[node.player]])
        if self._rules.spot is None:
            return figures | {"note": "Values are chips won in the whole hand, blinds included."}
        rake = " The rake has been taken from them." * bool(self._rules.spot.rake)
        return figures | {"note": f"Values are on the usual scale, where a fold is worth 0.{rake}"}

    def _lock(self, lock: Lock, point: Point) -> dict[str, Any]:
        """Describes a lock, and says whether it holds at this point."""
        holdem, seat = self._holdem, seat_name(self._rules, self._betting.tree.player[lock.node])
        steps = (f"{step} card" if step == ANY_CARD else step for step in steps_to(holdem, lock))
        where = f"after {', '.join(steps)}" if lock.node else "at the start"
        hands = shortened(hands_of(lock), _LONGEST_RANGE).replace(" ", ", ")
        moves = ", ".join(f"{m} {share:.1%}" for m, share in strategy_of(holdem, lock).items())
        is_here = lock.holds_at(point.node, point.board[len(holdem.first_board) :])
        whose = "every hand" if hands == "all" else hands
        return {"text": f"{seat} {where}, with {whose}: {moves}", "is_here": is_here}

    def _step(self, before: Point, after: Point) -> Step:
        is_card = before.node == after.node
        name = self._card(after.board[-1]) if is_card else move_to(self._holdem, after.node)
        return Step(name=name, round=round_name(self._rules, self._betting.round[before.node]))

    def _seat(self, node: HoldemNode, player: int) -> dict[str, Any]:
        return {
            "name": seat_name(self._rules, player),
            "stack": node.stacks[player] if math.isfinite(node.stacks[player]) else None,
            "combinations": node.reach[player].sum(),
        }

    def _decision(self, node: HoldemNode, player: int) -> Place:
        held = node.is_held[player]
        reach, strategy = node.reach[player, held], node.strategy[held]
        totals = _listed(node.action_shares)
        choices = [
            Choice(
                step=str(self._betting.action[child]),
                name=name,
                probability=total,
                tone=tone_of(self._holdem, child),
            )
            for name, child, total in zip(node.actions, node.children, totals, strict=True)
        ]
        written = np.argwhere(starting_weights(self._holdem)[player])
        blocked = written[np.isin(written, node.point.board).any(axis=1)]
        by_hand = {
            "ranks": RANKS[: self._rules.ranks][::-1],
            "sizes": class_sizes(self._holdem, node.point.board),
            "hands": self._named(node.cards[held]),
            "blocked": self._named(blocked[::-1]),
            "reach": reach.tolist(),
            "strategy": _listed(strategy),
        }
        heading = f"{seat_name(self._rules, player)} to act"
        return Place(kind="decision", heading=heading, choices=choices, range=by_hand)

    def _named(self, hands: Array) -> list[tuple[str, str]]:
        """Returns each hand's name, and that of its cell."""
        card = self._card
        return [(card(high) + card(low), class_name(low, high)) for low, high in hands.tolist()]

    def _ending(self, node: int) -> str:
        if self._betting.tree.player[node] == SHOWDOWN:
            return "A showdown: the better hand wins the pot"
        folder = int(self._betting.tree.player[self._betting.parent[node]])
        loser, winner = (seat_name(self._rules, player) for player in (folder, 1 - folder))
        return f"{loser} folds, and {winner.lower()} wins the pot"

    def _why_not_taken(self, node: HoldemNode) -> str | None:
        """Names the step that left a player with no hand, or else one that left almost none."""
        sizes = np.array([self._play.reach(point).sum(axis=1) for point in node.points])
        is_never = not sizes[-1].all()
        shrinks = sizes[1:] == 0 if is_never else sizes[1:] < _RARE_SHARE * sizes[:-1]
        if not shrinks.any():
            return None
        number, player = np.argwhere(shrinks)[0].tolist()
        before, after = node.points[number : number + 2]
        seat, step = seat_name(self._rules, player).lower(), self._step(before, after)["name"]
        if before.node == after.node:
            cause = f"{step} blocks the range of {seat}"
        else:
            cause = f'{seat} plays "{step}" with {"no" if is_never else "next to no"} hand'
        if is_never:
            return f"This line is never taken: {cause}."
        return f"This line is almost never taken: {cause}. Play may be far from the best here."


def _figures(node: HoldemNode, by_hand: Array) -> Figures:
    """Returns both ranges' means of `by_hand` [2, H], and the acting player's entries."""
    figures = {"totals": _listed(node.range_means(by_hand))}
    if node.player is not None:
        figures["hands"] = _listed(by_hand[node.player, node.is_held[node.player]])
    return figures


def _listed(numbers: Array) -> list[Any]:
    """Returns nested lists for JSON, which has no NaN."""
    listed = numbers.round(_DIGITS).astype(object)
    listed[np.isnan(numbers)] = None
    return list(listed.tolist())
