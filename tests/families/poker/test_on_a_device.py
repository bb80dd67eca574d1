"""Poker on a GPU beside the same work on the host, which other tests check against OpenSpiel."""

import numpy as np
import pytest
from helpers import TINY_POKER, game_of, poker, random_holdem_policy

import distcfr
from distcfr.base.devices import HOST, TorchDevice
from distcfr.base.threads import one_by_one
from distcfr.evaluation.public_values import best_responses_and_value
from distcfr.families.poker.engine.dealing import deal_boards
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.engine.range_sampling import RangeHoldem
from distcfr.families.poker.public_tree.showdown import full_range
from distcfr.families.poker.public_tree.stages import RoundStage, board_ops
from distcfr.families.poker.recognition import holdem_in
from distcfr.families.poker.rules.keys import nodes_of
from distcfr.memory.merged import merge_rows
from distcfr.networks.inference import predict
from distcfr.policies.file import policy_class
from distcfr.sampling.ranges import Descent, RangeSample
from distcfr.sampling.strategies import regret_matching, softmax
from distcfr.tabular.public_cfr import PublicCfr
from distcfr.training.config.resolution import resolve

SMALL_FLOP = poker(numRanks=5, numSuits=3, numBoardCards="0 3", maxRaises="1 2")
TWO_DEALS = poker(
    numRounds=3,
    numRanks=4,
    numSuits=2,
    numBoardCards="0 1 1",
    raiseSize="100 100 200",
    firstPlayer="1 2 2",
    maxRaises="1 1 1",
)
ONE_CARD = poker(numRanks=3, numSuits=2, numHoleCards=1, numBoardCards="0 1", maxRaises="2 2")
SPOT = (
    "holdem_spot(board=Ts9s4s2h,pot=100,stack=300,oop=AQs JJ AhKh:0.5,ip=KK 87s T9s,bets=[1 allin])"
)
"""Its boards have different numbers of hands, and its ranges tell the suits apart."""
RAKE_AND_LOCKS = (
    "holdem_spot(board=Ts9s4s2h,pot=100,stack=300,oop=AQs JJ,ip=AQs JJ,bets=[1],rake=5%,"
    "locks=[check;JJ;check:0.3 bet:0.7][check check any;AQs;bet:1][check bet call 2d;all;check:1])"
)
NAMES = {SMALL_FLOP: "flop", TWO_DEALS: "two deals", ONE_CARD: "one card", SPOT: "spot"}
NAMES |= {RAKE_AND_LOCKS: "rake and locks"}


def games(*names):
    return pytest.mark.parametrize("game", names, ids=lambda name: NAMES.get(name, name[:12]))


@games("hulh", "hunl", SMALL_FLOP, ONE_CARD, SPOT)
def test_ranks_keys_and_features_are_the_hosts(game, device):
    holdem, rng = holdem_in(game_of(game).rules), np.random.default_rng(0)
    boards, twins = deal_boards(holdem, 200, rng), [board_ops(holdem, x) for x in (HOST, device)]
    expected, found = twins[0].ranked(boards), twins[1].ranked(device.put(boards))
    assert all(np.array_equal(device.get(a), b) for a, b in zip(found, expected, strict=True))
    possible = expected.priors.sum(axis=1).min().astype(int)
    hands = expected.hands[:, -1 - rng.integers(possible, size=12)]
    for round_ in range(holdem.definition.rounds):
        keys = twins[0].keys(round_, boards, hands, True)
        on_device = twins[1].keys(round_, device.put(boards), device.put(hands), True)
        assert np.array_equal(device.get(on_device), keys)
        keys, betting = keys.reshape(hands.size, -1), holdem.betting
        deciding = np.flatnonzero((betting.round == round_) & (betting.tree.player >= 0))
        nodes_of(keys)[:] = rng.choice(deciding, len(keys))
        for form, with_strength in [("block", True), ("head", False), ("embedding", True)]:
            inputs = Inputs(holdem, form, with_strength)
            for a, b in zip(inputs.decode(device.put(keys)), inputs.decode(keys), strict=True):
                np.testing.assert_allclose(device.get(a), b, atol=1e-6)


def test_every_category_of_hand_is_ranked_as_on_the_host(device):
    """Boards from two suits and from four ranks bring the rare ones."""
    holdem, rng = holdem_in(game_of("hulh").rules), np.random.default_rng(0)
    decks = np.arange(52), np.arange(16), np.arange(0, 52, 2), np.arange(20, 52, 4)
    boards = np.uint8([rng.choice(deck, 5, replace=False) for deck in decks for _ in range(40)])
    expected = board_ops(holdem, HOST).hand_values(boards)
    assert set(np.unique(expected >> 26)) == set(range(-1, 9))
    found = board_ops(holdem, device).hand_values(device.put(boards))
    assert np.array_equal(device.get(found), expected)


def assert_the_same_values(policy, device):
    found, expected = (best_responses_and_value(policy, one_by_one, x) for x in (device, HOST))
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-5)


@games(SMALL_FLOP, TWO_DEALS, ONE_CARD, SPOT)
@pytest.mark.parametrize("kind", ["perceptron", "embedding"])
def test_the_best_response_to_a_network_is_the_hosts(game, kind, device):
    assert_the_same_values(random_holdem_policy(game, kind=kind), device)


def test_the_best_response_to_always_folding_wins_the_blinds(device):
    """It wins the big blind of 100 in one seat, and the small blind of 50 in the other."""
    policy = distcfr.load_policy("always_fold", SMALL_FLOP)
    assert best_responses_and_value(policy, one_by_one, device)[:2] == pytest.approx([100, 50])


def solver_on(game, algorithm, device):
    config = resolve({"game": game, "algorithm": algorithm, "backend": "holdem"})
    return PublicCfr(config.method, config.game.rules.engine.root_stage(device))


@games(SMALL_FLOP, ONE_CARD, SPOT, RAKE_AND_LOCKS)
@pytest.mark.parametrize("algorithm", ["dcfr", "pcfr_plus"])
def test_tables_move_between_devices_and_take_the_same_step(game, algorithm, device):
    """From random tables. In those of a new run, rounding decides between actions that tie.

    As in a real run, hands that differ only in their suits have the same entries. Those of a hand
    that is locked or outside its player's range have no effect, and may differ.
    """
    on_host, on_device = (solver_on(game, algorithm, x) for x in (HOST, device))
    rng, kinds = np.random.default_rng(0), 2 + (algorithm == "pcfr_plus")
    on_host.step()
    on_host.step()
    are_played = [table > 0 for table in list(on_host.arrays())[1::kinds] for _ in range(kinds)]
    saved = [np.float32(rng.uniform(10, 900, (len(mask), 1, 1)) * mask) for mask in are_played]
    for solver in (on_host, on_device):
        solver.restore(3, saved)
        for _ in range(3):
            solver.step()
    tables = list(zip(on_device.arrays(), on_host.arrays(), are_played, strict=True))
    for found, expected, is_played in tables[1::kinds] if game == RAKE_AND_LOCKS else tables:
        np.testing.assert_allclose(found[is_played], expected[is_played], rtol=1e-3, atol=0.1)
    rules = game_of(game).rules
    policy = rules.engine.table_policy(rules, on_device.average_strategies())
    assert_the_same_values(policy, device)


@games(SMALL_FLOP, SPOT)
@pytest.mark.parametrize("other_suits", [False, True])
def test_a_table_is_evaluated_as_it_answers_for_single_hands(game, other_suits):
    """Its columns for hands that differ only in their suits are made to differ."""
    solver, rng = solver_on(game, "dcfr", HOST), np.random.default_rng(0)
    solver.restore(1, [rng.random(table.shape, np.float32) for table in solver.arrays()])
    rules = game_of(game).rules
    policy = rules.engine.table_policy(rules, solver.average_strategies())
    root = rules.engine.root_stage(HOST)
    stage, betting = root.deal(range(root.num_deals), HOST).stage, policy.holdem.betting
    if other_suits:  # The latest card is given another suit, where the board leaves that free.
        boards = stage.boards.copy()
        boards[(boards[:, :-1] != boards[:, -1:] ^ 1).all(axis=1), -1] ^= 1
        stage = RoundStage(policy.holdem, boards, stage.paths, HOST)
    together, moves = policy.stage_strategy(stage, 1), stage.layout.moves[1]
    node = betting.decisions[1, 1, 0]
    for number, board in enumerate(stage.boards):
        hands = stage.hands_on(number)
        by_slot = policy.for_range(betting.blocks(1), 1, board, hands)
        on_this_board = together[number, moves[moves >= 0], -len(hands) :]
        assert np.array_equal(on_this_board, by_slot[moves >= 0])
        alone = policy.at(np.full(len(hands), node), policy.holdem.with_board(hands, board))
        assert np.array_equal(alone, by_slot[0].T)


def test_a_limit_table_of_the_first_release_keeps_its_probabilities():
    """The expected values follow from that format: each hand reads its class's last column, and a
    call gets what a fold and a raise leave of 65,535.
    """
    rules = game_of(SMALL_FLOP).rules
    holdem, rng = holdem_in(rules), np.random.default_rng(0)
    betting, boards = holdem.betting, [holdem.first_board, *holdem.boards.cards]
    hands = [full_range(holdem, board).hands for board in boards]
    legal = betting.legal_at_heads(betting.decisions)  # [rounds, 2, heads, A]
    tables = [
        np.uint16(rng.integers(30_000, size=(2, betting.heads, 2, len(on_board))))
        * legal[min(number, 1)][..., (0, 2), None]
        for number, on_board in enumerate(hands)
    ]
    policy = policy_class("holdem_table")(rules, first=tables[0], second=np.stack(tables[1:]))
    for number, (board, on_board, table) in enumerate(zip(boards, hands, tables, strict=True)):
        round_ = min(number, 1)
        classes = holdem.classes_on(on_board, board, round_)
        last = [np.flatnonzero(classes == own)[-1] for own in classes]
        for player in (0, 1):
            folds, raises = table[player][..., last].swapaxes(0, 1) / 65_535
            found = policy.for_range(np.array([round_]), player, board, on_board)
            np.testing.assert_allclose(found, np.stack([folds, 1 - folds - raises, raises], 1))


def test_pieces_of_any_size_give_the_same_values(device, monkeypatch):
    monkeypatch.setattr(TorchDevice, "cells", 5000)
    assert_the_same_values(random_holdem_policy(TWO_DEALS), device)


def sampled_rows(game, device):
    """Those of a turn of CFR and of a step of descent, each with one row for a key."""
    policy = random_holdem_policy(game)
    batched = RangeHoldem(Inputs(policy.holdem, "block", True))
    shape, weights = policy._architecture.of_block, policy.contents()["weights"]

    def at(strategy):
        def strategy_at(player, keys):
            features, legal = batched.decode(keys)
            return strategy(predict(shape, weights[player], features).reshape(legal.shape), legal)

        return strategy_at

    sample = RangeSample(device, 6, 40, np.random.default_rng(0))
    # Half of it is softmax, so that play reaches every decision.
    matching = at(lambda *both: (regret_matching(*both, True) + softmax(*both)) / 2)
    advantages, strategies, _ = batched.traverse_ranges(matching, 1, sample)
    descent = Descent(at(softmax), at(lambda outputs, _: outputs / 10), 0.05, 1)
    gradients, responders, _ = batched.sample_gradients(descent, sample)
    for visits in (advantages, strategies, *gradients.values(), *responders.values()):
        rows = merge_rows(
            dict(zip(("keys", "targets", "weights"), map(device.get, visits), strict=True))
        )
        order = np.lexsort(rows["keys"].T)
        yield {name: column[order] for name, column in rows.items()}


@games("fhp", TWO_DEALS, TINY_POKER, SPOT, "hunl_small")
def test_range_sampling_stores_the_hosts_rows(game, device):
    for found, expected in zip(sampled_rows(game, device), sampled_rows(game, HOST), strict=True):
        assert len(expected["keys"]) > 0
        assert np.array_equal(found["keys"], expected["keys"])
        assert np.array_equal(found["weights"], expected["weights"])
        error = np.linalg.norm(found["targets"] - expected["targets"])
        assert error < 1e-3 * np.linalg.norm(expected["targets"])
