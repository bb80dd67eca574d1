"""A cached kernel is used only for the code that it came from, and a bad cache only costs time."""

import errno
import importlib
import subprocess
import sys

import pytest

from distcfr.base import kernel_cache
from distcfr.base.storage import Location
from distcfr.families.poker.public_tree.last_round_kernel import pass_over_boards

FILES = {
    "k_sizes": "SCALE = 2\nUNUSED = 1\n",
    "k_types": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: int\n    b: int\n",
    "k_inner": "from distcfr.base.arrays import kernel\nfrom k_sizes import SCALE\n"
    "@kernel\ndef scaled(x):\n    return SCALE * x\n",
    "k_outer": "from distcfr.base.arrays import kernel\nimport k_inner\n"
    "@kernel\ndef outer(pair):\n    return k_inner.scaled(pair.a) + 1\n",
}


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Imports the files anew. Gives `outer` of the pair (10, 100), and whether that was cached."""
    for name, code in FILES.items():
        (tmp_path / f"{name}.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setenv("DISTCFR_CACHE", str(tmp_path / "cache"))
    kernel_cache._warn_once.cache_clear()

    def imported_and_called():
        for name in FILES:
            sys.modules.pop(name, None)
        outer = importlib.import_module("k_outer").outer
        return outer(importlib.import_module("k_types").Pair(10, 100)), bool(outer.stats.cache_hits)

    return imported_and_called


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("k_inner", "SCALE * x", "SCALE + x", (2 + 10 + 1, False)),
        ("k_sizes", "SCALE = 2", "SCALE = 3", (3 * 10 + 1, False)),
        ("k_types", "a: int\n    b", "b: int\n    a", (2 * 100 + 1, False)),
        ("k_sizes", "UNUSED = 1", "UNUSED = 5", (2 * 10 + 1, True)),
        ("k_outer", "@kernel", "# A comment.\nOTHER = 1\n@kernel", (2 * 10 + 1, True)),
    ],
    ids=["callee", "constant", "fields", "unused constant", "same file"],
)
def test_only_an_edit_that_matters_compiles_again(file, old, new, expected, call, tmp_path):
    assert call() == (21, False)
    (tmp_path / f"{file}.py").write_text(FILES[file].replace(old, new))
    assert call() == expected
    assert call() == (expected[0], True)
    if file != "k_types":  # Other fields make another signature of the same code.
        assert len(list(tmp_path.glob("__pycache__/*outer*"))) == 1


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-99] + bytes(99)])
def test_a_damaged_entry_is_compiled_again_and_replaced(damage, call, tmp_path):
    call()
    for file in tmp_path.glob("__pycache__/*.kernel"):
        file.write_bytes(damage(file.read_bytes()))
    assert [call(), call()] == [(21, False), (21, True)]


def test_a_package_that_cannot_be_written_uses_the_cache_folder(call, tmp_path, caplog):
    (tmp_path / "__pycache__").touch()  # A file in the way stops even root.
    assert [call(), call()] == [(21, False), (21, True)]
    assert not caplog.text


def test_without_any_folder_to_write_kernels_still_run(call, tmp_path, caplog):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "cache").touch()
    assert [call(), call()] == [(21, False), (21, False)]
    assert caplog.text.count(f"cannot be saved in {tmp_path}/cache/kernels") == 1


def test_a_full_disk_is_blamed_on_the_cache_and_ends_nothing(call, monkeypatch, caplog):
    def run_out_of_space(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Location, "_copy", run_out_of_space)
    assert call() == (21, False)
    assert "cache/kernels (" in caplog.text
    assert "No space left on device" in caplog.text


def test_a_kernels_hash_does_not_depend_on_what_was_imported_before():
    """Otherwise `train` and `serve` would each discard the kernels that the other has compiled."""
    program = (
        "import numba; numba.types.Array(numba.int8, 7, 'F'); "
        f"from {pass_over_boards.__module__} import pass_over_boards as kernel; "
        "print(kernel._cache._current_prefix)"
    )
    found = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert found.stdout.strip() == pass_over_boards._cache._current_prefix
