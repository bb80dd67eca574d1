"""Neural and tabular algorithms on hold'em."""

import collections

import numpy as np
import pytest
from exact_regrets import exact_sums
from helpers import (
    DISTINCT,
    LARGE_GAME,
    TINY_POKER,
    game_of,
    metrics_of,
    neural_solver_of,
    openspiels_nash_conv,
    poker,
    policy_bytes,
    quick,
    random_holdem_policy,
)

import distcfr
from distcfr.base.devices import HOST
from distcfr.families.poker.engine import range_sampling
from distcfr.families.poker.engine.dealt_rounds import deal_rounds
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.engine.range_sampling import walk_boards
from distcfr.families.poker.engine.sampled_boards import board_variates, sample_boards
from distcfr.families.poker.public_tree.stages import board_ops
from distcfr.families.poker.recognition import holdem_in
from distcfr.families.poker.rules.keys import make_keys, nodes_of
from distcfr.games.compiled.sequence_form import to_sequences
from distcfr.sampling.ranges import subtract_control_variates
from distcfr.tabular.values import nash_conv
from distcfr.training.config.resolution import resolve
from distcfr.training.loop import monitor

RANGES = {"sampler.kind": "range", "traversals": 6, "sampler.chunk": 3}
EMBEDDING = {"network.kind": "embedding"}
WAYS = [(name, {}) for name in DISTINCT if name not in ("deep_dcfr_plus", "deep_dcfr_descent")]
WAYS += [(name, RANGES) for name in ("deep_dcfr_plus", "deep_cfr", "sd_cfr", "dncfr")]
WAYS += [(name, EMBEDDING) for name in ("deep_dcfr_plus", "dream", "sd_cfr")]
# The first has begun its descent when it is resumed, and the second has not.
WAYS += [("deep_dcfr_descent", RANGES | {"descent.after": n, "descent.steps": 3}) for n in (1, 2)]
WAYS += [("abstraction", {"buckets": 4})]


@pytest.mark.parametrize(("algorithm", "way"), WAYS, ids=str)
def test_every_algorithm_trains_resumes_and_is_measured_rightly(algorithm, way, tmp_path):
    settings = quick(algorithm) | {"traversals": 150} | way
    settings |= {"game": TINY_POKER, "evaluate_every": 1000}
    whole = distcfr.train(iterations=3, out=tmp_path / "whole", **settings)
    distcfr.train(iterations=2, out=tmp_path / "halves", **settings)
    assert policy_bytes(distcfr.resume(tmp_path / "halves", iterations=3)) == policy_bytes(whole)
    # The compiled tree asks about one decision at a time, and knows nothing of ranges or suits.
    tree = game_of(TINY_POKER).tree
    table = distcfr.load_policy(whole).table(tree)
    assert not table[~tree.legal].any()
    expected = nash_conv(tree.sequences, to_sequences(table, tree.legal))
    assert whole.metrics["nash_conv"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"traversals": 12, "hand_strength": False},
        {
            "algorithm": "vr_deep_dcfr_plus",
            "traversals": 1500,
            "regret.steps": 10,
            "value.steps": 6,
        },
        {"algorithm": "deep_cfr", "traversals": 500, "regret.steps": 20, **EMBEDDING},
    ],
    ids=str,
)
def test_converges_on_a_tiny_deck(settings, tmp_path):
    fixed = {"game": TINY_POKER, "iterations": 30, "network.width": 32, "evaluate_every": 30}
    run = distcfr.train(out=tmp_path, **fixed, **settings)
    assert run.exploitability < distcfr.evaluate("uniform", TINY_POKER).exploitability / 6
    if "hand_strength" in settings:
        policy = distcfr.load_policy(run)
        expected = openspiels_nash_conv(policy) / 2
        assert run.exploitability == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("player", "hands"), [(0, 100), (1, 6)], ids=["all_hands", "some_hands"])
def test_range_samplings_mean_is_the_exact_regrets(player, hands):
    game, policy = game_of(TINY_POKER), random_holdem_policy(TINY_POKER)
    rng = np.random.default_rng(0)
    holdem, tree = policy.holdem, game.tree
    betting, expected = holdem.betting, {}
    regrets, _ = exact_sums(game, policy.table(tree), player, tries=3)
    for infoset in range(*tree.first_infoset[player : player + 2]):
        node, seen = holdem.read(tree.history(tree.example_nodes[infoset]), player)
        (key,) = make_keys(holdem.deck, betting.round[[node]], seen[None], True)
        name = node, key[2:].tobytes()
        expected[name] = expected.get(name, 0) + regrets[infoset]

    found, boards = dict.fromkeys(expected, 0.0), 2500
    sample = sample_boards(Inputs(holdem, "block", True), HOST, hands, boards, rng)
    keys, size = sample.keys[player], sample.held[player].hands.shape[1]
    assert (nodes_of(keys)[:, :, 0] == betting.decisions[:, player, 0]).all()
    strategies = [strategies_of(policy, sample.keys[seat]) for seat in (0, 1)]
    sampled = sample.tree.as_rows(walk_boards(sample, player, strategies)[1]) / size**2
    for block, head in np.argwhere(betting.decisions[:, player] >= 0):
        rows = sampled[:, block, :, head :: betting.heads].reshape(-1, 3)
        for key, row in zip(keys[:, block].reshape(len(rows), -1), rows, strict=True):
            found[betting.decisions[block, player, head], key[2:].tobytes()] += row
    # Of the 10 hands that a board leaves, 3 can meet any one of them.
    error = np.array([found[name] / boards * 10 / 3 - expected[name] for name in expected])
    assert np.linalg.norm(error) < 0.06 * np.linalg.norm(list(expected.values()))


def test_the_boards_control_variates_keep_the_mean_and_lower_the_noise():
    holdem = holdem_in(game_of(poker(numRanks=8, numSuits=3)).rules)
    boards = np.random.default_rng(0).permuted(np.tile(holdem.deck.cards, (3000, 1)), axis=1)[:, :3]
    possible = board_ops(holdem, HOST).ranked(boards.copy(), count=21 * 20 // 2)
    classes = holdem.hand_classes[possible.hands.ravel()]
    # What each hand wins from the others at a showdown, as in the value of calling down.
    wins = np.concatenate([np.sign(v[:, None] - v).mean(axis=1) for v in possible.values])
    variates = board_variates(holdem, possible, possible)
    steadier = subtract_control_variates(np.float32(wins).reshape(3000, -1, 1), variates).ravel()
    means, steadier_means = (
        np.bincount(classes, x) / np.bincount(classes) for x in (wins, steadier)
    )
    np.testing.assert_allclose(steadier_means, means, atol=0.03)
    assert means.std() > 0.2
    assert (steadier - means[classes]).std() < (wins - means[classes]).std() / 5


def strategies_of(policy, keys):
    """[B, N, H] by way of the policy's answers for single decisions."""
    betting, (boards, _, hands, _) = policy.holdem.betting, keys.shape
    cards = keys[:, -1, :, 4 : 4 + policy.holdem.deck.ends[-1]].reshape(boards * hands, -1)
    strategy = np.zeros((boards, len(betting.parent), hands), np.float32)
    for node, parent in enumerate(betting.parent[1:], 1):
        shares = policy.at(np.full(len(cards), parent), cards)[:, betting.action[node]]
        strategy[:, node] = shares.reshape(boards, hands)
    return strategy


@pytest.mark.parametrize("algorithm", ["deep_dcfr_plus", "sd_cfr"])
def test_four_rounds_answer_alike_for_a_range_and_for_one_hand(algorithm, tmp_path):
    settings = quick(algorithm) | RANGES | {"game": "hulh", "iterations": 2}
    policy = distcfr.load_policy(distcfr.train(out=tmp_path, **settings))
    holdem, board = policy.holdem, np.uint8([0, 9, 18, 27, 36])
    hands, blocks = holdem.hands_beside(board)[::100], holdem.betting.blocks(3)
    # A mixture plays uniformly in a block that its networks never reach, so the liveliest is taken.
    by_block = policy.for_range(blocks, 1, board, hands).reshape(len(blocks), -1, len(hands))
    block = blocks[by_block.std(axis=2).max(axis=1).argmax()]
    nodes = holdem.betting.decisions[block, 1]
    together = policy.for_range(np.array([block]), 1, board, hands)
    assert together.std(axis=2).max() > 1e-4
    for head in (0, 17, 44):
        alone = policy.at(np.full(len(hands), nodes[head]), holdem.with_board(hands, board))
        np.testing.assert_allclose(together[head].T, alone, atol=2e-3)


def test_each_phase_samples_its_own_numbers_of_boards_and_hands(monkeypatch):
    boards_by_hands = collections.Counter()

    def counted(inputs, device, hands, count, rng):
        boards = sample_boards(inputs, device, hands, count, rng)
        count, hands = boards.held[0].hands.shape
        boards_by_hands[hands] += count
        return boards

    def counted_in_descent(*arguments):
        rounds = deal_rounds(*arguments)
        count, hands = rounds[-1].priors[0].shape
        boards_by_hands[hands] += count
        return rounds

    settings = quick("deep_dcfr_descent") | RANGES | {"sampler.hands": 5, "descent.after": 1}
    settings |= {"descent.steps": 2, "descent.boards": 7, "descent.hands": 4}
    with neural_solver_of(TINY_POKER, settings) as solver:
        monkeypatch.setattr(range_sampling, "sample_boards", counted)
        monkeypatch.setattr(range_sampling, "deal_rounds", counted_in_descent)
        solver.advance(2)
    # CFR samples for each of two players, and descent for each of two steps.
    assert boards_by_hands == {5: 2 * RANGES["traversals"], 4: 2 * 7}


@pytest.mark.parametrize("algorithm", ["cfr", "dcfr", "pdcfr_plus"])
def test_tabular_cfr_on_the_public_tree_equals_that_on_the_whole_tree(algorithm, tmp_path):
    # Uneven bets, because rounding decides between actions that tie.
    uneven = {"blind": "53 100", "raiseSize": "71 137", "maxRaises": "1 2"}
    game = poker(numRanks=5, numSuits=2, numHoleCards=1, numBoardCards="0 1", **uneven)
    given = {"game": game, "algorithm": algorithm}
    whole = distcfr.train(out=tmp_path / "whole", backend="tree", iterations=10, **given)
    distcfr.train(out=tmp_path / "public", backend="holdem", iterations=4, **given)
    public = distcfr.resume(tmp_path / "public", iterations=10)
    assert distcfr.load_policy(public).kind == "holdem_stage_tables"
    assert public.exploitability == pytest.approx(whole.exploitability, abs=0.005)
    policy = distcfr.load_policy(public)
    assert public.exploitability == pytest.approx(openspiels_nash_conv(policy) / 2)


def test_tabular_dcfr_solves_a_small_deck(tmp_path):
    run = distcfr.train(
        game=poker(numRanks=5, numSuits=2), algorithm="dcfr", iterations=300, out=tmp_path
    )
    assert run.metrics["nash_conv_mbb"] < 3  # Uniform play has about 3,000.


def test_a_poker_run_on_another_back_end_goes_on_there(tmp_path):
    given = quick("deep_cfr") | {"game": TINY_POKER, "out": tmp_path}
    distcfr.train(iterations=1, backend="tree", **given)
    with pytest.raises(distcfr.InputError, match="its backend is tree, not holdem"):
        distcfr.train(iterations=2, **given)
    assert distcfr.resume(tmp_path, iterations=2).metrics["iteration"] == 2
    assert distcfr.load_policy(tmp_path).kind == "network"


@pytest.mark.parametrize(
    ("game", "way", "logged"),
    [("hulh", RANGES, "lbr/exploitability_mbb"), (LARGE_GAME, {}, "match/against_earlier")],
)
def test_a_long_run_on_a_large_game_logs_a_sampled_figure(game, way, logged, tmp_path, monkeypatch):
    monkeypatch.setattr(monitor, "SAMPLED_AFTER_SECONDS", 0)
    monkeypatch.setattr(monitor, "_HANDS", 40)
    settings = quick("deep_dcfr_plus") | way | {"runner": "inline"}
    run = distcfr.train(game=game, iterations=3, out=tmp_path, **settings)
    assert run.exploitability is None
    assert logged in metrics_of(tmp_path)[-1]
    assert any(logged.encode() in file.read_bytes() for file in tmp_path.glob("tensorboard/*"))


def test_a_policy_is_refused_for_other_rules_with_the_same_cards(tmp_path):
    given = quick("deep_dcfr_plus") | RANGES | {"out": tmp_path, "iterations": 1}
    other = TINY_POKER.replace("maxRaises=1 2", "maxRaises=1 3")
    distcfr.train(game=TINY_POKER, **given)
    with pytest.raises(distcfr.InputError, match="is for universal_poker"):
        distcfr.evaluate(tmp_path, other)
    with pytest.raises(distcfr.InputError, match="holds another run"):
        distcfr.train(game=other, **given)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"game": "leduc", "backend": "holdem"}, "is for hold'em"),
        ({"game": "leduc", "hand_strength": True}, "hand_strength needs backend=holdem"),
        ({"game": "leduc", "sampler": {"kind": "range"}}, "range needs backend=holdem"),
        ({"game": "leduc", "algorithm": "mccfr", "sampler": {"kind": "range"}}, "neural"),
        ({"game": "fhp", "algorithm": "dream", "sampler": {"kind": "range"}}, "'outcome'"),
        ({"game": "fhp", "sampler": {"kind": "range"}, "network": {"kind": "embedding"}}, "many"),
        ({"game": "fhp", "algorithm": "dcfr", "updates": "simultaneous"}, "need backend=tree"),
        ({"game": "hulh", "algorithm": "dcfr"}, "needs the whole tree"),
    ],
    ids=str,
)
def test_what_does_not_go_together_is_refused(settings, message):
    with pytest.raises(distcfr.InputError, match=message):
        resolve(settings)
