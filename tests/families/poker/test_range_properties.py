"""Random ranges, beside a test of each hand against what the notation means."""

import contextlib

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import distcfr
from distcfr.families.poker.notation.ranges import read_range, write_range
from distcfr.families.poker.rules.cards import TWO_CARD_HANDS

RANKS, SUITS = "23456789TJQKA", "cdhs"
LOW, HIGH = np.sort(TWO_CARD_HANDS.astype(int), axis=1).T
LOW_RANK, HIGH_RANK = LOW // 4, HIGH // 4
OF_KIND = {"": True, "s": LOW % 4 == HIGH % 4, "o": LOW % 4 != HIGH % 4}


def ascending(count, below):
    return st.lists(st.integers(0, below - 1), min_size=count, max_size=count, unique=True).map(
        sorted
    )


@st.composite
def tokens(draw):
    """Returns a token of any form, and a mask of the hands that it stands for."""
    (a, b, c), kind = draw(ascending(3, 13)), draw(st.sampled_from(["", "s", "o"]))
    one, other = draw(ascending(2, 52))
    gap, suited = HIGH_RANK - LOW_RANK, OF_KIND[kind]

    def name(high, low):
        return RANKS[high] + RANKS[low] + kind * (high != low)

    def low_from(least, most):
        return (least <= LOW_RANK) & (most >= LOW_RANK)

    cards = "".join(RANKS[card // 4] + SUITS[card % 4] for card in (one, other))
    forms = {
        "all": gap >= 0,
        cards: (one == LOW) & (other == HIGH),
        name(a, a): (gap == 0) & low_from(a, a),
        f"{name(a, a)}+": (gap == 0) & low_from(a, 12),
        f"{name(c, c)}-{name(a, a)}": (gap == 0) & low_from(a, c),
        name(c, a): suited & (c == HIGH_RANK) & low_from(a, a),
        f"{name(c, a)}+": suited & (c == HIGH_RANK) & low_from(a, c - 1),
        f"{name(a + 1, a)}+": suited & (gap == 1) & low_from(a, 12),
        f"{name(c, a)}-{name(c, b)}": suited & (c == HIGH_RANK) & low_from(a, b),
        f"{name(c, b)}-{name(a + c - b, a)}": suited & (gap == c - b) & low_from(a, b),
    }
    text = draw(st.sampled_from(list(forms)))
    return draw(st.sampled_from([text, text.lower(), text.replace("T", "10")])), forms[text]


@given(
    entries=st.lists(
        st.tuples(tokens(), st.integers(0, 100), st.booleans()),
        min_size=1,
        max_size=5,
        unique_by=lambda entry: entry[0][1].sum(),  # Two tokens of one size could clash.
    ),
    separator=st.sampled_from([",", " ", ", ", ";", "\n"]),
)
def test_a_hand_has_the_weight_of_the_smallest_token_that_names_it(entries, separator):
    words, expected, smallest = [], np.zeros(len(LOW)), np.full(len(LOW), np.inf)
    for (text, hands), percent, is_written_so in entries:
        words.append(f"{text}:{percent}%" if is_written_so else f"{text}:{percent / 100}")
        wins = hands & (hands.sum() < smallest)
        expected[wins], smallest[wins] = percent / 100, hands.sum()
    assert read_range(separator.join(words)).tolist() == expected.tolist()


@given(entries=st.lists(st.tuples(tokens(), st.floats(0, 1)), max_size=5))
def test_a_written_range_reads_back_and_is_written_the_same_again(entries):
    weights = np.zeros(len(LOW))
    for (_, hands), weight in entries:
        weights[hands] = weight
    text = write_range(weights)
    np.testing.assert_allclose(read_range(text), weights, rtol=1e-11)
    assert write_range(read_range(text)) == text


@given(
    text=st.lists(st.sampled_from([*"AKT92sohd+-:%., ♠é", "10", "0.5", "e9", "all"])).map("".join)
)
def test_any_text_is_a_range_or_is_refused_as_bad_input(text):
    with contextlib.suppress(distcfr.InputError):
        weights = read_range(text)
        assert ((weights >= 0) & (weights <= 1)).all()
