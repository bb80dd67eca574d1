"""Reads and writes policy files, and finds the policy that a user names."""

import os
import pkgutil

import pyspiel

from distcfr.base import packing
from distcfr.base.errors import InputError, nearest, spelling_of
from distcfr.base.storage import Location, PathLike, problem_with
from distcfr.games.loading import load_rules
from distcfr.games.records import game_record, recorded_rules, require_recorded
from distcfr.games.rules import Rules
from distcfr.policies.base import SavedPolicy
from distcfr.policies.holdem.players import HABITS, STYLES, HoldemPlayer
from distcfr.policies.table_file import is_table_file, read_table
from distcfr.policies.uniform import UniformPolicy

POLICY_FILE = "policy.msgpack"
FORMAT_VERSION = 1
BUILT_IN = (*HABITS, *STYLES)

# By name, so that only a policy of networks imports PyTorch.
_CLASSES = {
    "network": "distcfr.policies.network:NetworkPolicy",
    "mixture": "distcfr.policies.mixture:MixturePolicy",
    "table": "distcfr.policies.table:TablePolicy",
    "holdem_network": "distcfr.policies.holdem.networks:HoldemNetworkPolicy",
    "holdem_mixture": "distcfr.policies.holdem.networks:HoldemMixturePolicy",
    "holdem_table": "distcfr.policies.holdem.table:HoldemTablePolicy",
    "search": "distcfr.search.policy:SearchPolicy",
    "holdem_search": "distcfr.search.policy:HoldemSearchPolicy",
}


def save_policy(policy: SavedPolicy, file: Location) -> None:
    record = game_record(policy.rules) | {"kind": policy.kind, "contents": policy.contents()}
    file.write(packing.seal("policy", FORMAT_VERSION, record))


def load_policy(source: PathLike, game: PathLike | pyspiel.Game | None = None) -> SavedPolicy:
    """The policy in a run folder, a policy file or an exported table, or a built-in one.

    A built-in policy needs `game`. A saved one knows its game, and is refused for any other.
    """
    return policy_for(source, None if game is None else load_rules(game))


def policy_for(source: PathLike, rules: Rules | None) -> SavedPolicy:
    name = os.fspath(source)
    if is_built_in(source):
        name = spelling_of(name, BUILT_IN)
        if rules is None:
            raise InputError(f"The built-in policy '{name}' needs a game: pass --game.")
        if name == "uniform" and rules.holdem is None:
            return UniformPolicy(rules)
        return HoldemPlayer(rules, name)
    location = Location.of(name)
    try:
        file = _find(location, name)
        if is_table_file(file):
            return read_table(file, rules)
        record = packing.unseal("policy", FORMAT_VERSION, file.read(), str(file))
    except OSError as error:
        raise InputError(problem_with(location, "read", error)) from error
    if record["kind"] not in _CLASSES:
        raise InputError(f"{file} holds a '{record['kind']}' policy. Upgrade distcfr to read it.")
    rules = rules or recorded_rules(record, file)
    require_recorded(rules, record, f"The policy in {file}")
    policy: SavedPolicy = pkgutil.resolve_name(_CLASSES[record["kind"]])(
        rules, **record["contents"]
    )
    return policy


def is_built_in(source: object) -> bool:
    """A file or folder goes before any name but "uniform"."""
    if not isinstance(source, str) or spelling_of(source, BUILT_IN) not in BUILT_IN:
        return False
    return source == "uniform" or not os.path.exists(source)


def _find(location: Location, name: str) -> Location:
    for candidate in (location / POLICY_FILE, location):
        if candidate.is_file():
            return candidate
    if location.exists():
        raise InputError(f"{location} holds no {POLICY_FILE}. If a run is there, resume it.")
    guess = nearest(name, BUILT_IN)
    raise InputError(
        f"There is no run folder, policy file or built-in policy '{name}'."
        + (f" Did you mean '{guess}'?" if guess else "")
    )
