"""Keeps compiled kernels on disk, in place of Numba's own cache.

Numba checks only the kernel's own file, so it would keep the old code of a kernel or a constant
from another file. It also raises errors for a cache that is damaged, full or read-only. Here an
entry is named after all the code that it was compiled from, and such faults only cost time.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import pickle
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import numba
from numba.core import event, serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.extending import is_jitted

from distcfr.base import packing, timing
from distcfr.base.code_digest import code_digest, is_users_module
from distcfr.base.errors import InputError
from distcfr.base.storage import Location, cache_folder, retrying_for

log = logging.getLogger(__name__)

_FORMAT_VERSION = 1


class _PauseListener(event.Listener, threading.local):  # type: ignore[misc]
    """Notes a pause whenever a thread holds Numba's compiler lock, or waits for it."""

    depth, start, is_compiling = 0, 0.0, False

    def on_start(self, acquired: Any) -> None:
        if not self.depth:
            self.start, self.is_compiling = time.monotonic(), False
        self.depth += 1

    def on_end(self, released: Any) -> None:
        self.depth -= 1
        if not self.depth:
            timing.note_pause(self.start, self.is_compiling)


_listener = _PauseListener()
event.register("numba:compiler_lock", _listener)


class KernelCache(NullCache):  # type: ignore[misc]
    """The cache of one kernel. Numba calls its two public methods."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._prefix = f"{kernel.__module__}.{kernel.__name__}.{sys.implementation.cache_tag}-"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()  # The loaded code refers to symbols that this call registers.
        name = self._file_name(signature, context.codegen())
        for folder in self._folders():
            with contextlib.suppress(OSError, InputError), retrying_for(0):
                saved = packing.unseal("kernel", _FORMAT_VERSION, (folder / name).read(), name)
                return CompileResult._rebuild(context, *pickle.loads(saved))
        _listener.is_compiling = True
        timing.announce_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # Such code holds addresses in this process.
            return
        name = self._file_name(signature, compiled.codegen)
        data = packing.seal("kernel", _FORMAT_VERSION, serialize.dumps(compiled._reduce()))
        problem = None
        for folder in self._folders():
            try:
                with retrying_for(0):
                    folder.make_folder()
                    self._remove_outdated(folder)
                    (folder / name).write(data)
                return
            except OSError as error:
                problem = f"{folder} ({(error.__cause__ or error).args[-1]})"
        _warn_once(problem)

    @functools.cached_property
    def _current_prefix(self) -> str:
        """The start of this kernel's file names, with a hash of the code that it depends on.

        It is computed at the first call, when everything that the kernel refers to has been
        defined.
        """
        digest = code_digest(self._kernel, _may_hold_kernels, _compiler_inputs)
        return f"{self._prefix}{digest[:16]}-"

    def _file_name(self, signature: Any, codegen: Any) -> str:
        arguments = [_layout(kind) for kind in sigutils.normalize_signature(signature)[0]]
        key = repr((arguments, codegen.magic_tuple(), numba.__version__, numba.config.BOUNDSCHECK))
        return f"{self._current_prefix}{hashlib.sha256(key.encode()).hexdigest()[:16]}.kernel"

    def _folders(self) -> Iterator[Location]:
        beside = os.path.join(os.path.dirname(inspect.getfile(self._kernel.py_func)), "__pycache__")
        yield Location.of(numba.config.CACHE_DIR or beside)
        yield cache_folder() / "kernels"

    def _remove_outdated(self, folder: Location) -> None:
        for name in folder.names():
            if name.startswith(self._prefix) and not name.startswith(self._current_prefix):
                (folder / name).remove_file()


def _may_hold_kernels(module: str) -> bool:
    return module.startswith("distcfr.") or is_users_module(module)


def _compiler_inputs(wrapper: Any) -> object:
    """Returns what else affects compilation: a kernel's options, or an intrinsic's source.

    An intrinsic's whole module counts, because the module also registers operators.
    """
    if is_jitted(wrapper):
        return wrapper.targetoptions
    module = inspect.getmodule(wrapper)
    return inspect.getsource(module) if module and _may_hold_kernels(module.__name__) else None


def _layout(kind: Any) -> object:
    """Describes a Numba type for the cache key.

    The name of a named tuple's type leaves out its fields, so they are added: the compiled code
    depends on their order.
    """
    members = [_layout(member) for member in getattr(kind, "types", ())]
    return str(kind), str(getattr(kind, "instance_class", "")), getattr(kind, "fields", ()), members


@functools.cache
def _warn_once(problem: str) -> None:
    log.warning(
        "Compiled kernels cannot be saved in %s, so the next run will compile them again. Set "
        "DISTCFR_CACHE to a folder that can be written.",
        problem,
    )
