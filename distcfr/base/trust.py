"""Records the code and clusters that this user has named, so that others' files cannot add any.

A policy or a run folder may name Python code to run, or a cluster to join. That name is used only
if the user has given the same one on this machine before.
"""

import contextlib
import hashlib
import os

from distcfr.base.errors import InputError
from distcfr.base.storage import cache_folder

_receipts: set[str] = set()
"""What has been trusted in this process, in case the cache folder cannot be written."""


def trust(subject: str) -> None:
    _receipts.add(receipt := _receipt(subject))
    with contextlib.suppress(InputError):
        (cache_folder() / receipt).save(b"")


def is_trusted(subject: str) -> bool:
    receipt = _receipt(subject)
    return receipt in _receipts or (cache_folder() / receipt).exists()


def _receipt(subject: str) -> str:
    return f"ran-{hashlib.sha256(os.fsencode(subject)).hexdigest()[:32]}"
