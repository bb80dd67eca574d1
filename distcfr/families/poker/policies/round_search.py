"""ReBeL's policy with search round by round: a uniform mixture of a few playthroughs."""

import functools
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.base.threads import threaded_map
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.policies.translation import any_size_hand
from distcfr.families.poker.rules.cards import Cards
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.moves import path_to
from distcfr.families.poker.rules.raising import RAISE
from distcfr.families.poker.search.boards import board_of
from distcfr.families.poker.search.hand_network import SharedOverHands
from distcfr.families.poker.search.playthroughs import Line, Playthrough, RoundPlaythroughs
from distcfr.families.poker.search.solving import RoundSolver
from distcfr.families.poker.search.subgames import RoundSubgame
from distcfr.families.poker.search.value_models import RawRanges, ValueModel
from distcfr.games.rules import Rules
from distcfr.policies.base import Agent, SearchingPolicy
from distcfr.sampling.strategies import regret_matching
from distcfr.search.settings import METHODS, PlaySettings, SolverName

_REMEMBERED_ROUNDS = 512
"""The size of the cache. An exact evaluation asks about each of a board's rounds several times."""


def value_model(holdem: Holdem, kind: str, width: int, depth: int) -> ValueModel:
    return RawRanges(holdem, width, depth) if kind == "paper" else SharedOverHands(width, depth)


class RoundSearchPolicy(SearchingPolicy, HoldemPolicy):
    kind = "holdem_round_search"
    is_quick = is_sampled = False
    games_at_once = 16
    wants_aivat = True

    def __init__(
        self,
        rules: Rules,
        solver: SolverName,
        play: dict[str, Any],
        network: dict[str, Any],
        weights: Array,
    ) -> None:
        super().__init__(rules)
        self._contents = {"solver": solver, "play": play, "network": network, "weights": weights}
        values = value_model(self.holdem, **network).with_weights(weights)
        self.solver = RoundSolver(METHODS[solver], values)
        self.playthroughs = RoundPlaythroughs(self.holdem, self.solver, PlaySettings(**play))
        self._summed_reach = functools.lru_cache(maxsize=_REMEMBERED_ROUNDS)(self._sum_reach)

    def contents(self) -> dict[str, Any]:
        return self._contents

    def subsampled(self) -> "RoundSearchPolicy":
        return self

    def agent(self, rng: np.random.Generator) -> Agent:
        self.playthroughs.opening()  # This is solved now, so that no move has to wait for it.
        drawn: dict[Hashable, int] = {}

        def choose(name_and_state: tuple[Hashable, pyspiel.State]) -> dict[int, float]:
            name, state = name_and_state
            shares = self._amounts(state, slice(drawn[name], drawn[name] + 1))
            total = sum(shares.values())
            return {action: share / total for action, share in shares.items()} if total else {}

        def agent(states: Mapping[Hashable, pyspiel.State]) -> dict[Hashable, dict[int, float]]:
            for name in states:
                drawn.setdefault(name, int(rng.integers(self.playthroughs.count)))
            return dict(zip(states, threaded_map(choose, states.items()), strict=True))

        return agent

    def decide(self, state: pyspiel.State, player: int, actions: list[int]) -> Array:
        amounts = self._amounts(state, slice(None))
        if not any(amounts.values()):  # No playthrough reaches this state with this hand.
            amounts = dict.fromkeys(amounts, 1.0)
        total = sum(amounts.values())
        return np.array([amounts.get(action, 0.0) / total for action in actions])

    def at(self, nodes: Array, seen: Array) -> Array:
        betting, hole = self.holdem.betting, self.holdem.definition.hole_cards
        shares, rows_at = np.empty((len(nodes), betting.num_actions)), defaultdict(list)
        for row, node in enumerate(nodes.tolist()):
            rows_at[node, self.holdem.board_in(betting.round[node], seen[row])].append(row)
        for (node, cards), rows in rows_at.items():
            root, player = betting.root_of(node), betting.tree.player[node]
            decisions, strategies = self._strategies(root, cards, player)
            columns = [board_of(self.holdem, cards).column_of(own) for own in seen[rows, :hole]]
            shares[rows] = strategies[decisions.index(node)].T[columns]
        return shares

    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        holdem, betting, cards = self.holdem, self.holdem.betting, tuple(board.tolist())
        if not holdem.can_be_walked:
            raise InputError(
                f"That would take thousands of searches for each hand of {self.rules.name}. Judge "
                "a policy that searches with `distcfr match`."
            )
        legal, on_board = self._legal_in_blocks(blocks, player), board_of(holdem, cards)
        table = np.repeat((legal / legal.sum(axis=1, keepdims=True))[..., None], len(hands), axis=2)
        columns = on_board.spread_over_all_hands(np.arange(on_board.num_hands))[hands]
        roots = betting.roots(int(betting.block_rounds[blocks[0]]))
        is_wanted = (betting.tree.player[roots] >= 0) & np.isin(betting.block_of(roots), blocks)
        for root in roots[is_wanted].tolist():
            decisions, strategies = self._strategies(root, cards, player)
            first_slot = blocks.tolist().index(betting.block_of(np.array(root))) * betting.heads
            table[first_slot + betting.head_of(np.array(decisions, int))] = strategies[..., columns]
        return table

    def round_plan(self, subgame: RoundSubgame, root: int, player: int, draw: float) -> Array:
        playthrough = self.playthroughs.of_seat(player)[int(draw * self.playthroughs.count)]
        cards = tuple(subgame.board.cards.tolist())
        solved, _ = self.playthroughs.follow(playthrough, cards, self._line_to(root))
        return np.asarray(solved.plans.acting[player])

    def _amounts(self, state: pyspiel.State, among: slice) -> dict[int, float]:
        """Returns, by action, the hand's reach after it, summed over the playthroughs `among`."""
        holdem = self.holdem
        if hand := any_size_hand(holdem, state):
            now = hand.positions[-1]
            seen, round_, seat, line = hand.seen, now.round, now.player, hand.line
        else:
            node, seen = holdem.read(state.history(), seat := state.current_player())
            round_, line = holdem.betting.round[node], self._line_to(node)
        board, amounts = holdem.board_in(round_, seen), defaultdict[int, float](float)
        column = board_of(holdem, board).column_of(seen[: holdem.definition.hole_cards])
        for playthrough in self.playthroughs.of_seat(seat)[among]:
            solved, node = self.playthroughs.follow(playthrough, board, line)
            for action, child in enumerate(solved.subgame.tree.children[node].tolist()):
                if child >= 0:
                    is_stake = hand is not None and action >= RAISE
                    name = (
                        math.ceil(solved.subgame.positions[child].top_stake) if is_stake else action
                    )
                    amounts[name] += float(solved.reach_at(child)[seat, column])
        return amounts

    def _strategies(self, root: int, cards: Cards, player: int) -> tuple[list[int], Array]:
        """Returns the player's decisions in the round from `root`, and strategies [n, A, H]."""
        betting, playthroughs = self.holdem.betting, tuple(self.playthroughs.of_seat(player))
        in_whole = betting.round_from(root)
        reach = self._summed_reach(root, cards, playthroughs)[player]
        is_own = betting.tree.player[in_whole] == player
        decisions = in_whole[is_own & (betting.round[in_whole] == betting.round[root])].tolist()
        children = betting.tree.children[decisions]
        rows = np.zeros(len(betting.parent), int)
        rows[in_whole] = np.arange(len(in_whole))
        amounts = reach[rows[children]].astype(np.float64)
        return decisions, regret_matching(amounts, children[..., None] >= 0, False)

    def _sum_reach(self, root: int, cards: Cards, playthroughs: tuple[Playthrough, ...]) -> Array:
        """Sums the reach [2, N, H] of `playthroughs` in the round from `root`.

        Only the half of the playthroughs' own seat is used.
        """
        line, holdem = self._line_to(root), self.holdem
        shape = 2, len(holdem.betting.round_from(root)), board_of(holdem, cards).num_hands
        sums = np.zeros(shape, np.float32)
        for playthrough in playthroughs:
            if self.playthroughs.comes_to(playthrough, cards, line):
                solved, _ = self.playthroughs.follow(playthrough, cards, line)
                sums += solved.reach[:, None] * solved.plans.acting
        return sums

    def _line_to(self, node: int) -> Line:
        betting = self.holdem.betting
        return tuple(betting.stakes[path_to(betting, node)].max(axis=1).tolist())
