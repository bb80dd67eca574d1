"""What `batch_probabilities` needs: checking its arguments, and finding tensors in a tree."""

from typing import Any

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.games.compiled.tree import Tree
from distcfr.games.encoding import Encoding, features_of
from distcfr.games.rules import Rules


def checked_batch(rules: Rules, player: Any, tensors: Any, legal: Any) -> tuple[Array, Array]:
    """Checks the arguments, and returns the tensors as float32 and the mask as booleans."""
    if not rules.game.get_type().provides_information_state_tensor:
        raise InputError(f"{rules.name} has no information-state tensor. Use action_probabilities.")
    if not (isinstance(player, int | np.integer) and player in (0, 1)):
        raise InputError(f"The player must be 0 or 1, not {player!r}.")
    tensors, legal = np.asarray(tensors, np.float32), np.asarray(legal)
    size, actions = rules.game.information_state_tensor_size(), rules.game.num_distinct_actions()
    if tensors.shape[1:] != (size,) or legal.shape != (len(tensors), actions):
        raise InputError(
            f"{rules.name} needs tensors of shape [N, {size}] and a mask of shape [N, {actions}], "
            f"not {list(tensors.shape)} and {list(legal.shape)}."
        )
    if legal.dtype != bool and not np.isin(legal, (0, 1)).all():
        raise InputError("`legal` must be a mask of true and false, not a list of actions.")
    if not np.isfinite(tensors).all():
        raise InputError("The tensors hold NaN or an infinite value.")
    if len(stuck := np.flatnonzero(~legal.any(axis=1))):
        raise InputError(f"Row {stuck[0]} of `legal` has no legal action.")
    return tensors, np.ascontiguousarray(legal, bool)


def require_telling_tensors(rules: Rules, encoding: Encoding) -> None:
    if encoding.fingerprint:
        raise InputError(
            f"The tensors of {rules.name} do not tell its information sets apart, and this policy "
            "does. Use action_probabilities."
        )


class TableByTensor:
    """A policy's table, with its rows found by their tensors."""

    def __init__(self, rules: Rules, tree: Tree, table: Array) -> None:
        require_telling_tensors(rules, tree.encoding)
        self._name, self._table, self._legal = rules.name, table, tree.legal
        self._infosets = {
            (player, tree.features[infoset].tobytes()): infoset
            for player in (0, 1)
            for infoset in range(tree.first_infoset[player], tree.first_infoset[player + 1])
        }

    def __call__(self, player: int, tensors: Array, legal: Array) -> Array:
        keys = ((player, features.tobytes()) for features in features_of(tensors))
        infosets = np.array([self._infosets.get(key, -1) for key in keys], int)
        is_wrong = (infosets < 0) | (self._legal[infosets] != legal).any(axis=1)
        if is_wrong.any():
            raise no_such_decision(self._name, player, int(is_wrong.argmax()))
        return np.asarray(self._table[infosets])


def no_such_decision(game: str, player: int, row: int) -> InputError:
    return InputError(
        f"Player {player} has no decision in {game} with the tensor and the legal actions of "
        f"row {row}."
    )
