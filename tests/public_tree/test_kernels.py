"""The kernels on a tree with four actions, beside numbers worked out by hand."""

import numpy as np
import pytest

from distcfr.base.lanes import LANES
from distcfr.base.transposing import lanes_to_rows, rows_to_lanes
from distcfr.public_tree import kernels
from distcfr.public_tree.packed_cfr import Tables, Update, back_up_and_learn
from distcfr.public_tree.packing import Packing
from distcfr.public_tree.tree import NodeRange, PublicTree

# Player 0 has actions 0, 1 and 3. After the last, player 1 has actions 1 and 2.
TREE = PublicTree(
    player=np.int8([0, -2, -2, 1, -2, -2]),
    children=np.int32([[1, 2, -1, 3], *[[-1] * 4] * 2, [-1, 4, 5, -1], *[[-1] * 4] * 2]),
    slot=np.zeros(6, np.int32),
)
NODES = NodeRange(0, 6, 0)
STRATEGY = np.float32([[[0.5, 0], [0.25, 0], [0, 0], [0.25, 1]]])
"""Player 0's, for two hands."""


def leaf_values():
    return np.float32([[0, 0], [4, 1], [-4, 2], [0, 0], [1, -3], [7, 1]])


def test_reach_is_multiplied_only_at_the_players_own_decisions():
    reach = np.full((6, 2), 2, np.float32)
    kernels.propagate_reach(TREE, NODES, 0, STRATEGY, reach)
    assert reach.T.tolist() == [[2, 1, 0.5, 0.5, 0.5, 0.5], [2, 0, 0, 2, 2, 2]]


def test_values_and_regrets():
    values, regrets = leaf_values(), np.zeros_like(STRATEGY)
    kernels.back_up_values(TREE, NODES, 0, STRATEGY, values)
    kernels.add_regrets(TREE, NODES, 0, values, regrets, 2.0)
    assert values[[0, 3]].tolist() == [[3, -2], [8, -2]]
    assert regrets[0].T.tolist() == [[2, -14, 0, 10], [6, 8, 0, 0]]


def test_discounts_go_by_sign_and_the_floor_comes_last():
    packing, values = Packing.of(TREE, NODES, 1), leaf_values()
    before = np.float32([[[4, -4], [4, -40], [0, 0], [-4, 4]]])
    regrets, matched = (packing.pack(np.stack([t, 0 * t])) for t in (before, STRATEGY))
    tables, update = Tables(regrets, 0 * regrets, matched), Update(0.5, 0.25, -5.5, False, 0.0)
    back_up_and_learn(packing.tree, packing.nodes, 0, tables, update, values)
    assert regrets[:3, 0].T.tolist() == [[3, -5, 4], [2, -5.5, 2]]


@pytest.mark.parametrize("width", [1, 8, 21])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rows_become_lanes_and_come_back(width, dtype):
    rng = np.random.default_rng(0)
    table, rows = rng.random((30, width), dtype), rng.permutation(30)[:LANES]
    lanes, again = np.zeros((width, LANES), dtype), np.zeros_like(table)
    rows_to_lanes(table, rows, lanes)
    lanes_to_rows(lanes, rows, again)
    assert (lanes == table[rows].T).all()
    assert (again == table * np.isin(np.arange(30), rows)[:, None]).all()


def test_a_best_response_chooses_for_each_hand():
    values, marks = leaf_values(), np.zeros_like(STRATEGY)
    kernels.back_up_best_values(TREE, NODES, 0, values)
    kernels.mark_best_actions(TREE, NODES, 0, values, marks)
    assert values[0].tolist() == [8, 2]
    assert marks[0].T.tolist() == [[0, 0, 0, 1], [0, 1, 0, 0]]


def test_regret_matching_is_uniform_over_legal_actions_where_none_is_positive():
    regrets, strategy = np.float32([[[1, -1], [-2, 0], [9, 9], [3, -3]]]), np.zeros_like(STRATEGY)
    kernels.match_regrets(TREE, NODES, 0, regrets, strategy, np.empty(2, np.float32))
    assert (
        pytest.approx(np.array([[1 / 4, 0, 0, 3 / 4], [1 / 3, 1 / 3, 0, 1 / 3]])) == strategy[0].T
    )
