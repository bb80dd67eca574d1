"""What a history value network sees of hold'em: both players' cards."""

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.games.batched import Level
from distcfr.games.holdem.betting import Betting
from distcfr.games.holdem.cards import spell, suit_names
from distcfr.games.holdem.dealing import States
from distcfr.games.holdem.inputs import Inputs
from distcfr.games.holdem.keys import FIRST_CARD, Deck, nodes_of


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
