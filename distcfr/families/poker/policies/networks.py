"""Hold'em policies that are made of networks."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from einops import rearrange

from distcfr.base.arrays import Array
from distcfr.families.poker.engine.inputs import Form, Inputs
from distcfr.families.poker.networks.card_network import CardArchitecture
from distcfr.families.poker.networks.choice import holdem_architecture
from distcfr.families.poker.networks.heads import HeadArchitecture
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.rules.betting import Betting
from distcfr.families.poker.rules.keys import make_keys, nodes_of
from distcfr.games.rules import Rules
from distcfr.networks.inference import as_tensor, predict
from distcfr.policies.of_networks import PolicyOfNetworks
from distcfr.public_tree.kernels import add_by_action, propagate_reach
from distcfr.sampling.strategies import regret_matching, softmax

_FEW_NETWORKS = 4


class _NeuralHoldemPolicy(HoldemPolicy, PolicyOfNetworks):
    def __init__(self, rules: Rules, network: dict[str, Any], weights: Array) -> None:
        """`network` has `kind`, `width`, `depth` and `hand_strength`."""
        super().__init__(rules)
        self._network, self.network_kind = network, network["kind"]
        form: Form = "embedding" if self.network_kind == "embedding" else "head"
        self._inputs = Inputs(self.holdem, form, network["hand_strength"])
        self._block_inputs = dataclasses.replace(self._inputs, form="block")
        self._architecture = holdem_architecture(
            self._inputs, self.network_kind, network["width"], network["depth"]
        )
        self._weights = self._checked(self._architecture, weights)

    @abstractmethod
    def _strategy(self, outputs: Array, legal: Array) -> Array: ...

    def _at(self, nodes: Array, seen: Array) -> Callable[[Array], Array]:
        """A function from a pair of networks [2, P] to their strategies there."""
        betting = self.holdem.betting
        keys = make_keys(self.holdem.deck, betting.round[nodes], seen, self._inputs.hand_strength)
        nodes_of(keys)[:] = nodes
        (features, legal), players = self._inputs.decode(keys), betting.tree.player[nodes]

        def strategies(pair: Array) -> Array:
            outputs = np.empty(legal.shape)
            for player in np.unique(players):
                acts, weights = players == player, pair[player].astype(np.float64)
                outputs[acts] = predict(self._architecture, weights, features[acts])
            return self._strategy(outputs, legal)

        return strategies

    def _for_range(
        self, blocks: Array, player: int, board: Array, hands: Array
    ) -> Callable[[Array], Array]:
        """A function from one network [P] to its strategies there."""
        holdem, rounds = (
            self.holdem,
            np.full(len(hands), self.holdem.betting.block_rounds[blocks[0]]),
        )
        seen = holdem.with_board(hands, board)
        keys = make_keys(holdem.deck, rounds, seen, self._inputs.hand_strength)
        prepare = (
            self._decision_by_decision if self._inputs.form == "embedding" else self._block_by_block
        )
        outputs_of, legal = prepare(blocks, player, keys), self._legal_in_blocks(blocks, player)
        return lambda weights: self._strategy(
            np.ascontiguousarray(outputs_of(weights)), legal[:, :, None]
        )

    def _block_by_block(self, blocks: Array, player: int, keys: Array) -> Callable[[Array], Array]:
        """From one network to its outputs [slots, A, H] for the hands that have these keys."""
        betting, architecture = (
            self.holdem.betting,
            cast(HeadArchitecture, self._architecture).of_block,
        )
        block_keys = np.tile(keys, (len(blocks), 1))
        nodes_of(block_keys)[:] = betting.first_decisions(blocks, player).repeat(len(keys))
        features, _ = self._block_inputs.decode(block_keys)
        layout = "(block hand) (action head) -> (block head) action hand"
        sizes = {"block": len(blocks), "head": betting.heads}
        return lambda weights: rearrange(predict(architecture, weights, features), layout, **sizes)

    def _decision_by_decision(
        self, blocks: Array, player: int, keys: Array
    ) -> Callable[[Array], Array]:
        """The same for the network with embeddings."""
        architecture, nodes = (
            cast(CardArchitecture, self._architecture),
            self.holdem.betting.decisions[blocks, player].ravel(),
        )
        cards = as_tensor(self._inputs.card_features(keys))
        bets = as_tensor(self._inputs.betting_features[nodes])

        def outputs(weights: Array) -> Array:
            layers = architecture.layers(as_tensor(weights))
            by_hand = architecture.forward_all_pairs(layers, cards, bets).numpy()
            return rearrange(by_hand, "slot hand action -> slot action hand")

        return outputs


class HoldemNetworkPolicy(_NeuralHoldemPolicy):
    """Two networks whose outputs are logits."""

    kind = "holdem_network"

    def at(self, nodes: Array, seen: Array) -> Array:
        return self._at(nodes, seen)(self._weights)

    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        return self._for_range(blocks, player, board, hands)(self._weights[player])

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
        super().__init__(rules, network, weights)
        self._shares = shares
        self._best_if_none_positive = best_if_none_positive
        self.is_quick = len(shares) <= _FEW_NETWORKS

    def at(self, nodes: Array, seen: Array) -> Array:
        betting = self.holdem.betting
        rows, own_moves = _own_moves_before(betting, nodes)
        strategies_of = self._at(
            np.concatenate([nodes, betting.parent[own_moves]]), np.vstack([seen, seen[rows]])
        )
        total = np.zeros((len(nodes), betting.num_actions))
        for share, pair in zip(self._shares, self._weights, strict=True):
            here, before = np.split(strategies_of(pair), [len(nodes)])
            reach = np.full(len(nodes), share)
            np.multiply.at(reach, rows, before[np.arange(len(rows)), betting.action[own_moves]])
            total += reach[:, None] * here
        return regret_matching(total, betting.legal[nodes], False)

    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        betting, cards_seen = self.holdem.betting, self.holdem.deck.ends
        # The blocks on the way here, round by round. Those off the way may stay blank.
        last_round, blocks_by_round = betting.block_rounds[blocks[0]], [blocks]
        for _ in range(last_round):
            blocks_by_round.insert(
                0, np.unique(betting.block_of(betting.context[blocks_by_round[0]]))
            )
        strategies_by_round = [
            self._for_range(
                on_the_way, player, board[: cards_seen[round_ + 1] - cards_seen[0]], hands
            )
            for round_, on_the_way in enumerate(blocks_by_round)
        ]
        nodes, slots = betting.nodes_of_rounds(0, last_round), betting.slots(blocks)
        shape = (
            betting.first_block[last_round + 1] * betting.heads,
            betting.num_actions,
            len(hands),
        )
        strategy, plans = np.zeros(shape, np.float32), np.zeros(shape)
        reach = np.empty((len(betting.parent), len(hands)), np.float32)
        reach[nodes.first] = 1
        for share, pair in zip(self._shares, self._weights, strict=True):
            for on_the_way, strategies_of in zip(blocks_by_round, strategies_by_round, strict=True):
                strategy[betting.slots(on_the_way)] = strategies_of(pair[player])
            propagate_reach(betting.tree, nodes, player, strategy, reach)
            add_by_action(betting.tree, nodes, player, reach, plans, share)
        legal = self._legal_in_blocks(blocks, player)[:, :, None]
        return regret_matching(plans[slots], legal, False)

    def contents(self) -> dict[str, Any]:
        return {
            "network": self._network,
            "weights": self._weights,
            "shares": self._shares,
            "best_if_none_positive": self._best_if_none_positive,
        }

    def _strategy(self, outputs: Array, legal: Array) -> Array:
        return regret_matching(outputs, legal, self._best_if_none_positive)


def _own_moves_before(betting: Betting, nodes: Array) -> tuple[Array, Array]:
    """For each earlier move of the player who acts at one of `nodes`: which one, and its child."""
    rows, children = [np.zeros(0, int)], [np.zeros(0, int)]
    child = nodes
    while child.any():
        parent = betting.parent[child]
        is_own = (child > 0) & (betting.tree.player[parent] == betting.tree.player[nodes])
        rows.append(np.flatnonzero(is_own))
        children.append(child[is_own])
        child = parent
    return np.concatenate(rows), np.concatenate(children)
