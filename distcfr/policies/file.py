"""Reads and writes policy files, and finds the policy that a user names."""

import hashlib
import os
import pkgutil
from typing import Any

import pyspiel

from distcfr.base import packing
from distcfr.base.code_digest import have_changed, loaded_digest
from distcfr.base.errors import InputError, in_words, nearest, spelling_of
from distcfr.base.own_code import named_by_user
from distcfr.base.storage import Location, PathLike, problem_with
from distcfr.games.families import families
from distcfr.games.loading.names import load_rules
from distcfr.games.loading.records import game_record, recorded_rules, require_recorded
from distcfr.games.rules import Rules
from distcfr.policies.base import SavedPolicy, UniformPolicy
from distcfr.policies.of_engines import EnginePolicies
from distcfr.policies.table_file import is_table_file, read_table

POLICY_FILE = "policy.msgpack"
FORMAT_VERSION = 1

# The classes are imported by name, so that only a neural policy imports PyTorch. The families add
# their own.
_CLASSES = {
    "network": "distcfr.policies.networks:NetworkPolicy",
    "mixture": "distcfr.policies.networks:MixturePolicy",
    "table": "distcfr.policies.table:TablePolicy",
}


def policy_class(kind: str) -> Any:
    """Returns the class that a policy file calls `kind`, or None."""
    known = _CLASSES | {k: path for f in families() for k, path in f.policy_kinds.items()}
    return pkgutil.resolve_name(known[kind]) if kind in known else None


def built_in_names() -> list[str]:
    return list(dict.fromkeys(["uniform", *(name for f in families() for name in f.players)]))


def save_policy(policy: SavedPolicy, file: Location, **extra_fields: Any) -> None:
    write_record(_record_of(policy) | extra_fields, file)


def fingerprint(policy: SavedPolicy) -> str:
    """Returns a hash of all that decides a policy's play: its game, contents and user's code."""
    record, digest = _record_of(policy) | loaded_digest(type(policy)), hashlib.sha256()
    for block in packing.sealed_blocks("policy", FORMAT_VERSION, record):
        digest.update(block)
    return digest.hexdigest()[:32]


def _record_of(policy: SavedPolicy) -> dict[str, Any]:
    record = game_record(policy.rules) | {"kind": policy.kind, "contents": policy.contents()}
    if digests := _network_digests(policy):
        record["network_code"] = digests
    return record


def write_record(record: dict[str, Any], file: Location) -> None:
    file.write(*packing.sealed_blocks("policy", FORMAT_VERSION, record))


def read_record(file: Location) -> dict[str, Any]:
    return dict(packing.unseal("policy", FORMAT_VERSION, file.read(), str(file)))


def load_policy(
    source: PathLike, game: PathLike | pyspiel.Game | None = None, network: str | None = None
) -> SavedPolicy:
    """Loads the policy in a run folder, a policy file or an exported table, or a built-in one.

    A built-in policy needs `game`. A saved one knows its game, and is refused for any other.

    `network` is needed for a policy whose network is in a Python file that you have not named on
    this machine, or that has moved. It names that file, as FILE.py:NAME.
    """
    if network is not None:
        named_by_user(network, "network")
    return policy_for(source, None if game is None else load_rules(game))


def policy_for(source: PathLike, rules: Rules | None) -> SavedPolicy:
    name = os.fspath(source)
    if is_built_in(source):
        return _built_in(spelling_of(name, built_in_names()), rules)
    location = Location.of(name)
    try:
        file = _find(location, name)
        if is_table_file(file):
            return read_table(file, rules)
        record = read_record(file)
    except OSError as error:
        raise InputError(problem_with(location, "read", error)) from error
    if (make := policy_class(record["kind"])) is None:
        raise InputError(f"{file} holds a '{record['kind']}' policy. Upgrade distcfr to read it.")
    rules = rules or recorded_rules(record, file)
    require_recorded(rules, record, f"The policy in {file}")
    policy: SavedPolicy = make(rules, **record["contents"])
    policy.iteration = record.get("measured", record).get("iteration")
    if have_changed(record.get("network_code", {}), _network_digests(policy)):
        raise InputError(
            f"The code of the network has changed since the policy in {file} was trained. "
            "Use the code as it was then."
        )
    return policy


def _network_digests(policy: SavedPolicy) -> dict[str, str]:
    """Returns the hash of the code of a user's own network, if the policy has one.

    With different code, the same weights would play a different policy.
    """
    if (kind := getattr(policy, "network_kind", None)) is None:
        return {}
    from distcfr.networks.registry import NETWORKS  # Imports PyTorch.

    make = NETWORKS.find(kind)
    return {} if make is None else loaded_digest(make)


def is_built_in(source: object) -> bool:
    """Returns whether `source` names a built-in policy.

    An existing file or folder takes precedence over every such name except "uniform".
    """
    if not isinstance(source, str) or spelling_of(source, built_in_names()) not in built_in_names():
        return False
    return source == "uniform" or not os.path.exists(source)


def _built_in(name: str, rules: Rules | None) -> SavedPolicy:
    if rules is None:
        raise InputError(f"The built-in policy '{name}' needs a game: pass --game.")
    policies = EnginePolicies.of(rules.family)
    if policies and (player := policies.player(rules, name)) is not None:
        return player
    if name == "uniform":
        return UniformPolicy(rules)
    games = (g for family in families() if name in family.players for g in family.backends.values())
    raise InputError(f"The policy '{name}' plays {in_words(games)}, and {rules.name} is not that.")


def _find(location: Location, name: str) -> Location:
    for candidate in (location / POLICY_FILE, location):
        if candidate.is_file():
            return candidate
    if location.exists():
        raise InputError(f"{location} holds no {POLICY_FILE}. If a run is there, resume it.")
    guess = nearest(name, built_in_names())
    raise InputError(
        f"There is no run folder, policy file or built-in policy '{name}'."
        + (f" Did you mean '{guess}'?" if guess else "")
    )
