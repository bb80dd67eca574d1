"""Random Gambit files, beside brute force on the games that they describe, and files with slips."""

import contextlib
import itertools
import re
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

import distcfr
from distcfr.games.loading.names import load_rules

CHANCE = 0
amounts = st.fractions(-9, 9, max_denominator=8)
labels = st.text('ab {},"\\é', max_size=3).map(
    lambda text: '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
)


class Node(NamedTuple):
    payoff: Fraction
    """What the first player gains on passing through this node."""
    player: int | None = None
    infoset: int = 0
    odds: tuple[Fraction, ...] = ()
    children: tuple["Node", ...] = ()


@st.composite
def trees(draw):
    """Each level belongs to one player or to chance, and its moves are public or hidden."""
    movers = draw(st.permutations([1, 2, draw(st.integers(0, 2))]))
    levels = [(mover, draw(st.integers(1, 3)), draw(st.booleans())) for mover in movers]
    numbers = {}

    def node(moves):
        payoff = draw(amounts)
        if len(moves) == len(levels):
            return Node(payoff)
        player, width, _ = levels[len(moves)]
        seen = [
            move if is_public or mover == player else None
            for move, (mover, _, is_public) in zip(moves, levels, strict=False)
        ]
        infoset = numbers.setdefault(tuple(moves if player == CHANCE else seen), len(numbers) + 1)
        weights = [draw(st.integers(1, 4)) if player == CHANCE else 1 for _ in range(width)]
        odds = tuple(Fraction(weight, sum(weights)) for weight in weights)
        return Node(payoff, player, infoset, odds, tuple(node([*moves, m]) for m in range(width)))

    return node([])


def nodes_below(node):
    yield node
    for child in node.children:
        yield from nodes_below(child)


def efg_of(root, label):
    lines = [f"EFG 2 R {label} {{ {label} {label} }}"]
    for number, node in enumerate(nodes_below(root), 1):
        outcome = f"{number} {label} {{ {node.payoff}, {-node.payoff} }}" if node.payoff else "0"
        if node.player is None:
            lines.append(f"t {label} {outcome}")
        elif node.player == CHANCE:
            actions = " ".join(f"{label} {odds}" for odds in node.odds)
            lines.append(f"c {label} {node.infoset} {label} {{ {actions} }} {outcome}")
        else:
            actions = " ".join(label for _ in node.children)
            lines.append(
                f"p {label} {node.player} {node.infoset} {label} {{ {actions} }} {outcome}"
            )
    return "\n".join(lines)


def value(node, choices):
    """The first player's, where play is uniform except in the information sets of `choices`."""
    if node.infoset in choices:
        return node.payoff + value(node.children[choices[node.infoset]], choices)
    below = zip(node.odds, node.children, strict=True)
    return node.payoff + sum(odds * value(child, choices) for odds, child in below)


def values_of_pure_strategies(root, player):
    widths = {n.infoset: len(n.children) for n in nodes_below(root) if n.player == player}
    for moves in itertools.product(*map(range, widths.values())):
        yield value(root, dict(zip(widths, moves, strict=True)))


def is_small(root):
    """Whether the players' pure strategies are few enough to list."""
    widths = {n.infoset: len(n.children) for n in nodes_below(root) if n.player}
    return np.prod(list(widths.values())) <= 500


def nash_conv_of_uniform_play(file, text):
    file.write_text(text, encoding="utf-8")
    return distcfr.evaluate("uniform", file).nash_conv


@settings(max_examples=50)
@given(root=trees().filter(is_small), label=labels)
def test_an_efg_file_is_the_tree_that_it_describes(root, label, tmp_path):
    expected = max(values_of_pure_strategies(root, 1)) - min(values_of_pure_strategies(root, 2))
    found = nash_conv_of_uniform_play(tmp_path / "game.efg", efg_of(root, label))
    assert found == pytest.approx(float(expected), abs=1e-9)


@st.composite
def matrices(draw):
    rows, columns = draw(st.integers(1, 4)), draw(st.integers(1, 4))
    return np.array([[draw(amounts) for _ in range(columns)] for _ in range(rows)])


@settings(max_examples=50)
@given(matrix=matrices(), label=labels, by_outcomes=st.booleans())
def test_an_nfg_file_is_the_matrix_that_it_describes(matrix, label, by_outcomes, tmp_path):
    cells = [f"{payoff} {-payoff}" for payoff in matrix.T.flat]  # The row changes fastest.
    if by_outcomes:
        strategies = " ".join(f"{{ {' '.join([label] * count)} }}" for count in matrix.shape)
        outcomes = " ".join(f"{{ {label} {cell} }}" for cell in reversed(cells))
        body = f"{{ {outcomes} }} {' '.join(map(str, range(len(cells), 0, -1)))}"
    else:
        strategies, body = " ".join(map(str, matrix.shape)), " ".join(cells)
    text = f"NFG 1 R {label} {{ {label} {label} }} {{ {strategies} }}\n\n{body}"
    expected = matrix.astype(float).mean(axis=1).max() - matrix.astype(float).mean(axis=0).min()
    found = nash_conv_of_uniform_play(tmp_path / "game.nfg", text)
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["bluff_dice.efg", "rock_paper_scissors.nfg"])
@given(
    place=st.integers(0, 999),
    slip=st.sampled_from(["", "0", "-1", "7", "1/0", "1e99", "{", "}", '"', '""', "t", "é"]),
)
def test_a_file_with_a_slip_is_a_game_or_is_refused_as_bad_input(name, place, slip, tmp_path):
    words = (ROOT / "examples" / name).read_text().split(" ")
    words[place % len(words)] = slip
    with contextlib.suppress(distcfr.InputError):
        assert 0 <= nash_conv_of_uniform_play(tmp_path / name, " ".join(words)) + 1e-9 < np.inf


POKER_SLIPS = ["", "0", "1", "-1", "7", "99", "0.5", "1e99", "1e-9", ".nan", "9" * 20, "no", "é"]
POKER_SLIPS += ["null", "[]", "[[]]", "{}", "=", ":", "#", "\n", "\t", "As", "AA", "nolimit", "*a"]


@pytest.mark.parametrize("name", ["small_holdem.game", "spot.yaml"])
@settings(max_examples=60)
@given(place=st.integers(0, 999), slip=st.sampled_from(POKER_SLIPS), random=st.randoms())
def test_a_poker_file_with_a_slip_can_be_played_or_is_refused(name, place, slip, random, tmp_path):
    _, _, text = (ROOT / "examples" / name).read_text().partition("\n")  # A comment comes first.
    words = list(re.finditer(r"[\w.+-]+", text))
    start, end = words[place % len(words)].span()
    (tmp_path / name).write_text(text[:start] + slip + text[end:], encoding="utf-8")
    with contextlib.suppress(distcfr.InputError):
        state = load_rules(tmp_path / name).game.new_initial_state()
        while not state.is_terminal():
            state.apply_action(random.choice(state.legal_actions()))
        first, second = state.returns()
        assert first == -second
