"""What every hold'em policy can do besides acting on OpenSpiel's states."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, DeviceArray
from distcfr.base.errors import InputError
from distcfr.families.poker.policies.range_agents import RangeAgent, TranslatingAgent
from distcfr.families.poker.policies.translation import any_size_hand, translated
from distcfr.families.poker.public_tree.stages import RoundStage
from distcfr.families.poker.recognition import holdem_in
from distcfr.families.poker.rules.raising import Menu
from distcfr.families.poker.rules.tensors import read_tensors
from distcfr.families.poker.search.subgames import RoundSubgame
from distcfr.games.batched.interface import BatchedGame, Level
from distcfr.games.compiled.tree import Tree
from distcfr.games.rules import Rules
from distcfr.policies.base import EnginePolicy, no_such_decision
from distcfr.public_tree.stage import Stage, range_ops
from distcfr.public_tree.tree import NO_MOVE


class HoldemPolicy(EnginePolicy):
    """A hold'em policy. Evaluation assumes that hands with equal keys get equal strategies."""

    def __init__(self, rules: Rules) -> None:
        self.holdem = holdem_in(rules)
        super().__init__(rules)

    @abstractmethod
    def at(self, nodes: Array, seen: Array) -> Array:
        """Returns strategies [B, A] at betting nodes [B], for players who see the cards [B, C].

        `seen` may have cards of later rounds, which are ignored.
        """

    @abstractmethod
    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        """Returns the strategies [blocks × heads, A, H] of all `hands` at once.

        All `blocks` belong to one round, and `board` is that round's board.
        """

    def for_parts(
        self, parts: Sequence[range], player: int, board: Array, hands: Array
    ) -> Iterator[Array]:
        """Yields what `for_range` returns for each part's blocks, as [blocks, A, heads, H].

        The parts are in order, and in one round. An override may compute one part at a time.
        """
        blocks, betting = np.concatenate(parts), self.holdem.betting
        by_slot = self.for_range(blocks, player, board, hands)
        by_block = by_slot.reshape(len(blocks), betting.heads, -1, len(hands)).swapaxes(1, 2)
        return iter(np.split(by_block, np.cumsum([len(part) for part in parts[:-1]], dtype=int)))

    def range_agent(self, seat: int) -> RangeAgent:
        """Returns this policy in a seat before the first deal. It can begin any number of hands."""
        return TranslatingAgent.at_the_start(self.holdem, self.for_range, seat)

    def round_plan(self, subgame: RoundSubgame, root: int, player: int, draw: float) -> Array:
        """Returns the player's realization plan [N, H] in the round from the betting node `root`.

        A policy that draws one of several strategies for a whole hand chooses it by the uniform
        `draw`.
        """
        betting, board = self.holdem.betting, subgame.board
        block = betting.block_of(np.array([root]))
        strategy = self.for_range(block, player, board.cards, board.range.hands)
        nodes = betting.round_from(root)
        table = strategy[betting.head_of(betting.parent[nodes]), betting.action[nodes]]
        plan = np.ones(table.shape, np.float32)
        range_ops(subgame.tree, HOST).reach(player, np.ascontiguousarray(table)[None], plan[None])
        return plan

    def on_engine(self, game: BatchedGame, level: Level, rows: Array) -> Array:
        deals, games, nodes = level.states
        return self.at(nodes[rows], deals.seen[games[rows], level.players[rows]])

    def stage_strategy(self, stage: Stage, player: int) -> DeviceArray:
        """Asks `for_range` board by board, on the host. An override may batch the boards."""
        stage, moves = cast(RoundStage, stage), stage.layout.moves[player]
        blocks, is_move = self.holdem.betting.blocks(stage.round), moves != NO_MOVE
        strategy = np.zeros(stage.shape)
        for number, board in enumerate(stage.boards):
            by_slot = self.for_range(blocks, player, board, hands := stage.hands_on(number))
            strategy[number, moves[is_move], -len(hands) :] = by_slot[is_move]
        return stage.device.put(strategy)

    def decide(self, state: pyspiel.State, player: int, actions: list[int]) -> Array:
        if hand := any_size_hand(self.holdem, state):
            return translated(self.holdem, self._normalised, hand, actions)
        node, seen = self.holdem.read(state.history(), player)
        return self._normalised(np.array([node]), seen[None])[0, actions]

    def at_tensors(self, player: int, tensors: Array, legal: Array) -> Array:
        if self.engine.compile_obstacle and not isinstance(self.holdem.definition.raising, Menu):
            raise InputError(
                f"This policy cannot act on tensors, because {self.engine.compile_obstacle}. Pass "
                "a state to action_probabilities instead."
            )
        betting, (nodes, seen) = self.holdem.betting, read_tensors(self.holdem, tensors)
        is_wrong = (nodes < 0) | (betting.tree.player[nodes] != player)
        is_wrong |= (betting.legal[nodes] != legal).any(axis=1)
        if is_wrong.any():
            raise no_such_decision(self.rules.name, player, int(is_wrong.argmax()))
        return self._normalised(nodes, seen)

    def table(self, tree: Tree) -> Array:
        examples = zip(tree.example_nodes, tree.nodes.player[tree.example_nodes], strict=True)
        decisions = (self.holdem.read(tree.history(node), int(player)) for node, player in examples)
        return self._normalised(*map(np.array, zip(*decisions, strict=True)))

    def _normalised(self, nodes: Array, seen: Array) -> Array:
        shares = self.at(nodes, seen).astype(np.float64)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def _legal_in_blocks(self, blocks: Array, player: int) -> Array:
        """Returns the player's legal actions [blocks × heads, A]."""
        betting = self.holdem.betting
        return betting.legal_at_heads(betting.decisions[blocks, player].ravel())
