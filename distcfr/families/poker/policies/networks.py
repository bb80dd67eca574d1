"""Hold'em policies that are made of networks."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import numpy as np
import torch
from einops import rearrange

from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, DeviceArray, device_of
from distcfr.families.poker.engine.inputs import Form, Inputs, name_blocks
from distcfr.families.poker.networks import CardArchitecture, HeadArchitecture, holdem_architecture
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.public_tree.stages import RoundStage, board_ops
from distcfr.families.poker.rules.betting import Betting
from distcfr.families.poker.rules.keys import make_keys, nodes_of
from distcfr.games.rules import Rules
from distcfr.networks.architecture import affine
from distcfr.networks.inference import as_tensor, exact_products, predict
from distcfr.networks.registry import PERCEPTRON
from distcfr.policies.networks import PolicyOfNetworks
from distcfr.public_tree.stage import Stage, range_ops
from distcfr.public_tree.tree import NO_MOVE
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
        """Returns a function from a pair of networks [2, P] to their strategies at `nodes`."""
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
        """Returns a function from one network [P] to its strategies for `hands` in these blocks."""
        round_ = int(self.holdem.betting.block_rounds[blocks[0]])
        with_strength = self._inputs.hand_strength
        keys = board_ops(self.holdem, HOST).keys(round_, board[None], hands[None], with_strength)
        return self._on_boards(blocks, player, keys)

    def _on_boards(
        self, blocks: Array, player: int, keys: DeviceArray
    ) -> Callable[[Array], DeviceArray]:
        """Does what `_for_range` does for `keys` [B, H, key bytes] of B boards, on any device.

        The strategies are [B × slots, A, H].
        """
        device, is_embedding = device_of(keys), self._inputs.form == "embedding"
        prepare = self._decision_by_decision if is_embedding else self._block_by_block
        outputs_of = prepare(blocks, player, keys)
        legal = device.put(np.tile(self._legal_in_blocks(blocks, player), (len(keys), 1)))
        return lambda weights: self._strategy(
            device.cast(outputs_of(weights), np.float32), legal[:, :, None]
        )

    def _block_by_block(
        self, blocks: Array, player: int, keys: DeviceArray
    ) -> Callable[[Array], DeviceArray]:
        """Returns a function from one network to its outputs [B × slots, A, H] for these keys."""
        betting, architecture = self.holdem.betting, cast(HeadArchitecture, self._architecture)
        block_keys = device_of(keys).xp.stack([keys] * len(blocks), 1)
        name_blocks(block_keys, betting, blocks, player)
        features, _ = self._block_inputs.decode(block_keys.reshape(-1, keys.shape[2]))
        layout = "(block hand) (action head) -> (block head) action hand"
        sizes = {"hand": keys.shape[1], "head": betting.heads}
        return lambda weights: rearrange(
            predict(architecture.of_block, weights, features), layout, **sizes
        )

    def _decision_by_decision(
        self, blocks: Array, player: int, keys: DeviceArray
    ) -> Callable[[Array], DeviceArray]:
        """Does what `_block_by_block` does for the embedding network, which has no heads."""
        architecture, device = cast(CardArchitecture, self._architecture), device_of(keys)
        nodes = self.holdem.betting.decisions[blocks, player].ravel()
        cards = torch.as_tensor(self._inputs.card_features(keys.reshape(-1, keys.shape[2])))
        bets = as_tensor(self._inputs.betting_features[nodes]).to(cards.device)

        def outputs(weights: Array) -> DeviceArray:
            layers = architecture.layers(as_tensor(weights).to(cards.device))
            by_hand = architecture.forward_all_pairs(layers, cards, bets)
            layout = "slot (board hand) action -> (board slot) action hand"
            return rearrange(
                by_hand.numpy() if device.is_host else by_hand, layout, board=len(keys)
            )

        return outputs


class HoldemNetworkPolicy(_NeuralHoldemPolicy):
    """A policy of one network for each player, whose outputs are logits."""

    kind = "holdem_network"
    answers_on_a_gpu = True

    def at(self, nodes: Array, seen: Array) -> Array:
        return self._at(nodes, seen)(self._weights)

    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        return self._for_range(blocks, player, board, hands)(self._weights[player])

    def for_parts(
        self, parts: Sequence[range], player: int, board: Array, hands: Array
    ) -> Iterator[Array]:
        if self.network_kind != PERCEPTRON:
            return super().for_parts(parts, player, board, hands)
        return self._perceptron_for_parts(parts, player, board, hands)

    def _perceptron_for_parts(
        self, parts: Sequence[range], player: int, board: Array, hands: Array
    ) -> Iterator[Array]:
        """Runs the network on one part at a time, so that its activations stay in the cache.

        The first layer is the sum of a term for the cards and one for the betting, so the cards'
        term is computed once for all blocks. Activations are [blocks, units, hands].
        """
        betting, inputs = self.holdem.betting, self._block_inputs
        first, *hidden, last = self._architecture.layers(as_tensor(self._weights[player]))
        round_, with_strength = int(betting.block_rounds[parts[0][0]]), inputs.hand_strength
        keys = board_ops(self.holdem, HOST).keys(round_, board[None], hands[None], with_strength)
        cards = as_tensor(inputs.card_features(keys[0]))
        bets = as_tensor(inputs.betting_features[betting.decisions[:, player, 0]])
        of_cards = first[: cards.shape[1]].T @ cards.T
        of_bets = affine(first[cards.shape[1] :], bets)[..., None]
        layers = [(layer[:-1].T[None], layer[-1, :, None]) for layer in hidden]
        legal = as_tensor(inputs.legal[0][player::2]).flatten(1)
        output, output_bias = last[:-1].T[None], last[-1].where(legal, -torch.inf)[..., None]
        for part in parts:
            blocks, count = slice(part.start, part.stop), len(part)
            units = (of_cards + of_bets[blocks]).relu_()
            for matrix, bias in layers:
                units = torch.baddbmm(bias, matrix.expand(count, -1, -1), units).relu_()
            logits = torch.baddbmm(output_bias[blocks], output.expand(count, -1, -1), units)
            yield logits.view(count, betting.num_actions, -1, len(hands)).softmax(dim=1).numpy()

    def stage_strategy(self, stage: Stage, player: int) -> DeviceArray:
        stage, with_strength = cast(RoundStage, stage), self._inputs.hand_strength
        boards, blocks = stage.device.put(stage.boards), self.holdem.betting.blocks(stage.round)
        keys = stage.board_ops.keys(stage.round, boards, stage.range.hands, with_strength)
        with exact_products(stage.device):
            return _by_node(
                stage, player, self._on_boards(blocks, player, keys)(self._weights[player])
            )

    def contents(self) -> dict[str, Any]:
        return {"network": self._network, "weights": self._weights}

    def _strategy(self, outputs: Array, legal: Array) -> Array:
        return softmax(outputs, legal)


class HoldemMixturePolicy(_NeuralHoldemPolicy):
    """Regret matching on T pairs of networks, averaged by own reach, as in `MixturePolicy`."""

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
        # Only the blocks that lead to `blocks` are evaluated, round by round. The others do not
        # affect the reach.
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
        ops = range_ops(betting.tree.deciding_only(betting.round <= last_round), HOST)
        moves_by_round = [betting.moves(on_the_way, player) for on_the_way in blocks_by_round]
        strategy, reach = np.zeros((2, 1, len(betting.parent), len(hands)), np.float32)
        reach[0, 0], plans = 1, np.zeros((*moves_by_round[-1].shape, len(hands)))
        for share, pair in zip(self._shares, self._weights, strict=True):
            for moves, strategies_of in zip(moves_by_round, strategies_by_round, strict=True):
                strategy[0, moves[moves != NO_MOVE]] = strategies_of(pair[player])[moves != NO_MOVE]
            ops.reach(player, strategy, reach)
            plans += np.float32(share) * reach[0, moves_by_round[-1]]
        return regret_matching(plans, self._legal_in_blocks(blocks, player)[:, :, None], False)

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
    """Finds the earlier moves of the player who acts at each of `nodes`.

    Returns, for each such move, its index in `nodes` and the node that it led to.
    """
    rows, children = [np.zeros(0, int)], [np.zeros(0, int)]
    child = nodes
    while child.any():
        parent = betting.parent[child]
        is_own = (child > 0) & (betting.tree.player[parent] == betting.tree.player[nodes])
        rows.append(np.flatnonzero(is_own))
        children.append(child[is_own])
        child = parent
    return np.concatenate(rows), np.concatenate(children)


def _by_node(stage: Stage, player: int, by_slot: DeviceArray) -> DeviceArray:
    """Turns the player's strategy [B, slots, A, H] in a stage into [B, N, H]."""
    moves, (boards, nodes, hands) = stage.layout.moves[player].ravel(), stage.shape
    rows = np.zeros(nodes, np.int64)
    rows[moves[moves != NO_MOVE]] = np.flatnonzero(moves != NO_MOVE)
    return stage.device.take(by_slot.reshape(boards, -1, hands), stage.device.put(rows), axis=1)
