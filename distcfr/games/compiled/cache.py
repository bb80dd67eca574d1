"""Keeps compiled trees on disk, because walking a million histories from Python takes seconds."""

import contextlib
import hashlib
import time
from importlib.metadata import version

from distcfr.base import compile_time, packing
from distcfr.base.errors import InputError
from distcfr.base.storage import cache_folder
from distcfr.games.compiled.compiler import compile_tree
from distcfr.games.compiled.tree import Tree
from distcfr.games.rules import Rules

_LAYOUT = 4
"""Part of the cache key. Raise it when the compiler's output or a key's meaning changes."""
_SMALLEST_WORTH_CACHING = 20_000


def cached_tree(rules: Rules) -> Tree | None:
    """Returns `compile_tree(rules)`, from the cache if possible.

    A cache that is damaged or cannot be written only costs time.
    """
    if rules.pin is not None:
        return rules.pin.tree
    if rules.is_python or rules.efg is not None or "python_" in rules.identity:
        return compile_tree(rules)
    key = hashlib.sha256(f"{_LAYOUT} {version('open_spiel')} {rules.identity}".encode()).hexdigest()
    folder = cache_folder()
    file = folder / f"tree-{key[:32]}.msgpack"
    with contextlib.suppress(OSError, InputError):
        return Tree.from_record(packing.unseal("tree", _LAYOUT, file.read(), str(file)))
    start = time.monotonic()
    tree = compile_tree(rules)
    if tree is not None and len(tree.nodes.player) >= _SMALLEST_WORTH_CACHING:
        with contextlib.suppress(OSError):
            folder.make_folder()
            file.write(packing.seal("tree", _LAYOUT, tree.record()))
        compile_time.note_pause(start, is_compiling=True)  # Only a first run spends this time.
    return tree
