"""Neural counterfactual regret minimization for two-player zero-sum games.

This module and `distcfr.toolkit` are the whole public interface. Each part is imported on first
use, to keep start-up short.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from distcfr.base.errors import DistcfrError, InputError, TrainingError
from distcfr.base.version import __version__ as __version__

# PyTorch's OpenMP threads spin for milliseconds while they wait for each other. Beside a busy
# process the awaited thread is often not running, and a fit becomes tens of times slower. A spin of
# microseconds still bridges the gaps within a step. OpenMP reads this when PyTorch is imported.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "1000")  # GNU's OpenMP, on Linux, reads this one.
    os.environ.setdefault("KMP_BLOCKTIME", "0")  # LLVM's and Intel's read this one.

if TYPE_CHECKING:
    from distcfr.algorithms.registry import register_algorithm
    from distcfr.evaluation.exploitability import Evaluation
    from distcfr.evaluation.match import Match
    from distcfr.networks.optimizers import register_optimizer
    from distcfr.networks.registry import register_network
    from distcfr.policies.exploring import Node
    from distcfr.policies.file import load_policy
    from distcfr.policies.nodes import node_at
    from distcfr.training.api import Run, resume, train
    from distcfr.training.assess import evaluate, match
    from distcfr.training.boards import train_boards
    from distcfr.training.comparison.api import Comparison, compare
    from distcfr.training.loop.callback import Iteration

__all__ = [
    "Comparison",
    "DistcfrError",
    "Evaluation",
    "InputError",
    "Iteration",
    "Match",
    "Node",
    "Run",
    "TrainingError",
    "compare",
    "evaluate",
    "load_policy",
    "match",
    "node_at",
    "register_algorithm",
    "register_network",
    "register_optimizer",
    "resume",
    "train",
    "train_boards",
]

_MODULES = {
    "Evaluation": "evaluation.exploitability",
    "Match": "evaluation.match",
    "evaluate": "training.assess",
    "match": "training.assess",
    "load_policy": "policies.file",
    "Node": "policies.exploring",
    "node_at": "policies.nodes",
    "register_algorithm": "algorithms.registry",
    "register_network": "networks.registry",
    "register_optimizer": "networks.optimizers",
    "Comparison": "training.comparison.api",
    "compare": "training.comparison.api",
    "Iteration": "training.loop.callback",
    "Run": "training.api",
    "resume": "training.api",
    "train": "training.api",
    "train_boards": "training.boards",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'distcfr' has no attribute '{name}'")
    return getattr(importlib.import_module(f"distcfr.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
