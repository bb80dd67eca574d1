"""Hold'em policies that are made of networks."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from distcfr.base.arrays import Array
from distcfr.games.holdem.inputs import Form, Inputs
from distcfr.games.holdem.keys import make_keys, nodes_of
from distcfr.games.public_tree import by_slot, spread_reach
from distcfr.games.rules import Rules
from distcfr.networks import card_network
from distcfr.networks.architecture import CardArchitecture, holdem_architecture
from distcfr.networks.models import as_tensor, predict
from distcfr.policies.holdem.base import HoldemPolicy
from distcfr.sampling.strategies import regret_matching, softmax

_ROWS_AT_ONCE = 2048
_FEW_NETWORKS = 4


class _NeuralHoldemPolicy(HoldemPolicy):
    def __init__(self, rules: Rules, network: dict[str, Any]) -> None:
        """`network` has `kind`, `width`, `depth` and `hand_strength`."""
        super().__init__(rules)
        self._network = network
        form: Form = "embedding" if network["kind"] == "embedding" else "head"
        self._one = Inputs(self.holdem, form, network["hand_strength"])
        self._many = dataclasses.replace(self._one, form="block")
        self._one_shape, self._many_shape = (
            holdem_architecture(inputs, network["width"], network["depth"])
            for inputs in (self._one, self._many)
        )

    @abstractmethod
    def _strategy(self, outputs: Array, legal: Array) -> Array: ...

    def _at(self, nodes: Array, seen: Array) -> Callable[[Array], Array]:
        """A function from a pair of networks [2, P] to their strategies there."""
        betting = self.holdem.betting
        keys = make_keys(self.holdem.deck, betting.round[nodes], seen, self._one.hand_strength)
        nodes_of(keys)[:] = nodes
        (features, legal), players = self._one.decode(keys), betting.tree.player[nodes]

        def strategies(pair: Array) -> Array:
            outputs = np.empty(legal.shape)
            for player in np.unique(players):
                mine, weights = players == player, pair[player].astype(np.float64)
                outputs[mine] = predict(self._one_shape, weights, features[mine])
            return self._strategy(outputs, legal)

        return strategies

    def _across(
        self, blocks: Array, player: int, board: Array, hands: Array
    ) -> Callable[[Array], Array]:
        """A function from one network [P] to its strategies there."""
        holdem, nodes = self.holdem, self.holdem.betting.decisions[blocks, player]
        rounds = np.full(len(hands), holdem.betting.round[nodes[0, 0]])
        keys = make_keys(
            holdem.deck, rounds, holdem.with_board(hands, board), self._one.hand_strength
        )
        legal, shape = self._legal_across(blocks, player)[:, :, None], self._one_shape
        if isinstance(shape, CardArchitecture):
            cards, bets = self._one.card_features(keys), self._one.betting_features[nodes.ravel()]
            return lambda weights: self._strategy(_crossed(shape, weights, cards, bets), legal)
        keys = np.tile(keys, (len(blocks), 1))
        nodes_of(keys)[:] = nodes[:, 0].repeat(len(hands))
        features, _ = self._many.decode(keys)

        def strategies(weights: Array) -> Array:
            outputs = predict(self._many_shape, weights, features)
            by_head = outputs.reshape(len(blocks), len(hands), 3, -1).transpose(0, 3, 2, 1)
            return self._strategy(np.ascontiguousarray(by_head).reshape(-1, 3, len(hands)), legal)

        return strategies


def _crossed(shape: CardArchitecture, weights: Array, cards: Array, bets: Array) -> Array:
    """[N, A, H] for each of the bets with each of the cards. Only the trunk sees every pair."""
    layers = shape.layers(as_tensor(weights))
    of_cards = card_network.card_branch(shape, layers, as_tensor(cards))
    of_bets = card_network.bet_branch(layers, as_tensor(bets))[:, None]
    parts = of_bets.split(max(1, _ROWS_AT_ONCE // len(cards)))
    outputs = torch.cat([card_network.trunk(layers, part + of_cards) for part in parts])
    return outputs.transpose(1, 2).contiguous().numpy()


class HoldemNetworkPolicy(_NeuralHoldemPolicy):
    """Two networks whose outputs are logits."""

    kind = "holdem_network"

    def __init__(self, rules: Rules, network: dict[str, Any], weights: Array) -> None:
        super().__init__(rules, network)
        self._weights = weights

    def at(self, nodes: Array, seen: Array) -> Array:
        return self._at(nodes, seen)(self._weights)

    def across(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        return self._across(blocks, player, board, hands)(self._weights[player])

    def contents(self) -> dict[str, Any]:
        return {"network": self._network, "weights": self._weights}

    def _strategy(self, outputs: Array, legal: Array) -> Array:
        return softmax(outputs, legal)


class HoldemMixturePolicy(_NeuralHoldemPolicy):
    """As `MixturePolicy`: regret matching on T pairs of networks, averaged by their own reach."""

    kind = "holdem_mixture"

    def __init__(
        self,
        rules: Rules,
        network: dict[str, Any],
        weights: Array,
        shares: Array,
        best_if_none_positive: bool,
    ) -> None:
        super().__init__(rules, network)
        self._weights, self._shares = weights, shares
        self._best_if_none_positive = best_if_none_positive
        self.is_quick = len(shares) <= _FEW_NETWORKS

    def at(self, nodes: Array, seen: Array) -> Array:
        betting, rows, path = self.holdem.betting, [], []
        below = nodes
        while below.any():
            above = betting.parent[below]
            own = (below > 0) & (betting.tree.player[above] == betting.tree.player[nodes])
            rows.append(np.flatnonzero(own))
            path.append(below[own])
            below = above
        row, step = (np.concatenate([np.zeros(0, int), *parts]) for parts in (rows, path))
        asked = self._at(
            np.concatenate([nodes, betting.parent[step]]), np.vstack([seen, seen[row]])
        )
        total = np.zeros((len(nodes), 3))
        for share, pair in zip(self._shares, self._weights, strict=True):
            here, before = np.split(asked(pair), [len(nodes)])
            reach = np.full(len(nodes), share)
            np.multiply.at(reach, row, before[np.arange(len(step)), betting.action[step]])
            total += reach[:, None] * here
        return regret_matching(total, betting.legal[nodes], False)

    def across(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        betting, ends = self.holdem.betting, self.holdem.deck.ends
        # The blocks on the way here, round by round. Those off the way may stay blank.
        ways = [blocks]
        while betting.round[betting.decisions[ways[0][0], 0, 0]]:
            ways.insert(0, np.unique(betting.block_of(betting.context[ways[0]])))
        askers = [
            self._across(way, player, board[: ends[round_ + 1] - ends[0]], hands)
            for round_, way in enumerate(ways)
        ]
        span = betting.span(0, len(ways) - 1)
        strategy = np.zeros(
            (betting.first_block[len(ways)], betting.heads, 3, len(hands)), np.float32
        )
        plan, total = np.zeros_like(strategy), np.zeros(strategy[blocks].shape)
        reach, flat = np.empty((len(betting.parent), len(hands)), np.float32), (-1, 3, len(hands))
        for share, pair in zip(self._shares, self._weights, strict=True):
            for way, asked in zip(ways, askers, strict=True):
                strategy[way] = asked(pair[player]).reshape(len(way), *strategy.shape[1:])
            reach[0] = 1
            spread_reach(betting.tree, span, player, strategy.reshape(flat), reach)
            by_slot(betting.tree, span, player, reach, False, plan.reshape(flat))
            total += share * plan[blocks]
        legal = self._legal_across(blocks, player)[:, :, None]
        return regret_matching(total.reshape(flat), legal, False)

    def contents(self) -> dict[str, Any]:
        return {
            "network": self._network,
            "weights": self._weights,
            "shares": self._shares,
            "best_if_none_positive": self._best_if_none_positive,
        }

    def _strategy(self, outputs: Array, legal: Array) -> Array:
        return regret_matching(outputs, legal, self._best_if_none_positive)
