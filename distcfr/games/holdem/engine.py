"""The batched interface on limit hold'em. All of a game's cards are drawn when it starts."""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel, lean_kernel
from distcfr.games.batched import Level
from distcfr.games.dice import Dice
from distcfr.games.holdem.betting import SHOWDOWN, Betting
from distcfr.games.holdem.cards import hand_value, mask_of, spell, suit_names
from distcfr.games.holdem.inputs import Inputs
from distcfr.games.holdem.keys import FIRST_CARD, Deck, nodes_of, write_key
from distcfr.games.holdem.strength import blank_field, survey_field


class Deals(NamedTuple):
    """One entry for each game."""

    seen: Array
    """[G, 2, C] each player's hole cards, and the whole board."""
    keys: Array
    """[G, rounds, 2, K] made when a round is first reached."""
    rounds_reached: Array


class States(NamedTuple):
    deals: Deals
    games: Array
    nodes: Array


class HoldemEngine:
    first_infoset: tuple[int, int, int] | None = None

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.holdem = inputs, inputs.holdem
        self.num_actions = 3 * (self.holdem.betting.heads if inputs.form == "block" else 1)
        self.num_features, self.key_bytes = inputs.size, self.holdem.deck.key_bytes
        self.history_view = HoldemHistories(inputs)
        self._legal = self.holdem.betting.legal

    def start(self, count: int, dice: Dice) -> Level:
        rounds, deck = self.holdem.definition.rounds, self.holdem.deck
        keys = np.empty((count, rounds, 2, self.key_bytes), np.uint8)
        deals = Deals(deal(deck, count, dice.rng), keys, np.zeros(count, np.int8))
        return self._enter(
            States(deals, np.arange(count, dtype=np.int32), np.zeros(count, np.int32))
        )

    def step(self, level: Level, parents: Array, actions: Array, dice: Dice) -> Level:
        deals, games, nodes = level.states
        children = self.holdem.betting.tree.children.take(3 * nodes.take(parents) + actions)
        return self._enter(States(deals, games.take(parents), children))

    def decode(self, keys: Array) -> tuple[Array, Array]:
        return self.inputs.decode(keys)

    def _enter(self, states: States) -> Level:
        betting, deck, size = self.holdem.betting, self.holdem.deck, len(states.nodes)
        payoffs, live = np.zeros(size, np.float32), np.empty(size, np.int32)
        keys, with_strength = np.empty((size, self.key_bytes), np.uint8), self.inputs.hand_strength
        outputs = payoffs, live, keys
        count, entered = _arrive(betting, deck, with_strength, states, blank_field(), outputs)
        live, keys = live[:count], keys[:count]
        games, nodes = states.games.take(live), states.nodes.take(live)
        players, legal = betting.tree.player.take(nodes), self._legal.take(nodes, axis=0)
        histories = games * np.int64(len(betting.parent)) + nodes
        states = States(states.deals, games, nodes)
        return Level(payoffs, live, states, histories, players, keys, legal, entered)


class HoldemHistories:
    """A key is the information set's, then the other player's with the same names of suits."""

    num_actions = 3

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._holdem = inputs, inputs.holdem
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
        # The embedding network wants all streets first, and every network the betting last.
        split = cards[0].shape[1] - inputs.strength_size
        columns = [*(c[:, :split] for c in cards), *(c[:, split:] for c in cards), suited]
        columns += [players[:, None], inputs.betting_features.take(nodes_of(own), axis=0)]
        legal = self._holdem.betting.legal.take(nodes_of(own), axis=0)
        return np.concatenate(columns, axis=1, dtype=np.float32), legal


def deal(deck: Deck, count: int, rng: np.random.Generator) -> Array:
    """[count, 2, C] what each player will have seen by the end."""
    return _shuffle(deck, rng.random((count, deck.ends[0] + deck.ends[-1])))


@kernel
def _shuffle(deck: Deck, draws: Array) -> Array:
    hole, cards = deck.ends[0], deck.cards.copy()
    seen = np.empty((len(draws), 2, deck.ends[-1]), np.uint8)
    for game in range(len(draws)):
        for place in range(draws.shape[1]):  # The first steps of Fisher and Yates's shuffle.
            other = place + int(draws[game, place] * (len(cards) - place))
            cards[place], cards[other] = cards[other], cards[place]
        for place in range(deck.ends[-1]):
            seen[game, 0, place] = cards[place if place < hole else hole + place]
            seen[game, 1, place] = cards[hole + place]
    return seen


@lean_kernel
def _arrive(
    betting: Betting,
    deck: Deck,
    with_strength: bool,
    states: States,
    field: Array,
    outputs: tuple[Array, Array, Array],
) -> tuple[int, int]:
    """Writes all payoffs, and the decisions' positions and keys. Counts those, and the nodes."""
    (seen, known, rounds_reached), games, nodes = states
    (payoffs, live, keys), hole = outputs, deck.ends[0]
    count, entered = 0, len(nodes)
    for move, node in enumerate(nodes):
        game, player, round_ = games[move], betting.tree.player[node], betting.round[node]
        if player < 0:
            payoffs[move] = betting.payoff[node]
            if player == SHOWDOWN:
                lead = hand_value(mask_of(seen[game, 0])) - hand_value(mask_of(seen[game, 1]))
                payoffs[move] *= np.sign(lead)
            continue
        if node == 0 or betting.round[betting.parent[node]] < round_:
            entered += deck.ends[round_ + 1] - deck.ends[round_] + 2 * hole * (node == 0)
        if rounds_reached[game] == round_:
            board = seen[game, 0, hole : deck.ends[round_ + 1]]
            size = survey_field(deck.cards, board, hole, field) if with_strength else 0
            for seat in range(2):
                write_key(deck, round_, seen[game, seat], field, size, known[game, round_, seat])
            rounds_reached[game] += 1
        for byte in range(2, keys.shape[1]):
            keys[count, byte] = known[game, round_, player, byte]
        keys[count, 0], keys[count, 1], live[count] = node & 255, node >> 8, move
        count += 1
    return count, entered


@kernel
def _other_keys(betting: Betting, deck: Deck, states: States) -> Array:
    (seen, known, _), games, nodes = states
    keys = np.zeros((len(nodes), known.shape[3]), np.uint8)
    for row, node in enumerate(nodes):
        game, player, round_ = games[row], betting.tree.player[node], betting.round[node]
        ends = deck.ends[: round_ + 2]
        names = suit_names(seen[game, player], ends)
        spell(seen[game, 1 - player], ends, names, keys[row, FIRST_CARD:])
        keys[row, 2:FIRST_CARD] = known[game, round_, 1 - player, 2:FIRST_CARD]
    return keys
