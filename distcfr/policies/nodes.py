"""Finds the node of a policy's game to which a line of play leads."""

import pyspiel

from distcfr.base.errors import InputError
from distcfr.base.storage import PathLike
from distcfr.policies.base import SavedPolicy
from distcfr.policies.exploring import Explorer, Node, StateExplorer
from distcfr.policies.file import load_policy
from distcfr.policies.of_engines import EnginePolicies


def node_at(
    policy: SavedPolicy | PathLike, line: str = "", game: PathLike | pyspiel.Game | None = None
) -> Node:
    """Returns both ranges after a line of moves and board cards, such as "check, bet 50, call, Jh".

    `policy` is a loaded policy, or what `load_policy` takes, together with `game`.
    """
    if not isinstance(line, str):
        raise InputError(f'A line is one text, such as "check, bet 50", and not {line!r:.60}.')
    loaded = policy if isinstance(policy, SavedPolicy) else load_policy(policy, game)
    return explorer_of(loaded).first_node().after(line)


def explorer_of(policy: SavedPolicy) -> Explorer:
    policies = EnginePolicies.of(policy.rules.family)
    return (policies and policies.explorer(policy)) or StateExplorer(policy)
