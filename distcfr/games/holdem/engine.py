"""The batched interface on limit hold'em."""

import numpy as np

from distcfr.base.arrays import Array, kernel, lean_kernel
from distcfr.games.batched import Level
from distcfr.games.dice import Dice
from distcfr.games.holdem.betting import SHOWDOWN, Betting
from distcfr.games.holdem.cards import NO_CARD, hand_value, mask_of
from distcfr.games.holdem.dealing import Deals, States, deal
from distcfr.games.holdem.game import Holdem
from distcfr.games.holdem.histories import HoldemHistories
from distcfr.games.holdem.inputs import Inputs
from distcfr.games.holdem.keys import Deck, make_keys, write_key
from distcfr.games.holdem.strength import blank_field, survey_field


class HoldemEngine:
    first_infoset: tuple[int, int, int] | None = None

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.holdem = inputs, inputs.holdem
        self.num_actions = 3 * (self.holdem.betting.heads if inputs.form == "block" else 1)
        self.num_features, self.key_bytes = inputs.size, self.holdem.deck.key_bytes
        self.history_view = HoldemHistories(inputs)
        self._openings = _opening_keys(self.holdem)

    def start(self, count: int, dice: Dice) -> Level:
        rounds, deck = self.holdem.definition.rounds, self.holdem.deck
        keys = np.empty((count, rounds, 2, self.key_bytes), np.uint8)
        deals = Deals(deal(deck, count, dice.rng), keys, np.zeros(count, np.int8))
        if self._openings is not None:
            _look_up_openings(self._openings, int(deck.ends[0]), deals)
        return self._enter(
            States(deals, np.arange(count, dtype=np.int32), np.zeros(count, np.int32))
        )

    def step(self, level: Level, parents: Array, actions: Array, dice: Dice) -> Level:
        children = self.holdem.betting.tree.children
        return self._enter(_follow(children, level.states, parents, actions))

    def decode(self, keys: Array) -> tuple[Array, Array]:
        return self.inputs.decode(keys)

    def _enter(self, states: States) -> Level:
        betting, deck, size = self.holdem.betting, self.holdem.deck, len(states.nodes)
        payoffs, live = np.zeros(size, np.float32), np.empty(size, np.int32)
        count, entered = _sort_out(betting, deck, states, payoffs, live)
        states = States(states.deals, states.games[:count], states.nodes[:count])
        _reach_rounds(betting, deck, self.inputs.hand_strength, states, blank_field())
        return Level(payoffs, live[:count], states, *_describe(betting, states), entered)


def _opening_keys(holdem: Holdem) -> Array | None:
    """[card, card, K] by a hand's first and last card, if the first round has no board."""
    if holdem.definition.board_cards[0]:
        return None
    hands, deck = holdem.hands, holdem.deck
    seen = holdem.with_board(np.arange(len(hands)), deck.cards[:0])
    table = np.zeros((NO_CARD, NO_CARD, deck.key_bytes), np.uint8)
    keys = make_keys(deck, np.zeros(len(hands)), seen, with_strength=False)
    table[hands[:, 0], hands[:, -1]] = table[hands[:, -1], hands[:, 0]] = keys
    return table


@kernel
def _look_up_openings(openings: Array, hole: int, deals: Deals) -> None:
    table, known = openings.view(np.uint16), deals.keys.view(np.uint16)
    for game in range(len(known)):
        for seat in range(2):
            first, last = deals.seen[game, seat, 0], deals.seen[game, seat, hole - 1]
            for word in range(table.shape[2]):
                known[game, 0, seat, word] = table[first, last, word]
    deals.rounds_reached[:] = 1


@kernel
def _follow(children: Array, states: States, parents: Array, actions: Array) -> States:
    games, nodes = np.empty(len(parents), np.int32), np.empty(len(parents), np.int32)
    for move, parent in enumerate(parents):
        games[move] = states.games[parent]
        nodes[move] = children[states.nodes[parent], actions[move]]
    return States(states.deals, games, nodes)


@lean_kernel
def _sort_out(
    betting: Betting, deck: Deck, states: States, payoffs: Array, live: Array
) -> tuple[int, int]:
    """Writes all payoffs, and moves the decisions to the front. Counts those, and the nodes."""
    (seen, _, _), games, nodes = states
    count, entered = 0, len(nodes)
    for move in range(len(nodes)):
        game, node = games[move], nodes[move]
        player, round_ = betting.tree.player[node], betting.round[node]
        payoffs[move] = betting.payoff[node] * (player < 0)
        if player == SHOWDOWN:
            lead = hand_value(mask_of(seen[game, 0])) - hand_value(mask_of(seen[game, 1]))
            payoffs[move] *= np.sign(lead)
        opens = (node == 0) | (betting.round[betting.parent[node]] < round_)
        dealt = deck.ends[round_ + 1] - deck.ends[round_] + 2 * deck.ends[0] * (node == 0)
        # Written either way and kept only if live: a branch here would be a coin flip.
        live[count], games[count], nodes[count] = move, game, node
        count, entered = count + (player >= 0), entered + opens * dealt
    return count, entered


@lean_kernel
def _reach_rounds(
    betting: Betting, deck: Deck, with_strength: bool, states: States, field: Array
) -> None:
    """Makes both players' keys where a game comes to a round for the first time."""
    (seen, known, rounds_reached), hole = states.deals, deck.ends[0]
    for row, game in enumerate(states.games):
        round_ = betting.round[states.nodes[row]]
        if round_ == rounds_reached[game]:
            board = seen[game, 0, hole : deck.ends[round_ + 1]]
            size = survey_field(deck.cards, board, hole, field) if with_strength else 0
            for seat in range(2):
                write_key(deck, round_, seen[game, seat], field, size, known[game, round_, seat])
            rounds_reached[game] += 1


@kernel
def _describe(betting: Betting, states: States) -> tuple[Array, Array, Array, Array]:
    """The decisions' histories, players, keys and legal actions."""
    known, count = states.deals.keys.view(np.uint16), len(states.nodes)
    histories, players = np.empty(count, np.int64), np.empty(count, np.int8)
    keys, legal = np.empty((count, known.shape[3]), np.uint16), np.empty((count, 3), np.bool_)
    for row in range(count):
        game, node = states.games[row], states.nodes[row]
        player, round_ = betting.tree.player[node], betting.round[node]
        histories[row], players[row] = game * len(betting.parent) + node, player
        keys[row, 0] = node
        for word in range(1, keys.shape[1]):
            keys[row, word] = known[game, round_, player, word]
        for action in range(3):
            legal[row, action] = betting.tree.children[node, action] >= 0
    return histories, players, keys.view(np.uint8), legal
