"""Reads Gambit's .nfg files.

OpenSpiel's own reader accepts only the form that lists payoffs, and drops the names.
"""

from fractions import Fraction

import numpy as np
import pyspiel

from distcfr.games.loading.gambit import Payoffs, Tokens


def read_nfg(text: str, source: str) -> pyspiel.Game:
    """Returns a matrix game in which action i is a player's i-th strategy, counted from 0."""
    tokens = Tokens(text, source)
    tokens.header("NFG", 1)
    tokens.take("{", "the players' strategies")
    rows, columns = (_strategies(tokens, most=len(text)) for _ in range(2))
    tokens.take("}", "} after both players' strategies")
    tokens.label(matters=False)
    count = len(rows) * len(columns)
    if tokens.skips("{"):
        outcomes = _outcomes(tokens)
        cells = [_chosen_outcome(tokens, outcomes) for _ in range(count)]
    else:
        cells = [tokens.payoffs() for _ in range(count)]
    tokens.end(f"all {len(rows)} × {len(columns)} cells are filled")
    # Player 1's strategy changes fastest in the file.
    by_column = np.array(cells, float).reshape(len(columns), len(rows), 2)
    first, second = (by_column[:, :, player].T.tolist() for player in (0, 1))
    return pyspiel.create_matrix_game("matrix_nfg", "A Gambit game", rows, columns, first, second)


def _strategies(tokens: Tokens, most: int) -> list[str]:
    """Returns the names of one player's strategies, which the file either names or counts."""
    if tokens.is_at("{"):
        names = tokens.labels("a list of strategies")
    else:
        count = tokens.whole_number("a number of strategies, or their names in braces")
        if count > most:
            raise tokens.error(f"the file is too short for {count:,} strategies")
        names = [""] * count
    if not names:
        raise tokens.error("a player has no strategy")
    return [name or str(number) for number, name in enumerate(names, 1)]


def _outcomes(tokens: Tokens) -> list[Payoffs]:
    """Returns the payoffs of each outcome, indexed by its number. Outcome 0 pays nothing."""
    outcomes = [(Fraction(0), Fraction(0))]
    while tokens.skips("{"):
        tokens.label(matters=False)
        outcomes.append(tokens.payoffs())
        tokens.take("}", "} after two payoffs")
    tokens.take("}", "an outcome in braces, or }")
    return outcomes


def _chosen_outcome(tokens: Tokens, outcomes: list[Payoffs]) -> Payoffs:
    number = tokens.whole_number("an outcome's number")
    if number >= len(outcomes):
        raise tokens.error(f"there is no outcome {number}: the file lists {len(outcomes) - 1}")
    return outcomes[number]
