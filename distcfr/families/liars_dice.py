"""Liar's Dice: presets, a public tree for search, and words for a person who plays it.

By OpenSpiel's rules, the future depends only on the last bid and on who made it. So all histories
that agree on those share a public state. State 0 is the start. Then come the standing bids, two for
each bid because either player can make it, and then the same bids once they have been challenged.
"""

import functools
import itertools
import math
from collections import Counter
from typing import ClassVar, Self

import numpy as np
import pyspiel

from distcfr.algorithms.rebel.game import Searchable, SearchGame
from distcfr.algorithms.rebel.stage import Infoset, PayoffMatrices, PublicHistory, SearchStage
from distcfr.base.arrays import Array, lean_kernel
from distcfr.base.devices import Device
from distcfr.games.family import Family
from distcfr.games.narration import Narrator
from distcfr.public_tree.tree import PublicTree

_CHALLENGED = -2
"""The `player` of a terminal state."""


class DiceGame(SearchGame):
    depth = 2

    def __init__(self, dice: int, sides: int, faces_first: bool) -> None:
        """Bids rise by quantity and then by face, or with `faces_first` the other way round."""
        rolls = Counter(tuple(sorted(r)) for r in itertools.product(range(sides), repeat=dice))
        self._dice, self._hand_numbers = dice, {hand: number for number, hand in enumerate(rolls)}
        prior = np.array(list(rolls.values())) / sides**dice
        self.opening = _Bidding(_truth_of_bids(np.array(list(rolls)), sides, faces_first), prior)

    def locate(self, history: list[int], player: int) -> Infoset:
        roll = history[player * self._dice : (player + 1) * self._dice]
        bids = PublicHistory(tuple(history[2 * self._dice :]))
        return Infoset(bids, player, self._hand_numbers[tuple(sorted(roll))])


class _Bidding(SearchStage):
    def __init__(self, is_true: Array, prior: Array) -> None:
        """`is_true` [bids, H, H] says whether each bid is true for each pair of hands."""
        self.prior, self.hands = prior.astype(np.float32), np.arange(len(prior))

        # `bid` and `bidder` have an entry for each standing bid. `last_bid` and `actor` have one
        # for each state in which a player acts.
        bids = np.arange(len(is_true))
        bid, bidder = bids.repeat(2), np.tile([0, 1], len(bids))
        last_bid, actor = np.r_[-1, bid], np.r_[0, 1 - bidder]

        num_decisions = len(actor)
        children = np.full((num_decisions + len(bid), len(bids) + 1), -1, np.int32)
        higher_bids, challenge = children[:num_decisions, :-1], children[1:num_decisions, -1]
        higher_bids[:] = np.where(bids > last_bid[:, None], 1 + 2 * bids + actor[:, None], -1)
        challenge[:] = num_decisions + np.arange(len(bid))
        player = np.r_[actor, np.full(len(bid), _CHALLENGED)].astype(np.int8)
        self.tree = PublicTree(player, children)
        self.features = np.column_stack([last_bid[:, None] == bids, actor]).astype(np.float32)
        self.stakes = np.ones(num_decisions, np.float32)

        bidder_wins, sign_for_player_0 = np.where(is_true, 1, -1), 1 - 2 * bidder
        amounts = np.r_[0, sign_for_player_0, sign_for_player_0].astype(np.float32)
        self._payoffs = PayoffMatrices(bidder_wins.astype(np.float32), np.r_[0, bid, bid], amounts)
        # [player, bid, the opponent's hand, the player's hand]
        self._by_player = np.array([bidder_wins.swapaxes(1, 2), -bidder_wins], np.float32)

    def write_terminal_values(
        self, terminals: Array, rows: Array, player: int, reach: Array, values: Array
    ) -> None:
        _, bid_of, amounts = self._payoffs
        _multiply(self._by_player[player], bid_of, amounts, terminals, rows, reach, values)

    def payoff_matrices(self, device: Device) -> PayoffMatrices:
        return self._payoffs._replace(matrices=device.put(self._payoffs.matrices))


def _truth_of_bids(hands: Array, sides: int, faces_first: bool) -> Array:
    """Returns [bids, H, H] whether each bid is true for each pair of `hands` [H, dice]."""
    all_dice = 2 * hands.shape[1]
    bids = np.arange(all_dice * sides)
    if faces_first:
        face, quantity = bids // all_dice, bids % all_dice + 1
    else:
        face, quantity = bids % sides, bids // sides + 1
    is_wild = hands == sides - 1
    held = ((hands == face[:, None, None]) | is_wild).sum(axis=2)  # [bids, H]
    return np.asarray(held[:, :, None] + held[:, None, :] >= quantity[:, None, None])


@lean_kernel
def _multiply(
    payoffs: Array,
    matrix_of: Array,
    amounts: Array,
    terminals: Array,
    rows: Array,
    reach: Array,
    values: Array,
) -> None:
    num_hands = reach.shape[1]
    for number, node in enumerate(terminals):
        row, matrix = rows[number], matrix_of[node]
        for hand in range(num_hands):
            values[row, hand] = 0
        for other_hand in range(num_hands):
            mass = reach[row, other_hand] * amounts[node]
            if mass != 0:
                for hand in range(num_hands):
                    values[row, hand] += mass * payoffs[matrix, other_hand, hand]


class DiceNarrator(Narrator):
    moves_are_public = True

    def view(self, state: pyspiel.State, seat: int) -> str:
        wild = state.get_game().get_parameters()["dice_sides"]
        return f"Your dice: {_roll(state, seat)}   ({wild}s are wild)"

    def move(self, state: pyspiel.State, action: int) -> str:
        if state.is_chance_node():
            return f"roll {action + 1}"
        count, _, face = state.action_to_string(state.current_player(), action).partition("-")
        return f"bid {count} × {face}" if face else "liar"

    def chance_prompt(self, state: pyspiel.State) -> str:
        given = state.get_game().get_parameters()
        seat = int(len(state.history()) >= given.get("numdice0", given["numdice"]))
        return f"Choose player {seat}'s roll"

    def ending(self, state: pyspiel.State, seat: int) -> str:
        return f"Your dice: {_roll(state, seat)}   The policy's: {_roll(state, 1 - seat)}"


def _roll(state: pyspiel.State, seat: int) -> str:
    return " ".join(state.information_state_string(seat).split()[0])


_MOST_HANDS = 60
_MOST_DICE = 6

_dice_game = functools.lru_cache(maxsize=8)(DiceGame)


class LiarsDice(Family, Searchable):
    presets: ClassVar = {
        "liars_dice_4": "liars_dice(numdice=1,dice_sides=4)",
        "liars_dice_5": "liars_dice(numdice=1,dice_sides=5)",
        "liars_dice_6": "liars_dice(numdice=1,dice_sides=6)",
        "liars_dice_2x3": "liars_dice(numdice=2,dice_sides=3)",
    }
    policy_kinds: ClassVar = {"search": "distcfr.algorithms.rebel.policy:SearchPolicy"}
    searched_games = (
        "liars_dice_4, liars_dice_5, liars_dice_6, liars_dice_2x3 and any liars_dice with as many "
        f"dice for both players and up to {_MOST_HANDS} hands"
    )
    narrator = DiceNarrator()

    def __init__(self, game: pyspiel.Game) -> None:
        self._parameters, self.parts = game.get_parameters(), (self,)

    @classmethod
    def recognize(cls, game: pyspiel.Game, name: str, is_built_in: bool) -> Self | None:
        return cls(game) if is_built_in and game.get_type().short_name == "liars_dice" else None

    def search_networks(self) -> tuple[str, ...]:
        dice, other_dice = self._dice
        hands = math.comb(self._parameters["dice_sides"] + dice - 1, dice)
        is_small = dice == other_dice and dice <= _MOST_DICE and hands <= _MOST_HANDS
        return ("perceptron", "paper") if is_small else ()

    def search_game(self, network_kind: str) -> SearchGame:
        faces_first = self._parameters["bidding_rule"] == "reset-quantity"
        return _dice_game(self._dice[0], self._parameters["dice_sides"], faces_first)

    @property
    def _dice(self) -> list[int]:
        """The number of each player's dice."""
        given = self._parameters
        return [given.get(f"numdice{player}", given["numdice"]) for player in (0, 1)]
