"""Card abstraction, and MCCFR on it."""

import itertools

import numpy as np
import pytest
from helpers import TINY_POKER, game_of, openspiels_nash_conv, poker, policy_bytes

import distcfr
from distcfr.families.poker.abstraction import (
    fit_centroids,
    hand_features,
    nearest_buckets,
    ranked_hands,
)
from distcfr.families.poker.recognition import holdem_in

ABSTRACTION = {"algorithm": "abstraction", "evaluate_every": 1000}


def cards(text):
    return np.uint8(
        [4 * "23456789TJQKA".index(rank) + "cdhs".index(suit) for rank, suit in text.split()]
    )


def test_without_a_board_nothing_is_lost_and_it_nears_an_equilibrium(tmp_path):
    one_round = {"numRounds": 1, "raiseSize": "100", "firstPlayer": "1", "maxRaises": "3"}
    game = poker(numRanks=4, numSuits=2, numHoleCards=1, numBoardCards="0", **one_round)
    run = distcfr.train(game=game, iterations=20, traversals=10_000, out=tmp_path, **ABSTRACTION)
    found = openspiels_nash_conv(distcfr.load_policy(run)) / 2
    assert found < distcfr.evaluate("uniform", game).exploitability / 100
    assert run.exploitability == pytest.approx(found, abs=1e-3)


def test_more_buckets_are_less_exploitable(tmp_path):
    game = poker(numRanks=4, numSuits=2, numHoleCards=1, numBoardCards="0 1", maxRaises="1 2")
    given = ABSTRACTION | {"game": game, "iterations": 20, "traversals": 10_000}
    coarse, fine = (distcfr.train(out=tmp_path / str(n), buckets=n, **given) for n in (1, 400))
    assert fine.exploitability < coarse.exploitability / 5
    expected = openspiels_nash_conv(distcfr.load_policy(fine)) / 2
    assert fine.exploitability == pytest.approx(expected, abs=1e-3)


def test_a_seed_gives_one_policy_on_any_number_of_threads(tmp_path):
    given = ABSTRACTION | {"game": TINY_POKER, "iterations": 2, "traversals": 10_000, "buckets": 9}
    runs = [distcfr.train(out=tmp_path / str(n), traversers=n, **given) for n in (1, 3)]
    assert policy_bytes(runs[0]) == policy_bytes(runs[1])


def test_features_tell_a_draw_from_a_made_hand_and_ignore_the_names_of_suits():
    holdem = holdem_in(game_of("hulh").rules)
    groups = ranked_hands(holdem)
    board, holes = cards("Kh 9h 2c"), np.stack([cards(h) for h in ("Ks Kd", "5h 4h", "5s 4d")])
    nuts, draw, nothing = features = hand_features(holdem, *groups, board, holes)
    assert (nuts[:8] == 1).all()
    assert draw[-2] > 0.9 > 0.7 > nothing[-2]  # Nine of 47 cards make the flush.
    assert draw[-4] < 0.3
    for names in itertools.islice(itertools.permutations(range(4)), 1, None, 5):
        renamed = (held & 252 | np.uint8(names)[held & 3] for held in (board, holes))
        np.testing.assert_array_equal(hand_features(holdem, *groups, *renamed), features)


def test_four_rounds_answer_alike_for_a_range_and_for_one_hand(tmp_path):
    run = distcfr.train(
        game="hulh", algorithm="abstraction", buckets=9, iterations=1, traversals=4000, out=tmp_path
    )
    policy = distcfr.load_policy(run)
    holdem, board = policy.holdem, cards("2c 4d 6h 8s Jc")
    hands = holdem.hands_beside(board)[::50]
    for round_, size in enumerate((0, 3, 4, 5)):
        blocks = holdem.betting.blocks(round_)[:1]
        together = policy.for_range(blocks, 1, board[:size], hands)[0].T
        nodes = np.full(len(hands), holdem.betting.decisions[blocks[0], 1, 0])
        np.testing.assert_array_equal(policy.at(nodes, holdem.with_board(hands, board)), together)
        assert together.std(axis=0).max() > 0.01


def test_k_means_gives_separate_clumps_separate_buckets():
    rng = np.random.default_rng(0)
    centres = np.float32([[0, 0], [0, 1], [50, 0], [50, 1]])
    points = centres.repeat(100, axis=0) + np.float32(rng.normal(0, 0.01, (400, 2)))
    buckets = nearest_buckets(fit_centroids(points, 4, rng), points).reshape(4, 100)
    assert (buckets == buckets[:, :1]).all()
    assert sorted(buckets[:, 0]) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"game": "leduc"}, "abstraction plays only hold'em"),
        ({"game": "fhp", "backend": "tree"}, "backend"),
        ({"game": "hulh", "buckets": 10**9}, "GB of memory.*Lower `buckets`"),
    ],
)
def test_what_cannot_be_abstracted_is_refused(settings, problem, tmp_path):
    with pytest.raises(distcfr.InputError, match=problem):
        distcfr.train(algorithm="abstraction", out=tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()
