"""Walks an OpenSpiel game once, without recursion, and writes it down as a `Tree`.

Random playouts first estimate whether the game is small enough. Large trees are kept on disk,
because walking a million histories from Python takes seconds.
"""

import contextlib
import hashlib
import math
import time
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from itertools import repeat
from typing import Any

import numpy as np
import pyspiel

from distcfr.base import packing, timing
from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.base.storage import cache_folder
from distcfr.games.compiled.tree import CHANCE, TERMINAL, Nodes, Tree
from distcfr.games.console import ProgressLog
from distcfr.games.encoding import Encoding, fingerprint
from distcfr.games.leaks import same_tensor
from distcfr.games.observations import Sequences
from distcfr.games.playouts import GameSize, playouts
from distcfr.games.rules import Rules

MAX_HISTORIES = 3_000_000
MAX_INFOSET_BYTES = 400 * 2**20

_OVERHEAD_PER_INFOSET = 400
"""Bytes of Python objects that an information set takes while the tree is being walked."""

_LAYOUT = 4
"""Part of the cache key. Raise it when the compiler's output or a key's meaning changes."""
_SMALLEST_WORTH_CACHING = 20_000


class _TooLargeError(Exception):
    pass


@dataclass(slots=True, eq=False)
class _Infoset:
    number: int
    player: int
    name: str
    actions: list[int]
    tensor: bytes
    after: "tuple[_Infoset, int] | None"
    """The player's previous information set and the action they took there."""
    depth: int
    node: int
    """The first node of this information set that the walk reached."""


def may_compile(size: GameSize) -> bool:
    """Returns whether the game may be small enough to compile.

    An estimated size is noisy, so a game that seems somewhat over the limit is still tried.
    """
    return size.histories <= MAX_HISTORIES * (1 if size.is_exact else 3)


def compile_tree(rules: Rules) -> Tree | None:
    """Returns the whole tree, or None as soon as the game proves to be over a size limit."""
    # OpenSpiel's own tools ask a policy about what follows an outcome of probability 0, so those
    # parts are kept if they can be. A game need not have rules for them, though.
    compiler = _Compiler(rules, skips_impossible=False)
    with contextlib.suppress(_TooLargeError):
        try:
            return compiler.tree()
        except Exception:
            if not compiler.met_impossible:
                raise
        return _Compiler(rules, skips_impossible=True).tree()
    return None


class _Compiler:
    def __init__(self, rules: Rules, skips_impossible: bool) -> None:
        self.rules = rules
        self.skips_impossible, self.met_impossible = skips_impossible, False
        self.encoding = rules.own_encoding
        self.read_tensors = self.encoding.reader(rules.game, rules.information_state)
        # Two kinds of input cannot leak hidden information: a summary follows from the information
        # state, and a Gambit game's tensor is the information set's number.
        is_gambit = rules.game.get_type().short_name == "efg_game"
        self.may_leak = not (self.encoding.is_summary or is_gambit)
        self.leaking_nodes: tuple[int, int] | None = None
        self.infosets: tuple[dict[str, _Infoset], ...] = ({}, {})
        self.infoset_bytes = 0
        # These two arrays have an entry for each node, in the order of the nodes' numbers.
        self.action = array("i", [-1])
        self.probability = array("d", [1.0])
        # (node, player, information set, first child, child count) of each inner node.
        self.inner = array("i")
        # (node, player 0's payoff, player 1's payoff) of each terminal node.
        self.outcomes = array("d")

    def _run(self) -> None:
        root = self.rules.game.new_initial_state()
        # A child state is made only when its entry is popped, so few states exist at a time.
        observed = Sequences() if self.rules.goes_by_observations else None
        stack: list[tuple[Any, ...]] = [(root, None, 0, (None, None), observed)]
        task = f"Compiling {self.rules.original.get_type().short_name}"
        progress = ProgressLog(task, f"of at most {MAX_HISTORIES:,} histories")
        actions: Sequence[int]
        probabilities: Sequence[float]
        while stack:
            state, action, node, latest, observed = stack.pop()
            if action is not None:
                observed = observed and observed.after(state.current_player(), action)
                state = state.child(action)
            observed = observed and observed.arrived_at(state, self.rules.observer)
            player = state.current_player()
            if player == TERMINAL:
                self.outcomes.extend((node, *state.returns()))
                continue
            first = len(self.action)
            if first > MAX_HISTORIES:
                raise _TooLargeError
            progress.report(first)
            if player == CHANCE:
                actions, probabilities = zip(*self._chance_outcomes(state), strict=True)
                number, pasts = -1, [latest] * len(actions)
            else:
                name = observed.name(player) if observed else state.information_state_string(player)
                infoset = self._infoset(state, node, name, latest[player])
                actions, number = infoset.actions, infoset.number
                probabilities = [1.0] * len(actions)
                other = latest[1 - player]
                pasts = [
                    (other, (infoset, a)) if player else ((infoset, a), other) for a in actions
                ]
            self.inner.extend((node, player, number, first, len(actions)))
            self.action.extend(actions)
            self.probability.extend(probabilities)
            children = range(first, first + len(actions))
            stack.extend(zip(repeat(state), actions, children, pasts, repeat(observed)))

    def _chance_outcomes(self, state: pyspiel.State) -> list[tuple[int, float]]:
        listed = sorted(state.chance_outcomes())
        possible = [outcome for outcome in listed if outcome[1] > 0]
        self.met_impossible |= len(possible) < len(listed)
        return possible if self.skips_impossible else listed

    def _infoset(
        self, state: pyspiel.State, node: int, name: str, after: tuple[_Infoset, int] | None
    ) -> _Infoset:
        player, actions = state.current_player(), sorted(state.legal_actions())
        known: _Infoset | None = self.infosets[player].get(name)
        if known is not None:
            if known.after != after or known.actions != actions:
                raise _imperfect_recall(self.rules, name)
            if self.may_leak and self.leaking_nodes is None:
                (tensor,) = self.read_tensors([state], [player])
                if not same_tensor(tensor, known.tensor):
                    self.leaking_nodes = known.node, node
            return known
        (tensor,) = self.read_tensors([state], [player])
        row_bytes = len(name) + len(tensor) + 8 * self.rules.game.num_distinct_actions()
        self.infoset_bytes += row_bytes + _OVERHEAD_PER_INFOSET
        if self.infoset_bytes > MAX_INFOSET_BYTES:
            raise _TooLargeError
        number = len(self.infosets[0]) + len(self.infosets[1])
        depth = after[0].depth + 1 if after else 0
        infoset = _Infoset(number, player, name, actions, tensor, after, depth, node)
        self.infosets[player][name] = infoset
        return infoset

    def tree(self) -> Tree:
        self._run()
        # Grouping by the number of actions makes the solvers' inner loops predictable.
        infosets = sorted(
            (infoset for table in self.infosets for infoset in table.values()),
            key=lambda infoset: (infoset.player, infoset.depth, len(infoset.actions)),
        )
        new_number = np.full(len(infosets) + 1, -1, np.int32)  # The last entry keeps -1 as -1.
        legal = np.zeros((len(infosets), self.rules.game.num_distinct_actions()), bool)
        for position, infoset in enumerate(infosets):
            new_number[infoset.number] = position
            legal[position, infoset.actions] = True

        encoding, raw = self._inputs(infosets)
        tree = Tree(
            nodes=self._nodes(new_number),
            first_infoset=(0, len(self.infosets[0]), len(infosets)),
            names=[infoset.name for infoset in infosets],
            legal=legal,
            features=encoding.features(raw),
            encoding=encoding,
        )
        if self.leaking_nodes is None:
            return tree
        first, second = map(tree.history, self.leaking_nodes)
        return replace(tree, leak=(first, second))

    def _inputs(self, infosets: list[_Infoset]) -> tuple[Encoding, list[bytes]]:
        """Returns an encoding, and its raw values for each information set.

        The values are the same within an information set and differ between information sets. A
        fingerprint is used where the tensor does not achieve that.
        """
        if self.leaking_nodes is not None:
            return Encoding(0, fingerprint=True), [fingerprint(each.name) for each in infosets]
        distinct = len({(infoset.player, infoset.tensor) for infoset in infosets})
        if self.encoding.tensor_size > 0 and distinct == len(infosets):
            return self.encoding, [infoset.tensor for infoset in infosets]
        raw = [infoset.tensor + fingerprint(infoset.name) for infoset in infosets]
        return replace(self.encoding, fingerprint=True), raw

    def _nodes(self, new_number: Array) -> Nodes:
        size = len(self.action)
        inner, player, infoset, first, count = np.array(self.inner, np.int32).reshape(-1, 5).T
        outcome, first_payoff, second_payoff = np.array(self.outcomes).reshape(-1, 3).T
        sums = first_payoff + second_payoff
        if not _same_sum(sums.min(), sums.max(), self.rules.payoff_scale):
            raise _not_zero_sum(self.rules, sums.min(), sums.max())

        def scatter(where: Array, values: Array, otherwise: int, dtype: type) -> Array:
            column: Array = np.full(size, otherwise, dtype)
            column[where.astype(np.int64)] = values
            return column

        return Nodes(
            player=scatter(inner, player, TERMINAL, np.int8),
            infoset=scatter(inner, new_number[infoset], -1, np.int32),
            first_child=scatter(inner, first, 0, np.int32),
            child_count=scatter(inner, count, 0, np.int32),
            parent=np.concatenate([[-1], np.repeat(inner, count)]).astype(np.int32),
            action=np.array(self.action, np.int32),
            probability=np.array(self.probability),
            payoff=scatter(outcome, (first_payoff - second_payoff) / 2, 0, np.float64),
        )


def cached_tree(rules: Rules) -> Tree | None:
    """Returns `compile_tree(rules)`, from the cache if possible.

    A cache that is damaged or cannot be written only costs time.
    """
    if rules.hashed is not None:
        return rules.hashed.tree
    if rules.is_python or rules.efg is not None or "python_" in rules.identity:
        return compile_tree(rules)
    key = hashlib.sha256(f"{_LAYOUT} {version('open_spiel')} {rules.identity}".encode()).hexdigest()
    folder = cache_folder()
    file = folder / f"tree-{key[:32]}.msgpack"
    with contextlib.suppress(OSError, InputError):
        return Tree.from_record(packing.unseal("tree", _LAYOUT, file.read(), str(file)))
    start = time.monotonic()
    tree = compile_tree(rules)
    if tree is not None and len(tree.nodes.player) >= _SMALLEST_WORTH_CACHING:
        with contextlib.suppress(OSError):
            folder.make_folder()
            file.write(packing.seal("tree", _LAYOUT, tree.record()))
        timing.note_pause(start, is_compiling=True)  # Only a first run spends this time.
    return tree


def estimate_size(rules: Rules) -> GameSize:
    """Estimates the game's size from random playouts, by Knuth's estimator.

    Each node of a playout counts for the product of the branching factors above it.

    A game is refused if the playouts show that it is general-sum or has imperfect recall.
    """
    trusts_strings = not (rules.goes_by_observations or rules.family.string_fault)
    if trusts_strings and (name := rules.forgetful_state) is not None:
        raise _imperfect_recall(rules, name)
    histories, traversal, decisions, sums = 0.0, [0.0, 0.0], 0, list[float]()
    for ending, steps in playouts(rules.game):
        width, own_width = 1.0, [1.0, 1.0]
        for state, actions, _ in steps:
            histories += width
            if (player := state.current_player()) >= 0:
                decisions += 1
                traversal = [traversal[0] + own_width[0], traversal[1] + own_width[1]]
                own_width[player] *= len(actions)
            width *= len(actions)
        histories += width
        sums.append(sum(ending.returns()))
        if not _same_sum(sums[-1], sums[0], rules.payoff_scale):
            raise _not_zero_sum(rules, sums[0], sums[-1])
    return GameSize(histories / len(sums), max(traversal) / len(sums), decisions / len(sums))


def _not_zero_sum(rules: Rules, one_sum: float, other_sum: float) -> InputError:
    return InputError(
        f"{rules.name} is not two-player zero-sum: its payoffs add to {one_sum:g} in one "
        f"outcome and to {other_sum:g} in another."
    )


def _imperfect_recall(rules: Rules, information_state: str) -> InputError:
    return InputError(
        f"{rules.name} has imperfect recall: a player reaches the information state "
        f"{information_state[:80]!r} after different decisions of their own, or with different "
        "legal actions. Regret minimization and best responses need perfect recall."
    )


def _same_sum(one: float, other: float, payoff_scale: float) -> bool:
    return math.isclose(one, other, abs_tol=1e-9 * payoff_scale)
