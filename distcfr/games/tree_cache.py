"""Keeps compiled trees on disk, because walking a million histories from Python takes seconds."""

import contextlib
import dataclasses
import hashlib
from importlib.metadata import version

from distcfr.base import packing
from distcfr.base.errors import InputError
from distcfr.base.storage import cache_folder
from distcfr.games.compiler import compile_tree
from distcfr.games.features import Encoding
from distcfr.games.rules import Rules
from distcfr.games.tree import Nodes, Tree

_LAYOUT = 1
"""Part of the key: raise it whenever the compiler's output changes."""
_SMALLEST_WORTH_CACHING = 20_000


def cached_tree(rules: Rules) -> Tree | None:
    """As `compile_tree`. A cache that is damaged or cannot be written only costs time."""
    # A Python class or a file can change while its game string stays the same.
    if rules.is_python or "python_" in rules.identity or "efg_game" in rules.identity:
        return compile_tree(rules)
    key = hashlib.sha256(f"{_LAYOUT} {version('open_spiel')} {rules.identity}".encode()).hexdigest()
    folder = cache_folder()
    file = folder / f"tree-{key[:32]}.msgpack"
    with contextlib.suppress(OSError, InputError):
        return _from_bytes(file.read())
    tree = compile_tree(rules)
    if tree is not None and len(tree.nodes.player) >= _SMALLEST_WORTH_CACHING:
        with contextlib.suppress(OSError):
            folder.make_folder()
            file.write(_to_bytes(tree))
    return tree


def _to_bytes(tree: Tree) -> bytes:
    fields = {field.name: getattr(tree, field.name) for field in dataclasses.fields(tree)}
    return packing.seal("tree", _LAYOUT, fields | {"encoding": dataclasses.asdict(tree.encoding)})


def _from_bytes(data: bytes) -> Tree:
    fields = packing.unseal("tree", _LAYOUT, data, "The cached tree")
    fields["nodes"] = Nodes(*fields["nodes"])
    fields["first_infoset"] = tuple(fields["first_infoset"])
    fields["encoding"] = Encoding(**fields["encoding"])
    return Tree(**fields)
