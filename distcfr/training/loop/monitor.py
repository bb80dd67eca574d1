"""The figures and pictures that a run logs about each policy that it saves."""

import dataclasses
from collections.abc import Callable
from functools import partial

from distcfr.base import machine
from distcfr.base.devices import Device
from distcfr.base.threads import ParallelMap, one_by_one
from distcfr.evaluation.evaluators import Evaluators
from distcfr.evaluation.exploitability import (
    Evaluation,
    can_be_walked,
    evaluate_by_walking,
    evaluate_exactly,
    evaluate_locally,
)
from distcfr.evaluation.match import affordable_hands, play_match, searches
from distcfr.evaluation.public_values import WALKED_PER_CORE_SECOND
from distcfr.plots import rendered
from distcfr.policies.base import EnginePolicy, SavedPolicy, SearchingPolicy, UniformPolicy
from distcfr.training.config.settings import Config
from distcfr.training.folder.metrics import Row

SAMPLED_AFTER_SECONDS = 20.0
"""A run gets sampled figures only after this long. Before that they are not worth their time."""
_HANDS = 2000

OnGpu = Callable[[Callable[[Device], Evaluation]], Evaluation | None]
"""The type of `Solver.on_gpu`."""


class Monitor:
    was_approximate = False
    """This is true if the latest evaluation was skipped, or gave a looser bound than `evaluate`."""

    def __init__(self, config: Config, is_new: bool) -> None:
        self._game, self._run = config.game, config.run
        # Networks begin with uniform play, so the first policy is matched against that.
        self._earlier: SavedPolicy | None = UniformPolicy(self._game.rules) if is_new else None

    def figures(
        self,
        policy: SavedPolicy,
        seconds: float,
        parallel_map: ParallelMap,
        in_full: bool,
        allowance: float,
        on_gpu: OnGpu = lambda work: None,
    ) -> Row:
        """Evaluates `policy` after `seconds` of training.

        An optional exact evaluation is skipped if it would take more than `allowance` seconds.
        """
        game, run = self._game, self._run
        is_quick = isinstance(policy, EnginePolicy) and policy.is_quick
        is_asked_for = run.asks_for_figures
        walk_seconds = self._walk_seconds(policy)
        if walk_seconds is not None and not (in_full or is_asked_for) and walk_seconds > allowance:
            self.was_approximate = True
            return {}
        # A mixture of n networks would take n times as long to evaluate.
        is_affordable = is_quick if game.matrix_free_form is None else len(policy.components()) == 1
        if (walk_seconds is not None and (is_affordable or is_asked_for)) or game.tree is not None:
            figures = dataclasses.asdict(self._exactly(policy, parallel_map, in_full, on_gpu))
            return {
                name: x for name, x in figures.items() if x is not None and not isinstance(x, bool)
            }
        earlier, self._earlier = self._earlier, policy
        if seconds < SAMPLED_AFTER_SECONDS and not is_asked_for:
            return {}
        if is_quick:
            figures = dataclasses.asdict(
                evaluate_locally(policy, game.rules, _HANDS // 4, 0, parallel_map)
            )
            return {f"lbr/{name}": figures[name] for name in ("exploitability_mbb", "stderr_mbb")}
        if earlier is None or searches(policy):
            return {}
        played = play_match(policy, earlier, game.rules, affordable_hands(game, _HANDS), run.seed)
        return {"match/against_earlier": played.mean, "match/stderr": played.stderr}

    def pictures(self, policy: SavedPolicy) -> dict[str, bytes]:
        """Returns the policy's charts as PNG files, by their tags."""
        evaluators = Evaluators.of(self._game.rules.family)
        if evaluators is None:
            return {}
        return {tag: rendered(c, "png") for tag, c in evaluators.logged_charts(policy).items()}

    def _walk_seconds(self, policy: SavedPolicy) -> float | None:
        """Estimates the seconds for the family's exact evaluation, or None if it has none."""
        game, cores = self._game, self._run.traversers or machine.cores()
        if isinstance(policy, EnginePolicy) and game.is_enumerable:
            if policy.solvers_values is not None:
                return 0.0
            return policy.engine.walk_size / WALKED_PER_CORE_SECOND / cores
        form = game.matrix_free_form
        return None if form is None else form.core_seconds / min(cores, machine.cores())

    def _exactly(
        self, policy: SavedPolicy, parallel_map: ParallelMap, in_full: bool, on_gpu: OnGpu
    ) -> Evaluation:
        """Evaluates exactly. Unless `in_full`, a search uses only some of its playthroughs."""
        shown = (
            policy.subsampled() if isinstance(policy, SearchingPolicy) and not in_full else policy
        )
        self.was_approximate = shown is not policy
        suits_a_gpu = can_be_walked(shown) and shown.answers_on_a_gpu
        found = on_gpu(partial(evaluate_by_walking, shown, one_by_one)) if suits_a_gpu else None
        return found or evaluate_exactly(shown, self._game, parallel_map)
