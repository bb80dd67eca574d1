"""An exact best response in a game that has a `MatrixFreeForm` and no compiled tree."""

from functools import partial
from typing import Any

import numpy as np
from open_spiel.python.policy import Policy

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.base.threads import threaded_map
from distcfr.games.compiled.sequence_form import EMPTY_SEQUENCES
from distcfr.games.vectorized import MatrixFreeForm
from distcfr.policies.base import BatchStrategy, SavedPolicy
from distcfr.policies.table import TOLERANCE
from distcfr.tabular.values import back_up_best

_INFOSETS_AT_ONCE = 8192
_NEGLIGIBLE_REACH = 1e-14
"""A sequence with less reach counts as unplayed. Even 10⁸ of them move a value by only 10⁻⁶."""


def best_response_values(policy: Policy, form: MatrixFreeForm) -> tuple[float, float]:
    """Returns what a best response to the policy wins as player 0, and as player 1."""
    components = _components(policy)
    plans = np.zeros(form.sequences.first_sequence[-1])
    for share, strategy in components:
        plans += _realization_plans(form, strategy, share)
    values = form.immediate_values(plans)
    return back_up_best(form.sequences, 0, values), back_up_best(form.sequences, 1, values)


def _components(policy: Policy) -> list[tuple[float, BatchStrategy]]:
    if isinstance(policy, SavedPolicy):
        return policy.components()
    if not hasattr(policy, "batch_probabilities"):
        raise InputError(
            "Exact evaluation of this game asks about millions of information sets, so the policy "
            "needs the method batch_probabilities(player, tensors, legal). Without it, use "
            "--method learned for a lower bound, or `distcfr match`."
        )
    return [(1.0, partial(_checked_answer, policy))]


def _checked_answer(policy: Any, player: int, tensors: Array, legal: Array) -> Array:
    answer = np.asarray(policy.batch_probabilities(player, tensors, legal.copy()), np.float64)
    is_sound = answer.shape == legal.shape and answer.min() >= 0 and not answer[~legal].any()
    if not (is_sound and np.abs(answer.sum(axis=1) - 1).max() <= TOLERANCE):
        raise InputError(
            "The policy's batch_probabilities does not give a distribution over the legal actions "
            "in every row."
        )
    return answer


def _realization_plans(form: MatrixFreeForm, strategy: BatchStrategy, scale: float) -> Array:
    """Returns both players' realization plans [S], times `scale`.

    The strategy is asked only at information sets that it reaches and that have several actions.
    """
    _, first_sequence, parent = form.sequences
    plans = np.zeros(first_sequence[-1])
    plans[:EMPTY_SEQUENCES] = scale

    def realize(player: int, infosets: Array) -> None:
        tensors, legal = form.inputs(infosets)
        sequences = first_sequence[infosets, None] + legal.cumsum(axis=1) - 1
        realized = plans[parent[infosets], None] * strategy(player, tensors, legal)
        realized[realized < _NEGLIGIBLE_REACH * scale] = 0
        plans[sequences[legal]] = realized[legal]

    for player, group in form.by_depth:
        reached = group.start + np.flatnonzero(plans[parent[group.start : group.stop]])
        has_choice = first_sequence[reached + 1] - first_sequence[reached] > 1
        forced, free = reached[~has_choice], reached[has_choice]
        plans[first_sequence[forced]] = plans[parent[forced]]
        starts = range(0, len(free), _INFOSETS_AT_ONCE)
        batches = (free[start : start + _INFOSETS_AT_ONCE] for start in starts)
        list(threaded_map(partial(realize, player), batches))
    return plans
