"""Writes the hands of a match in the poker hand history (PHH) format (Kim 2024).

A `.phhs` file is TOML with a table for each hand. With two players, p1 is the big blind and p2 the
small blind, although the blinds are listed with the small one first.
"""

import json
import math
import re
from collections.abc import Iterator
from typing import cast

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.evaluation.interchange import HandLog
from distcfr.families.poker.rules.cards import mask_of, names_of, showdown
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.moves import path_to
from distcfr.families.poker.rules.positions import SHOWDOWN
from distcfr.families.poker.rules.raising import CALL, FOLD, Limit
from distcfr.sampling.episodes import final_payoffs, find_successors
from distcfr.sampling.traversal import ForwardPass

_MOST_LIMIT_RAISES = 4
"""PokerKit, the format's own reader, allows no more raises in a round of limit hold'em."""
_HAND = np.dtype([("node", np.int32), ("seen", np.uint8, (2, 7)), ("payoff", np.float64)])
"""A hand's last betting node, each seat's cards, and seat 0's payoff as the match counted it."""


class PhhLog(HandLog):
    file_ending = ".phhs"

    def __init__(self, holdem: Holdem, names: tuple[str, str], most_deals: int) -> None:
        rules = holdem.definition
        if obstacle := _obstacle(rules):
            raise InputError(
                f"--log writes the PHH format, which cannot express this game: {obstacle}. It can "
                "express Texas hold'em, such as hulh and hunl."
            )
        self._holdem, self._names = holdem, [_quoted(name) for name in names]
        self._hands = np.zeros((most_deals, 2), _HAND)
        self._seats = [1 - rules.first_players[0], rules.first_players[0]]  # Those of p1 and p2.
        # A limit game without stacks gets ones that cannot run out.
        stack = rules.raising.stack
        self._stack = int(stack if math.isfinite(stack) else 2 * holdem.betting.stakes.max())
        self._game_fields = _game_fields(rules, self._stack)

    def add(self, deal: int, seat: int, node: int, seen: Array, payoff: float) -> None:
        self._hands[deal, seat] = node, seen, payoff

    def add_state(self, deal: int, seat: int, state: pyspiel.State) -> None:
        (node, first), (_, second) = (self._holdem.read(state.history(), n) for n in (0, 1))
        self.add(deal, seat, node, np.stack([first, second]), state.returns()[0])

    def add_episodes(self, first_deal: int, seat: int, forward: ForwardPass) -> None:
        seen, children = forward.start.states.deals.seen, self._holdem.betting.tree.children
        hands = self._hands[first_deal : first_deal + len(seen), seat]
        hands["seen"], hands["payoff"] = seen, final_payoffs(forward, find_successors(forward))
        for record in forward.records:
            (_, games, nodes), moves = record.level.states, record.moves
            hands["node"][games[moves.parents]] = children[nodes[moves.parents], moves.actions]

    def blocks(self) -> Iterator[bytes]:
        # No hand ends at node 0, so that node marks one that was not played.
        for number, (deal, seat) in enumerate(np.argwhere(self._hands["node"]), 1):
            yield self._table(number, deal, seat).encode(errors="replace")

    def _table(self, number: int, deal: int, first_seat: int) -> str:
        (node, seen, counted), betting = self._hands[deal, first_seat], self._holdem.betting
        won = int(betting.payoffs.amount[node])
        if betting.tree.player[node] == SHOWDOWN:
            won *= showdown(mask_of(seen[0]), mask_of(seen[1]))
        signs = [1 - 2 * seat for seat in self._seats]
        return (
            f"[{number}]\n{self._game_fields}\n"
            f"actions = {json.dumps(list(self._actions(node, seen)))}\n"
            f"hand = {number}\n"
            f"players = [{', '.join(self._names[seat ^ first_seat] for seat in self._seats)}]\n"
            f"finishing_stacks = {[self._stack + sign * won for sign in signs]}\n"
            f"_deal = {deal + 1}\n"
            f"_counted = {[sign * float(counted) + 0.0 for sign in signs]}\n\n"
        )

    def _actions(self, last_node: int, seen: Array) -> Iterator[str]:
        betting, ends = self._holdem.betting, self._holdem.deck.ends
        player = {seat: f"p{number}" for number, seat in enumerate(self._seats, 1)}
        holes = [names_of(cards[: ends[0]]) for cards in seen]

        def deal_of(round_: int) -> str:
            return f"d db {names_of(seen[0, ends[round_] : ends[round_ + 1]])}"

        yield from (f"d dh {player[seat]} {holes[seat]}" for seat in self._seats)
        round_, earlier_rounds = 0, 0.0
        for node in path_to(betting, last_node):
            before = betting.parent[node]
            if betting.round[before] > round_:
                round_, earlier_rounds = round_ + 1, betting.stakes[before, 0]
                yield deal_of(round_)
            seat, action = betting.tree.player[before], betting.action[node]
            # PHH counts a raise from the start of its round, and not from that of the hand.
            raised = f"cbr {betting.stakes[node, seat] - earlier_rounds:.0f}"
            yield f"{player[seat]} {'f' if action == FOLD else 'cc' if action == CALL else raised}"
            if betting.stakes[node].min() == self._stack:
                break  # After an all-in, a limit game's tree has checks that PHH leaves out.
        if betting.tree.player[last_node] == SHOWDOWN:
            # The player who called shows last. Any cards that are still to come follow.
            yield from (f"{player[shows]} sm {holes[shows]}" for shows in (1 - seat, seat))
            yield from map(deal_of, range(round_ + 1, len(ends) - 1))


def _obstacle(rules: Definition) -> str | None:
    """Returns how a game differs from the Texas hold'em that PHH knows, or None."""
    first = rules.first_players[0]
    if rules.spot is not None:
        return "a spot has no betting before the flop"
    if (rules.suits, rules.ranks) != (4, 13):
        return "its deck does not have 52 cards"
    if (rules.hole_cards, rules.board_cards) != (2, (0, 3, 1, 1)):
        return "it does not deal two hole cards, a flop, a turn and a river"
    if not 0 < rules.blinds[first] < rules.blinds[1 - first] or first in rules.first_players[1:]:
        return "it has no small blind who acts first before the flop and last after it"
    if rules.is_limit:
        preflop, flop, turn, river = cast(Limit, rules.raising).raise_sizes
        if (preflop, turn) != (flop, river):
            return "the size of a raise changes at the flop or at the river"
        if max(rules.most_raises) > _MOST_LIMIT_RAISES:
            return f"it allows over {_MOST_LIMIT_RAISES} raises in a round"
    return None


def _game_fields(rules: Definition, stack: int) -> str:
    """Returns the fields that all hands have in common."""
    blinds = sorted(map(int, rules.blinds))
    betting = f'variant = "NT"\nmin_bet = {blinds[1]}'
    if rules.is_limit:
        small, *_, big = cast(Limit, rules.raising).raise_sizes
        betting = f'variant = "FT"\nsmall_bet = {small}\nbig_bet = {big}'
    stacks = [stack, stack]
    return f"{betting}\nantes = [0, 0]\nblinds_or_straddles = {blinds}\nstarting_stacks = {stacks}"


def _quoted(text: str) -> str:
    """Returns a TOML string. JSON's escapes would not do, because TOML has no surrogate pairs."""
    escaped = re.sub(r'["\\\x00-\x1f\x7f-\x9f]', lambda found: f"\\u{ord(found[0]):04X}", text)
    return f'"{escaped}"'
