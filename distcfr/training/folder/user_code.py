"""Notices edits to the user's own game, algorithm, network or optimizer since a run began."""

import json
from functools import partial
from typing import Any

from distcfr.algorithms.registry import ADDED_ALGORITHMS
from distcfr.base.code_digest import have_changed, loaded_digest, source_digest
from distcfr.base.errors import InputError
from distcfr.base.storage import Location
from distcfr.games.rules import is_users_class
from distcfr.training.config.settings import Config

FORMAT_VERSION = 1

Digests = dict[str, dict[str, str]]
"""The hashes of the user's own code, by its role in the run and then by the kind of hash."""


def digests_of(config: Config) -> Digests:
    """Hashes the user's code: an imported file whole, but only the used part of a script.

    If a whole script or notebook counted, it could not be edited to ask for more iterations of its
    own run.
    """
    digests: Digests = {}
    for role, definition in own_definitions(config).items():
        source = _source_digest(definition)
        digests[role] = {"source": source} if source else {}
        # The game has been played by now, which may have changed its module's variables.
        if role != "game" or not source:
            digests[role] |= loaded_digest(definition)
    return digests


def edited_role(config: Config, file: Location) -> str | None:
    """Returns the role whose code differs from its record in `file`, or None if none does."""
    if not (current := digests_of(config)) or not file.is_file():
        return None
    try:
        saved = json.loads(file.read())["digests"]
        for role, digests in current.items():
            if have_changed(saved.get(role, {}), digests):
                return role
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{file} is damaged. If no code has changed, delete it.") from None
    return None


def save_digests(config: Config, file: Location) -> None:
    if digests := digests_of(config):
        file.write(json.dumps({"format": FORMAT_VERSION, "digests": digests}, indent=2).encode())


def own_definitions(config: Config) -> dict[str, Any]:
    """Returns the user's own classes and functions that the run uses, by their roles."""
    game = type(config.game.rules.original)
    found: dict[str, Any] = {
        "game": game if is_users_class(game) else None,
        "algorithm": ADDED_ALGORITHMS.find(config.run.algorithm),
    }
    if hasattr(config.method, "network"):
        from distcfr.networks.optimizers import OPTIMIZERS  # Imports PyTorch.
        from distcfr.networks.registry import NETWORKS

        found["network"] = NETWORKS.find(config.method.network.kind)
        for name, group in config.method:
            if hasattr(group, "optimizer"):
                found[f"{name}.optimizer"] = OPTIMIZERS.find(group.optimizer)
    return {role: definition for role, definition in found.items() if definition is not None}


def without_arguments(definition: Any) -> Any:
    while isinstance(definition, partial):
        definition = definition.func
    return definition


def _source_digest(definition: Any) -> str | None:
    definition = without_arguments(definition)
    package = definition.__module__.partition(".")[0]
    return None if package in ("__main__", "__mp_main__", "torch") else source_digest(definition)
