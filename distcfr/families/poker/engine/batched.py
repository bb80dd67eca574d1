"""Hold'em as a `BatchedGame`, which advances many hands at once.

All of a hand's cards are drawn when it starts.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel, lean_kernel
from distcfr.base.keys import KeyPacking
from distcfr.families.poker.engine.dealing import deal_games, run_outs
from distcfr.families.poker.engine.equity import showdown_values
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.rules.betting import Betting
from distcfr.families.poker.rules.cards import NO_CARD, mask_of, showdown, write_canonical
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import (
    FIRST_CARD,
    STRENGTH_LOW,
    Deck,
    make_keys,
    nodes_of,
    suit_names,
    write_key,
)
from distcfr.families.poker.rules.positions import SHOWDOWN
from distcfr.families.poker.rules.strength import HandTable, tabulate_hands
from distcfr.games.batched.interface import Level, UniformDraws

_NODE_WORD = 0
"""Keys are copied two bytes at a time, and the first two are the betting node."""
_SAMPLED_RUN_OUTS = 1000
"""An all-in samples this many run-outs if over two cards are to come, and else takes them all."""


class Deals(NamedTuple):
    """The cards and keys of G games."""

    seen: Array
    """[G, 2, C] each player's hole cards, and the whole board."""
    keys: Array
    """[G, rounds, 2, K] both players' keys, which are made when a round is first reached."""
    rounds_reached: Array


class States(NamedTuple):
    """[B] states, each a betting node in one of the games of `deals`."""

    deals: Deals
    games: Array
    nodes: Array


class BatchedHoldem:
    first_infoset: tuple[int, int, int] | None = None
    key_packing: KeyPacking | None = None
    holds_gil = False
    allows_bfloat16 = True
    decodes_tensors = True
    """`decode` also takes keys that are on a GPU."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.holdem = inputs, inputs.holdem
        betting = self.holdem.betting
        self.num_actions = betting.num_actions * (betting.heads if inputs.form == "block" else 1)
        self.num_features, self.key_bytes = inputs.size, self.holdem.deck.key_bytes
        self.history_view = HoldemHistories(inputs)
        self._openings = _opening_keys(self.holdem)

    def start(self, count: int, uniforms: UniformDraws) -> Level:
        rounds, deck = self.holdem.definition.rounds, self.holdem.deck
        keys = np.empty((count, rounds, 2, self.key_bytes), np.uint8)
        deals = Deals(deal_games(self.holdem, count, uniforms.rng), keys, np.zeros(count, np.int8))
        if self._openings is not None:
            _look_up_openings(self._openings, int(deck.ends[0]), deals)
        games, nodes = np.arange(count, dtype=np.int32), np.zeros(count, np.int32)
        level = self._enter(States(deals, games, nodes))
        dealt = int(deck.ends[0] + deck.ends[1]) - len(self.holdem.first_board)
        return level._replace(nodes=level.nodes + count * dealt)

    def step(self, level: Level, parents: Array, actions: Array, uniforms: UniformDraws) -> Level:
        children = self.holdem.betting.tree.children
        return self._enter(_follow(children, level.states, parents, actions))

    def decode(self, keys: Array) -> tuple[Array, Array]:
        return self.inputs.decode(keys)

    def _enter(self, states: States) -> Level:
        betting, deck, size = self.holdem.betting, self.holdem.deck, len(states.nodes)
        payoffs, live = np.zeros(size, np.float32), np.empty(size, np.int32)
        count, entered = _split_off_terminals(betting, deck, states, payoffs, live)
        states = States(states.deals, states.games[:count], states.nodes[:count])
        _key_new_rounds(betting, deck, self.inputs.hand_strength, states, HandTable.blank())
        return Level(payoffs, live[:count], states, *_describe(betting, states), entered)


def _opening_keys(holdem: Holdem) -> Array | None:
    """Returns the first round's keys [card, card, K], by a hand's first and last card.

    It returns None if the first round has board cards.
    """
    if holdem.definition.board_cards[0]:
        return None
    hands, deck = holdem.hands, holdem.deck
    seen = holdem.with_board(np.arange(len(hands)), holdem.first_board)
    table = np.zeros((NO_CARD, NO_CARD, deck.key_bytes), np.uint8)
    keys = make_keys(deck, np.zeros(len(hands)), seen, with_strength=False)
    first, last = hands.T[[0, -1]]
    table[first, last] = table[last, first] = keys
    return table


@kernel
def _look_up_openings(openings: Array, hole: int, deals: Deals) -> None:
    table, game_keys = openings.view(np.uint16), deals.keys.view(np.uint16)
    for game in range(len(game_keys)):
        for seat in range(2):
            first, last = deals.seen[game, seat, 0], deals.seen[game, seat, hole - 1]
            for word in range(table.shape[2]):
                game_keys[game, 0, seat, word] = table[first, last, word]
    deals.rounds_reached[:] = 1


@kernel
def _follow(children: Array, states: States, parents: Array, actions: Array) -> States:
    games, nodes = np.empty(len(parents), np.int32), np.empty(len(parents), np.int32)
    for move, parent in enumerate(parents):
        games[move] = states.games[parent]
        nodes[move] = children[states.nodes[parent], actions[move]]
    return States(states.deals, games, nodes)


@lean_kernel
def _split_off_terminals(
    betting: Betting, deck: Deck, states: States, payoffs: Array, live: Array
) -> tuple[int, int]:
    """Writes all payoffs, and moves the decisions to the front of `states`.

    Returns the number of decisions, and the number of nodes that OpenSpiel would have entered,
    chance nodes included.
    """
    (seen, _, _), games, nodes = states
    count, entered = 0, len(nodes)
    for move in range(len(nodes)):
        game, node = games[move], nodes[move]
        player, round_ = betting.tree.player[node], betting.round[node]
        payoffs[move] = betting.payoffs.amount[node] * (player < 0)
        if player == SHOWDOWN:
            payoffs[move] *= showdown(mask_of(seen[game, 0]), mask_of(seen[game, 1]))
        dealt = deck.ends[round_ + 1] - deck.ends[betting.round[betting.parent[node]] + 1]
        # This is written either way, and kept only for a decision: a branch would mispredict.
        live[count], games[count], nodes[count] = move, game, node
        count, entered = count + (player >= 0), entered + dealt
    return count, entered


@lean_kernel
def _key_new_rounds(
    betting: Betting, deck: Deck, with_strength: bool, states: States, table: HandTable
) -> None:
    """Makes both players' keys for each game that reaches a round for the first time."""
    (seen, game_keys, rounds_reached), hole = states.deals, deck.ends[0]
    for row, game in enumerate(states.games):
        round_ = betting.round[states.nodes[row]]
        if round_ == rounds_reached[game]:
            board = seen[game, 0, hole : deck.ends[round_ + 1]]
            size = tabulate_hands(deck.cards, board, hole, table) if with_strength else 0
            for seat in range(2):
                write_key(
                    deck, round_, seen[game, seat], table, size, game_keys[game, round_, seat]
                )
            rounds_reached[game] += 1


@kernel
def _describe(betting: Betting, states: States) -> tuple[Array, Array, Array, Array]:
    """Returns the decisions' histories, players, keys and legal actions."""
    game_keys, count = states.deals.keys.view(np.uint16), len(states.nodes)
    histories, players = np.empty(count, np.int64), np.empty(count, np.int8)
    keys = np.empty((count, game_keys.shape[3]), np.uint16)
    legal = np.empty((count, betting.tree.children.shape[1]), np.bool_)
    for row in range(count):
        game, node = states.games[row], states.nodes[row]
        player, round_ = betting.tree.player[node], betting.round[node]
        histories[row], players[row] = game * len(betting.parent) + node, player
        keys[row, _NODE_WORD] = node
        for word in range(_NODE_WORD + 1, keys.shape[1]):
            keys[row, word] = game_keys[game, round_, player, word]
        for action in range(legal.shape[1]):
            legal[row, action] = betting.tree.children[node, action] >= 0
    return histories, players, keys.view(np.uint8), legal


class AllInsByEquity(BatchedHoldem):
    """The game for matches. An all-in pays its equity, which removes the noise of later cards."""

    def step(self, level: Level, parents: Array, actions: Array, uniforms: UniformDraws) -> Level:
        betting, deck, (deals, games, nodes) = self.holdem.betting, self.holdem.deck, level.states
        children = betting.tree.children[nodes[parents], actions]
        known = deck.ends[betting.round[nodes[parents]] + 1]
        is_all_in = (betting.tree.player[children] == SHOWDOWN) & (known < deck.ends[-1])
        following = super().step(level, parents, actions, uniforms)
        if is_all_in.any():
            # With a generator of their own, the all-ins' number does not shift the later draws.
            rng = np.random.default_rng(uniforms.rng.integers(2**31))
            seen = deals.seen[games[parents[is_all_in]]]
            values = _all_in_values(deck, seen, known[is_all_in], rng)
            following.payoffs[is_all_in] = betting.payoffs.amount[children[is_all_in]] * values
        return following


@kernel
def _all_in_values(deck: Deck, seen: Array, known: Array, rng: np.random.Generator) -> Array:
    """Returns seat 0's showdown values [G], given the first `known` cards of `seen` [G, 2, C]."""
    hole, values = deck.ends[0], np.empty(len(seen))
    for game, count in enumerate(known):
        first, second = mask_of(seen[game, 0, :hole]), mask_of(seen[game, 1, :hole])
        board, missing = mask_of(seen[game, 0, hole:count]), deck.ends[-1] - count
        most = _SAMPLED_RUN_OUTS if missing > 2 else NO_CARD**2
        boards = board | run_outs(deck.cards, first | second | board, missing, most, rng)
        values[game] = showdown_values(np.array([first]), np.array([second]), boards)[0, 0]
    return values


class HoldemHistories:
    """Makes and decodes the keys of histories, which a history value network reads.

    A history's key is the key of the acting player's information set, followed by the other
    player's key with the suits renamed in the same way.
    """

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._holdem = inputs, inputs.holdem
        self.num_actions = inputs.holdem.betting.num_actions
        self._half = inputs.holdem.deck.key_bytes
        self.key_bytes = 2 * self._half
        self.num_features = self.decode(np.zeros((0, self.key_bytes), np.uint8))[0].shape[1]

    def keys(self, level: Level) -> Array:
        other = _other_keys(self._holdem.betting, self._holdem.deck, level.states)
        return np.concatenate([level.keys, other], axis=1)

    def infosets(self, keys: Array) -> tuple[Array, Array]:
        own = np.ascontiguousarray(keys[:, : self._half])
        return self._holdem.betting.tree.player.take(nodes_of(own)), own

    def decode(self, keys: Array) -> tuple[Array, Array]:
        (players, own), other = self.infosets(keys), np.ascontiguousarray(keys[:, self._half :])
        hole, inputs = self._holdem.definition.hole_cards, self._inputs
        mine, theirs = (k[:, FIRST_CARD : FIRST_CARD + hole] & 3 for k in (own, other))
        suited = (mine[:, :, None] == theirs[:, None]).reshape(len(keys), hole**2)
        cards = [inputs.card_features(key) for key in (own, other)]
        # The embedding network needs all streets first, and every network needs the betting last.
        split = cards[0].shape[1] - inputs.strength_size
        columns = [*(c[:, :split] for c in cards), *(c[:, split:] for c in cards), suited]
        columns += [players[:, None], inputs.betting_features.take(nodes_of(own), axis=0)]
        legal = self._holdem.betting.legal.take(nodes_of(own), axis=0)
        return np.concatenate(columns, axis=1, dtype=np.float32), legal


@kernel
def _other_keys(betting: Betting, deck: Deck, states: States) -> Array:
    (seen, game_keys, _), games, nodes = states
    keys = np.zeros((len(nodes), game_keys.shape[3]), np.uint8)
    for row, node in enumerate(nodes):
        game, player, round_ = games[row], betting.tree.player[node], betting.round[node]
        ends = deck.ends[: round_ + 2]
        names = suit_names(deck, seen[game, player], ends)
        write_canonical(seen[game, 1 - player], ends, names, keys[row, FIRST_CARD:])
        strength = game_keys[game, round_, 1 - player, STRENGTH_LOW:FIRST_CARD]
        keys[row, STRENGTH_LOW:FIRST_CARD] = strength
    return keys
