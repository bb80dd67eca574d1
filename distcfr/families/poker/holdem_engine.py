"""The engine for hold'em, with its neural back end and its policies."""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from distcfr.algorithms.parts.backend_protocol import Backend, EngineBackends
from distcfr.base.arrays import Array
from distcfr.base.devices import Device
from distcfr.base.errors import InputError
from distcfr.defaults.table import Column
from distcfr.families.poker.defaults import holdem_defaults
from distcfr.families.poker.engine.batched import AllInsByEquity
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.evaluation.explorer import RangeExplorer
from distcfr.families.poker.evaluation.spot_export import decisions_of
from distcfr.families.poker.narrator import PokerNarrator
from distcfr.families.poker.policies.abstraction import HoldemAbstraction
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.policies.players import HABITS, STYLES, HoldemPlayer
from distcfr.families.poker.policies.resolved_tables import ResolvedTablePolicy, earlier_tables
from distcfr.families.poker.policies.stage_tables import StageTablePolicy
from distcfr.families.poker.public_tree.stages import first_round
from distcfr.families.poker.rules.betting import all_nodes
from distcfr.families.poker.rules.cards import RANKS
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.trimming import sizes_to_drop
from distcfr.games.batched.interface import BatchedGame
from distcfr.games.family import Engine
from distcfr.games.playouts import GameSize
from distcfr.games.rules import Rules
from distcfr.policies.base import EnginePolicy, SavedPolicy
from distcfr.policies.exploring import Explorer
from distcfr.policies.of_engines import Abstraction, EnginePolicies
from distcfr.policies.range_file import PublicDecision
from distcfr.public_tree.stage import Stage

if TYPE_CHECKING:
    from distcfr.algorithms.parts.settings import NeuralSettings


class HoldemEngine(Engine, EngineBackends, EnginePolicies):
    name = "holdem"

    def __init__(self, holdem: Holdem, game_name: str) -> None:
        self._holdem = holdem
        definition = holdem.definition
        self.description, self.size = str(definition), _size(holdem)
        self.is_enumerable, self.walk_size = holdem.can_be_walked, holdem.walk_size
        self.has_table_policy = holdem.has_few_boards if definition.is_limit else self.is_enumerable
        self.mass_of_hand_pairs = len(holdem.hands) * holdem.hands_per_opponent
        if definition.spot is not None:
            self.mass_of_hand_pairs = holdem.pair_weights.sum()
            self.compile_obstacle = "a spot has only its public tree"
            self.prefers_tables, self.is_zero_sum = True, not definition.spot.rake
            self.locks = len(definition.spot.locks)
        elif sum(map(bool, definition.board_cards)) > 1:
            self.compile_obstacle = (
                f"OpenSpiel's information states in {game_name} forget which board card came when"
            )

    def batched(self) -> BatchedGame:
        return AllInsByEquity(Inputs(self._holdem, "head", hand_strength=False))

    def backend(self, rules: Rules, settings: "NeuralSettings") -> Backend:
        from distcfr.families.poker.backend import HoldemBackend  # Imports PyTorch.

        return HoldemBackend(rules, self._holdem, settings)

    def defaults(self, by_ranges: bool, network_kind: str | None) -> Column:
        return holdem_defaults(self._holdem, by_ranges, network_kind)

    def advice_to_shrink(self, share: float) -> str:
        rules = self._holdem.definition
        if rules.spot is None:
            return "Use a neural algorithm."
        return sizes_to_drop(rules, all_nodes(rules), share)

    def root_stage(self, device: Device) -> Stage:
        return first_round(self._holdem, device)

    def table_policy(self, rules: Rules, strategies: Iterable[Array]) -> SavedPolicy:
        return StageTablePolicy.of(rules, self._holdem, strategies)

    def resolved_policy(
        self,
        rules: Rules,
        strategies: Iterable[Array],
        values: list[Array],
        settings: dict[str, Any],
        history: list[Array],
    ) -> EnginePolicy:
        tables = earlier_tables(self._holdem, strategies)
        return ResolvedTablePolicy(rules, tables, values, settings, history)

    def abstraction(self, rules: Rules, buckets: int) -> Abstraction:
        if self._holdem.definition.spot is not None:
            raise InputError(
                "The card abstraction needs a whole game, so for a spot use "
                "--algorithm dcfr, which keeps a strategy for every hand."
            )
        return HoldemAbstraction(rules, self._holdem, buckets)

    def player(self, rules: Rules, name: str) -> SavedPolicy | None:
        if name in STYLES and not self._holdem.definition.is_limit:
            raise InputError(f"The policy '{name}' plays only limit hold'em.")
        return HoldemPlayer(rules, name) if name in (*HABITS, *STYLES) else None

    def explorer(self, policy: SavedPolicy) -> Explorer | None:
        if isinstance(policy, HoldemPolicy) and self._holdem.definition.hole_cards == 2:
            return RangeExplorer(policy, PokerNarrator(self._holdem, list, RANKS))
        return None

    def decisions(self, policy: SavedPolicy) -> Iterator[PublicDecision] | None:
        spot = self._holdem.definition.spot
        return decisions_of(policy, spot) if spot and isinstance(policy, HoldemPolicy) else None


@functools.lru_cache(maxsize=8)
def _size(holdem: Holdem) -> GameSize:
    """Computes the game's size from its betting tree."""
    betting, deck = holdem.betting, holdem.deck
    players, branches = betting.tree.player, betting.legal.sum(axis=1)
    # How often random play comes to a node if player 0, player 1 or neither tries every action.
    visits = np.ones((len(players), 3))
    for node, parent in enumerate(betting.parent[1:], 1):
        visits[node] = visits[parent] / branches[parent]
        visits[node, players[parent]] = visits[parent, players[parent]]
    *traversals, episode = visits[players >= 0].sum(axis=0).tolist()
    hole, *seen_by_round = deck.ends.tolist()
    known, hand_deals = hole + len(holdem.first_board), math.perm(len(deck.cards), 2 * hole)
    if holdem.definition.spot is not None:
        hand_deals = 4 * int(np.count_nonzero(holdem.pair_weights))  # A hand has two orders.
    left = len(deck.cards) - hole - known
    deals_by_round = [hand_deals * math.perm(left, seen - known) for seen in seen_by_round]
    histories = float(sum(deals_by_round[round_] for round_ in betting.round))
    return GameSize(histories, max(traversals), episode, is_exact=True)
