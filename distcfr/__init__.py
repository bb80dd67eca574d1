"""Neural counterfactual regret minimization for two-player zero-sum games.

This is the whole public interface. Its parts are imported on first use, to keep start-up short.
"""

import importlib
from typing import TYPE_CHECKING, Any

from distcfr.base.errors import DistcfrError, InputError, TrainingError

if TYPE_CHECKING:
    from distcfr.evaluation.exact import Evaluation, evaluate
    from distcfr.policies.file import load_policy
    from distcfr.training.api import Run, resume, train

__version__ = "0.1.0"
__all__ = [
    "DistcfrError",
    "Evaluation",
    "InputError",
    "Run",
    "TrainingError",
    "evaluate",
    "load_policy",
    "resume",
    "train",
]

_MODULES = {
    "Evaluation": "evaluation.exact",
    "evaluate": "evaluation.exact",
    "load_policy": "policies.file",
    "Run": "training.api",
    "resume": "training.api",
    "train": "training.api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'distcfr' has no attribute '{name}'")
    return getattr(importlib.import_module(f"distcfr.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
