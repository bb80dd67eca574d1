"""`record.json`: how, where and with which versions a run was started, and each time resumed."""

import datetime
import json
import logging
import platform
import re
import shlex
from collections.abc import Iterator, Sequence
from importlib import metadata
from typing import Any

from llvmlite.binding import get_host_cpu_name

from distcfr.base import packing
from distcfr.base.settings import flatten
from distcfr.base.storage import Location
from distcfr.base.text import without_secrets
from distcfr.base.version import __version__
from distcfr.training.config.settings import Config

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_PACKAGES = ("ray", "torch", "numpy", "numba", "open_spiel")
_SECRET_OPTION = re.compile(r"-[\w-]*(token|secret|password|passwd|key)", re.IGNORECASE)


def installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "distcfr": __version__}
    return versions | {name: metadata.version(name) for name in _PACKAGES}


def record_start(
    file: Location, before: Config | None, config: Config, iteration: int, command: Sequence[str]
) -> None:
    """Adds an entry for a run that goes on from `iteration`. `before` has its last settings."""
    old, new = flatten((before or config).values()), flatten(config.values())
    start = {
        "time": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "iteration": iteration,
        "command": shlex.join(_hiding_secrets(command)),
        "versions": installed_versions(),
        "device": config.run.device,
        "hardware": _hardware(config),
        "changes": {
            key: {"from": _shown(old.get(key)), "to": _shown(new.get(key))}
            for key in old | new
            if old.get(key) != new.get(key)
        },
    }
    record = {"format": FORMAT_VERSION, "starts": [*_starts(file), start]}
    file.write(json.dumps(record, indent=2).encode())


def _starts(file: Location) -> list[Any]:
    try:
        record = json.loads(data := file.read())
        is_newer, starts = record["format"] > FORMAT_VERSION, list(record["starts"])
    except FileNotFoundError:  # The run is new, or is from release 0.1.
        return []
    except (ValueError, LookupError, TypeError):
        (copy := file.parent / "record.damaged.json").write(data)
        log.warning("%s is damaged. It is kept as %s, and a new record begins.", file, copy)
        return []
    if is_newer:
        raise packing.newer_format(str(file), record["format"], FORMAT_VERSION)
    return starts


def _hiding_secrets(command: Sequence[str]) -> Iterator[str]:
    """Hides the credentials in URLs, and the values of a program's options such as --api-key."""
    for previous, word in zip(["", *command], command, strict=False):
        option, equals, _ = word.partition("=")
        if _SECRET_OPTION.fullmatch(previous):
            yield "***"
        else:
            yield f"{option}=***" if equals and _SECRET_OPTION.fullmatch(option) else _shown(word)


def _shown(value: Any) -> Any:
    return without_secrets(value) if isinstance(value, str) else value


def _hardware(config: Config) -> dict[str, Any]:
    """Describes the driver's machine. Another processor or GPU may round differently."""
    found: dict[str, Any] = {"system": platform.platform(), "processor": get_host_cpu_name()}
    if config.run.device == "cuda":
        from torch import cuda

        found["gpus"] = [cuda.get_device_name(number) for number in range(cuda.device_count())]
    return found
