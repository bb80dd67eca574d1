"""The input of a history value network in hold'em, which has both players' cards."""

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.families.poker.engine.dealing import States
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.rules.betting import Betting
from distcfr.families.poker.rules.cards import write_canonical
from distcfr.families.poker.rules.keys import FIRST_CARD, STRENGTH_LOW, Deck, nodes_of, suit_names
from distcfr.games.batched.interface import Level


class HoldemHistories:
    """Makes and decodes the keys of histories.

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
