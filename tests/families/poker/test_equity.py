"""Run-outs and equities."""

import collections
import itertools
import math

import numpy as np
import pytest
from helpers import game_of, poker

from distcfr.families.poker.engine.dealing import run_outs
from distcfr.families.poker.engine.equity import equities, showdown_values
from distcfr.families.poker.notation.ranges import read_cards
from distcfr.families.poker.recognition import holdem_in
from distcfr.families.poker.rules.cards import mask_of, masks_of

DECK = np.arange(52, dtype=np.uint8)


def cards(text):
    return np.uint8(read_cards(text))


@pytest.mark.parametrize("missing", [0, 1, 2, 3])
def test_few_run_outs_are_all_listed_once(missing):
    known, most = cards("2c 3s"), math.comb(10, missing)
    found = run_outs(DECK[:12], mask_of(known), missing, most, np.random.default_rng(0))
    listed = itertools.combinations(np.setdiff1d(DECK[:12], known), missing)
    assert sorted(found) == sorted(mask_of(np.uint8(run_out)) for run_out in listed)


def test_sampled_run_outs_are_uniform():
    """Each of the 45 pairs is expected 200 times, and chi-squared has mean 44 and deviation 9.4."""
    known, rng = mask_of(cards("2c 3s")), np.random.default_rng(0)
    samples = [run_outs(DECK[:12], known, 2, 30, rng) for _ in range(300)]
    counts = collections.Counter(np.concatenate(samples).tolist())
    assert set(counts) == set(run_outs(DECK[:12], known, 2, 45, rng).tolist())
    assert sum((count - 200) ** 2 / 200 for count in counts.values()) < 44 + 3 * 9.4


def test_a_flush_draw_has_nine_outs():
    """Against a set of kings, two of the nine hearts pair the board, so 7 of 44 rivers win."""
    own, other, board = (mask_of(cards(text)) for text in ("5h4h", "KsKd", "Kh9h2cJs"))
    rivers = run_outs(DECK, own | board, 1, 46, np.random.default_rng(0))
    found = showdown_values(np.array([own, other]), np.array([other, own]), board | rivers)
    assert found == pytest.approx(np.diag([7 - 37, 37 - 7]) / 44)


@pytest.mark.parametrize(("known", "error"), [(2, 0.005), (5, 0.034), (6, 0.034), (7, 1e-12)])
def test_equity_is_the_mean_over_all_run_outs_and_opponents(known, error):
    """Where cards are to come, `error` is three times the largest standard error of the sample."""
    rounds = {"raiseSize": "1 1 1 1", "firstPlayer": "1 1 1 1", "maxRaises": "1 1 1 1"}
    game = poker(numRanks=6, numSuits=3, numRounds=4, numBoardCards="0 3 1 1", **rounds)
    holdem, rng = holdem_in(game_of(game).rules), np.random.default_rng(0)
    seen = np.stack([rng.permutation(holdem.deck.cards)[:known] for _ in range(5)])
    for row, found in zip(seen, equities(holdem, seen), strict=True):
        boards = mask_of(row[2:]) | run_outs(holdem.deck.cards, mask_of(row), 7 - known, 10**4, rng)
        others = masks_of(holdem.hands[holdem.hands_beside(row)])
        expected = (1 + showdown_values(masks_of(row[None, :2]), others, boards).mean()) / 2
        assert found == pytest.approx(expected, abs=error)
