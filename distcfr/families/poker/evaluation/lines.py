"""Lines of play: the moves and board cards that lead to a node, and how players write them."""

import itertools
import math
import re
from typing import NamedTuple

from distcfr.base.errors import InputError, in_words
from distcfr.families.poker.notation.ranges import read_cards
from distcfr.families.poker.rules.cards import Cards, names_of
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.moves import move_to
from distcfr.families.poker.rules.raising import RAISE

_CARD = r"(?:10|[2-9tjqka])[cdhs♣♦♥♠]\ufe0f?"
_ALL_IN = r"all[- ]?in"
_TOKEN = re.compile(
    rf"(?P<verb>fold|check|call|bet|raise(?: +(?:by|to))?|{_ALL_IN})s?"
    # In "call 2h" the number is a card's rank, and in "bet 2 call" it is an amount.
    rf"(?: *(?!{_CARD})(?P<amount>\d+(?:\.\d+)?|\.\d+)(?P<unit> *%|[x×])?)?"
    rf"(?P<all_in> +{_ALL_IN})?"
    rf"|(?P<card>{_CARD})"
    r"|[^\s,;|/>→-]+"
)


class Point(NamedTuple):
    """A betting node, and the board cards that have been dealt when the play is there."""

    node: int
    board: Cards


def missing_cards(holdem: Holdem, point: Point) -> int:
    """Returns how many board cards must be dealt before the next decision."""
    if holdem.betting.tree.player[point.node] < 0:
        return 0
    return holdem.definition.board_size(holdem.betting.round[point.node]) - len(point.board)


def steps_from(holdem: Holdem, point: Point) -> dict[str, Point]:
    """Returns the next points by their steps: cards such as As, or the numbers of actions.

    Actions come in the order fold, call, and the raises from the smallest to the largest.
    """
    betting, (node, board) = holdem.betting, point
    if missing_cards(holdem, point):
        left = (card for card in holdem.deck.cards.tolist() if card not in board)
        return {names_of([card]): Point(node, (*board, card)) for card in left}
    children = betting.tree.children[node][betting.tree.children[node] >= 0].tolist()
    children.sort(key=lambda child: betting.stakes[child].max())
    return {str(betting.action[child]): Point(child, board) for child in children}


def step_name(holdem: Holdem, before: Point, after: Point) -> str:
    return names_of(after.board[-1:]) if before.node == after.node else move_to(holdem, after.node)


def line_text(holdem: Holdem, points: list[Point]) -> str:
    return ", ".join(step_name(holdem, *step) for step in itertools.pairwise(points))


def read_line(holdem: Holdem, points: list[Point], text: str) -> list[Point]:
    """Returns `points`, and then those that the moves and cards in `text` lead through."""
    points, plain = list(points), re.sub(r"\s", " ", text).lower().strip().removeprefix("start")
    for token in _TOKEN.finditer(plain):
        here = points[-1]
        steps, needs_card = steps_from(holdem, here), missing_cards(holdem, here) > 0
        if needs_card:
            card = token["card"] and names_of(read_cards(token["card"]))
            meant = [point for step, point in steps.items() if step == card]
        else:
            meant = [point for point in steps.values() if _means(holdem, token, point.node)]
        if len(meant) != 1:
            where = f"After {line_text(holdem, points)}" if points[1:] else "At the start"
            problem = _problem(holdem, here, token, meant)
            raise InputError(f"{where}, '{token[0][:40]}' {problem}.")
        points += meant
    return points


def _means(holdem: Holdem, token: re.Match[str], node: int) -> bool:
    """Returns whether the token may stand for the move that leads to `node`."""
    if not token["verb"]:
        return False
    betting, name = holdem.betting, move_to(holdem, node)
    verb, _, preposition = (word.strip() for word in token["verb"].partition(" "))
    says_all_in = verb.startswith("all")
    if (says_all_in or token["all_in"]) and not name.endswith("all-in"):
        return False
    if not (says_all_in or name.startswith(verb)):
        return False
    if not token["amount"]:
        return True
    amount, parent = float(token["amount"]), betting.parent[node]
    before, top_stake = betting.stakes[parent], betting.stakes[node].max()
    if betting.action[node] < RAISE:
        return not token["unit"] and math.isclose(amount, before.max() - before.min())
    root = betting.root_of(parent)
    has_blinds = root == 0 and holdem.definition.spot is None
    by, to = top_stake - before.max(), top_stake - (0 if has_blinds else betting.stakes[root].max())
    if token["unit"]:
        is_percent, called_pot = token["unit"].endswith("%"), 2 * before.max()
        meant = amount / 100 * called_pot if is_percent else (amount - 1) * (to - by)
        # A size was rounded to the game's chips, and a person rounds a percentage.
        rounding = 0.00501 if holdem.definition.has_decimals else 0.501
        return bool(abs(by - meant) <= max(rounding, is_percent * called_pot / 200))
    readings = {"by": [by], "to": [to]}.get(preposition, [by, to])
    return any(math.isclose(amount, reading) for reading in readings)


def _problem(holdem: Holdem, here: Point, token: re.Match[str], meant: list[Point]) -> str:
    def names(points: list[Point]) -> str:
        return in_words((move_to(holdem, point.node) for point in points), "or")

    if meant:
        return f"could be {names(meant)}"
    if missing_cards(holdem, here):
        if token["card"]:
            return "is on the board already, or is not in this game's deck"
        return "is not a card, and the next board card is due. Write it as Jh"
    if moves := list(steps_from(holdem, here).values()):
        return f"is not a move. The player can {names(moves)}"
    return "is too much, because the betting has ended"
