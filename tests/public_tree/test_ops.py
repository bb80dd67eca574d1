"""Both twins of the range operations: beside worked examples, brute force, and each other."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distcfr.base.devices import HOST
from distcfr.base.lanes import LANES, lanes_to_rows, rows_to_lanes
from distcfr.public_tree.ops import PADDING, Descendants, RegretRule, Tables
from distcfr.public_tree.stage import range_ops
from distcfr.public_tree.tree import PublicTree

# Player 0 has actions 0, 1 and 3. After the last, player 1 has actions 1 and 2.
TREE = PublicTree(
    player=np.int8([0, -2, -2, 1, -2, -2]),
    children=np.int32([[1, 2, -1, 3], *[[-1] * 4] * 2, [-1, 4, 5, -1], *[[-1] * 4] * 2]),
)
STRATEGY = [[0, 0.5, 0.25, 0.25, 0, 0], [0, 0, 0, 1, 0, 0]]
"""Player 0's, for each of two hands."""
LEAVES = [[0, 4, -4, 0, 1, 7], [0, 1, 2, 0, -3, 1]]


@pytest.fixture(params=["host", "device"])
def twin(request, device):
    """The operations on `TREE`, and functions to and from one board's table [hands, nodes]."""
    place = HOST if request.param == "host" else device
    return (
        range_ops(TREE, place),
        lambda by_hand: place.put(np.float32(by_hand).T[None].copy()),
        lambda table: place.get(table)[0].T.tolist(),
    )


def test_reach_is_multiplied_only_at_the_players_own_decisions(twin):
    ops, table, read = twin
    ops.reach(0, table(STRATEGY), reach := table([[2] * 6] * 2))
    assert read(reach) == [[2, 1, 0.5, 0.5, 0.5, 0.5], [2, 0, 0, 2, 2, 2]]


def test_values_are_a_mean_at_own_decisions_and_a_sum_at_the_others(twin):
    ops, table, read = twin
    ops.back_up(0, table(STRATEGY), values := table(LEAVES))
    assert read(values) == [[3, 4, -4, 8, 1, 7], [-2, 1, 2, -2, -3, 1]]


def test_discounts_go_by_sign_and_the_floor_comes_last(twin):
    ops, table, read = twin
    regrets = table([[0, 4, 4, -4, 0, 0], [0, -4, -40, 4, 0, 0]])
    tables, update = Tables(regrets, None, table(STRATEGY)), RegretRule(0.5, 0.25, -5.5, True, 2.0)
    ops.back_up_and_learn(0, tables, update, table(LEAVES))
    assert [row[1:4] for row in read(regrets)] == [[3, -5, 4], [2, -5.5, 2]]
    assert [row[1:4] for row in read(tables.predicted)] == [[7, -17, 13], [7, -7, 4]]


def test_a_best_response_chooses_for_each_hand_and_splits_ties(twin):
    ops, table, read = twin
    values, strategy = table([LEAVES[0], [0, 2, 2, 0, -3, 1]]), table(np.zeros((2, 6)))
    ops.back_up(0, None, values)
    ops.best_actions(0, values, strategy)
    assert [row[0] for row in read(values)] == [8, 2]
    assert read(strategy) == [[0, 0, 0, 1, 0, 0], [0, 0.5, 0.5, 0, 0, 0]]


def test_regret_matching_is_uniform_over_legal_actions_where_none_is_positive(twin):
    ops, table, read = twin
    regrets = table([[9, 1, -2, 3, 9, 9], [9, -1, 0, -3, 9, 9]])
    ops.regret_match(0, regrets, regrets)
    expected = [[9, 1 / 4, 0, 3 / 4, 9, 9], [9, 1 / 3, 1 / 3, 1 / 3, 9, 9]]
    assert np.array(read(regrets)) == pytest.approx(np.array(expected))


def random_forest(rng):
    """One to three roots, with up to four actions at a node, and players in any order."""
    player, children, count = [], [], rng.integers(1, 4)
    while len(player) < count:
        is_legal = (rng.random(4) < 0.6) & (count < 40)
        children.append(np.where(is_legal, count + is_legal.cumsum() - 1, -1))
        player.append(rng.integers(2) if is_legal.any() else rng.choice([-1, -2]))
        count += is_legal.sum()
    return PublicTree(np.int8(player), np.int32(children))


def every_operation(device, seed):
    """What each one writes, given the inputs of this seed."""
    rng = np.random.default_rng(seed)
    tree, (boards, hands) = random_forest(rng), rng.integers(1, 6, 2)
    ops, player = range_ops(tree, device), int(rng.integers(2))

    def table():
        """Whole numbers make ties, and decisions with no positive regret."""
        return device.put(np.float32(rng.integers(-3, 3, (boards, len(tree.player), hands))))

    ops.regret_match(player, table(), strategy := table())
    ops.reach(player, strategy, reach := table())
    ops.back_up(player, strategy, values := table())
    ops.back_up(player, None, best := table())
    ops.best_actions(player, best, response := table())
    ops.add_regrets(player, values, 3.0, summed := table())
    ops.add_variances(player, values, strategy, variances := table() ** 2)
    ops.hedge(player, summed, variances, hedged := table())
    predicts, regrets = bool(rng.integers(2)), table()
    tables = Tables(regrets, table(), table() if predicts else regrets)
    ops.play_and_average(1 - player, tables, 3.0, played := table())
    update = RegretRule(0.9, 0.5, float(rng.choice([0, -np.inf])), predicts, 0.7)
    ops.back_up_and_learn(player, tables, update, learned := table())

    origins = rng.permuted(np.tile(np.arange(PADDING, 6), (boards, 1)), axis=1)[:, :hands].copy()
    deal = Descendants(
        *map(device.put, (rng.integers(2, size=boards), origins, rng.random(boards)))
    )
    before = rng.random((2, len(tree.roots()), 6))
    ops.enter(deal, device.put(np.float32(before)), entered := table())
    ops.leave(deal, table(), sums := device.put(before))
    ops.class_means(device.put(rng.integers(6, size=(2, 6))), sums)
    written = [strategy, reach, values, best, response, *tables, played, learned, entered, sums]
    return [device.get(array) for array in (*written, summed, variances, hedged)]


@given(seed=st.integers(0, 2**32))
def test_the_twins_agree_on_any_tree(device, seed):
    for found, expected in zip(*(every_operation(x, seed) for x in (device, HOST)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


class RandomCase:
    """A random forest, one player's random strategy in it, and their values at the leaves."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.tree, self.player = random_forest(rng), int(rng.integers(2))
        self.ops, self.parents = range_ops(self.tree, HOST), self.tree.parents()
        self.shape = rng.integers(1, 3), len(self.parents), rng.integers(1, 4)
        own = np.flatnonzero(self.tree.player == self.player)
        self.decisions = {node: [c for c in self.tree.children[node] if c >= 0] for node in own}
        self.regrets, self.leaves = np.float32(rng.integers(-3, 4, (2, *self.shape)))
        self.strategy = np.ones(self.shape, np.float32)
        for children in self.decisions.values():
            positive = self.regrets[:, children].clip(0)
            positive += positive.sum(axis=1, keepdims=True) == 0
            self.strategy[:, children] = positive / positive.sum(axis=1, keepdims=True)

    def path_to(self, node):
        parent = self.parents[node]
        return [node] if parent == node else [*self.path_to(parent), node]

    def value(self, node, strategy):
        """The sum over the leaves below `node`, each times the product of the moves to it."""
        total = np.zeros(self.shape[::2])
        for leaf in np.flatnonzero(self.tree.player < 0):
            if node in (path := self.path_to(leaf)):
                moves = path[path.index(node) + 1 :]
                total += self.leaves[:, leaf] * strategy[:, moves].prod(axis=1)
        return total

    def pure_strategies(self):
        for chosen in itertools.product(*self.decisions.values()):
            strategy = np.ones(self.shape, np.float32)
            strategy[:, list(itertools.chain(*self.decisions.values()))] = 0
            strategy[:, list(chosen)] = 1
            yield strategy


cases = st.integers(0, 2**32).map(RandomCase)


@given(case=cases)
def test_reach_and_the_average_are_products_along_each_path(case):
    expected = [case.strategy[:, case.path_to(n)].prod(axis=1) for n in range(case.shape[1])]
    expected = np.stack(expected, axis=1)
    tables = Tables(case.regrets, case.leaves.copy(), case.regrets)
    reach, played = np.ones((2, *case.shape), np.float32)
    case.ops.reach(case.player, case.strategy, reach)
    case.ops.play_and_average(case.player, tables, 3.0, played)
    np.testing.assert_allclose([reach, played], [expected] * 2, atol=1e-6)
    average = case.leaves.copy()
    for children in case.decisions.values():
        average[:, children] += 3 * expected[:, children]
    np.testing.assert_allclose(tables.average, average, atol=1e-5)


@given(case=cases)
def test_a_step_of_cfr_adds_each_actions_value_less_its_decisions(case):
    regrets, values, expected = case.regrets.copy(), case.leaves.copy(), case.regrets.copy()
    tables, plain = (
        Tables(regrets, np.zeros_like(regrets), regrets),
        RegretRule(1.0, 1.0, -np.inf, False, 1.0),
    )
    case.ops.back_up_and_learn(case.player, tables, plain, values)
    for node, children in case.decisions.items():
        for child in children:
            expected[:, child] += case.value(child, case.strategy) - case.value(node, case.strategy)
    np.testing.assert_allclose(regrets, expected, atol=1e-4)
    for root in case.tree.roots():
        np.testing.assert_allclose(values[:, root], case.value(root, case.strategy), atol=1e-4)


@given(case=cases.filter(lambda case: np.prod([*map(len, case.decisions.values())]) <= 64))
def test_a_best_response_is_worth_the_best_of_all_pure_strategies(case):
    values, response = case.leaves.copy(), np.ones(case.shape, np.float32)
    case.ops.back_up(case.player, None, values)
    case.ops.best_actions(case.player, values, response)
    for root in case.tree.roots():
        best = np.max([case.value(root, pure) for pure in case.pure_strategies()], axis=0)
        np.testing.assert_allclose(values[:, root], best, atol=1e-4)
        np.testing.assert_allclose(case.value(root, response), best, atol=1e-4)


@given(case=cases)
def test_leaving_a_deal_is_the_transpose_of_entering_it(case):
    """So Σ reach × value is the same on both sides of the deal, with the boards' weights."""
    rng, (boards, _, hands), roots = case.rng, case.shape, case.tree.roots()
    origins = np.array([rng.permutation(np.arange(PADDING, 5))[:hands] for _ in range(boards)])
    deal = Descendants(rng.integers(2, size=boards), origins, rng.random(boards))
    before, reach = rng.random((2, len(roots), 5), np.float32), np.zeros(case.shape, np.float32)
    case.ops.enter(deal, before, reach)
    case.ops.leave(deal, case.leaves, sums := np.zeros(before.shape))
    after = (reach * case.leaves)[:, roots].sum(axis=(1, 2)) @ deal.weights
    assert (before * sums).sum() == pytest.approx(after, abs=1e-4)
    for board, hand in np.ndindex(boards, hands):
        origin = origins[board, hand]
        expected = before[deal.parents[board], :, origin] * (origin != PADDING)
        assert reach[board, roots, hand].tolist() == expected.tolist()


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
