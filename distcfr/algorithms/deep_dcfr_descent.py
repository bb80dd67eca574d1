"""Deep DCFR+, and then exploitability descent (Lockhart et al. 2019) on its average networks.

CFR's average is only as good as the fits of all its iterates, and their errors do not cancel. So
its exploitability levels off. Descent works on the final policy itself: each step meets it with a
responder, and moves it up the gradient of its value against that responder. Whatever error a step
leaves, the next responder finds.

On a compiled tree the responder is an exact best response. Under range sampling it is one within
each round, and the regret networks are put to a new use: they value the rounds that are to come.
"""

import dataclasses
import logging
import math
from functools import partial
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator
from torch import Tensor

from distcfr.algorithms.deep_dcfr_plus import DeepDcfrPlus, DeepDcfrPlusSettings
from distcfr.algorithms.parts.average import (
    AVERAGE,
    both_weights,
    fit_average,
    share_of_latest,
    softmax_policy,
)
from distcfr.algorithms.parts.exploitability_descent import RangeGradients, TreeGradients
from distcfr.algorithms.parts.regrets import REGRET
from distcfr.algorithms.protocol import Fit, Inflow, Workers, inflows
from distcfr.base.settings import Count, Positive, Settings, Steps
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults
from distcfr.games.game import Game
from distcfr.networks.losses import Loss
from distcfr.networks.settings import FitSettings
from distcfr.policies.base import SavedPolicy
from distcfr.sampling.ranges import MOST_DESCENT_BOARDS_ON_THE_HOST

log = logging.getLogger(__name__)

_WARM_UP_STEPS = 30
_STEPS_BEFORE_DECAY = 200
_RESPONDERS_SHARE = 0.4
"""The responders' share of the step size. It is low since their outputs are smaller than logits."""
_RECENCY = 6
"""In the mean of the policy's weights, step n counts about as n to this power."""
_TEMPERATURE, _BARRIER = 0.01, 0.0001
"""How much the first step on ranges is smoothed. `sampling/ranges.py` explains both numbers.

The barrier is a share of the game's largest payoff, since that sets the size of the early errors.
"""
_STEPS_BEFORE_LESS_SMOOTHING = 100
_ALL_ROWS = 2**40


class DescentSettings(Settings):
    after: Count = 30
    """Exploitability descent takes over after this many iterations of Deep DCFR+.

    The number cannot be raised once descent has begun. The default is 100 in a game of up to 4,096
    information sets with merged memories, 10 in a game of over two rounds on its own engine, and
    otherwise 30.
    """
    steps: Steps = 12
    """Each iteration of descent takes this many gradient steps. The default is 6 or 12."""
    step_size: Positive = 0.001
    """Descent starts at this learning rate, which later falls with the square root of the steps.

    The default is 0.0003 to 0.004. The setting `learning_rate` does not change it.
    """
    boards: Annotated[Count, Field(le=100_000)] = 16
    """Under range sampling, each step of descent samples this many boards.

    The default is 16, or 8 in a game of over two rounds.
    """
    hands: Count = 128
    """Under range sampling, each step of descent gives each player this many hands on a board.

    The default is 128, or 48 in a game of over two rounds. With too few, the best response exploits
    the sample and not the whole range.
    """

    @field_validator("after", mode="before")
    @classmethod
    def _descent_always_begins(cls, after: Any) -> Any:
        if after is None:
            raise ValueError("for CFR without descent, use algorithm=deep_dcfr_plus")
        return after


class DeepDcfrDescentSettings(DeepDcfrPlusSettings):
    descent: DescentSettings = DescentSettings()
    """This group sets the second phase, exploitability descent."""

    @model_validator(mode="after")
    def _descent_needs_a_best_response(self) -> Self:
        if self.backend != "tree" and self.sampler.kind != "range":
            raise ValueError(
                "deep_dcfr_descent needs backend=tree or sampler.kind=range for its best "
                "responses. Without them, use algorithm=deep_dcfr_plus"
            )
        return self

    @property
    def fits_at_once(self) -> int:  # type: ignore[override]
        """Under range sampling, a step of descent fits both policies and both responders."""
        return 4 if self.sampler.kind == "range" else 1

    def iterations_for(self, episodes: int) -> int | None:
        """Returns the iterations in which CFR would sample `episodes`.

        This stands in for a limit on episodes on a tree, where descent samples none. Under range
        sampling the result is None.
        """
        iterations = math.ceil(episodes / (2 * self.traversals))
        return None if self.sampler.kind == "range" else max(iterations, self.descent.after)

    def boards_in_a_chunk(self) -> int:
        """Returns how many of a descent step's boards one worker samples at a time."""
        if self.sampler.chunk > 2 * MOST_DESCENT_BOARDS_ON_THE_HOST:
            # Such large chunks are for GPUs, so a step is shared out as a turn of CFR is.
            return math.ceil(self.descent.boards / math.ceil(self.traversals / self.sampler.chunk))
        # There are at least two chunks, so that a second core has something to do.
        return min(MOST_DESCENT_BOARDS_ON_THE_HOST, math.ceil(self.descent.boards / 2))


class DeepDcfrDescent:
    """Deep DCFR+ followed by descent. `state` has the `phase`: 1 for CFR and 2 for descent.

    In descent it also has the `descent_steps` so far, and the policy's `mean_weights` [2, P].
    It `has_responders` once the regret networks have been cleared for their new use.
    """

    Settings = DeepDcfrDescentSettings

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        descent = Defaults(game, choices, prefers_ranges=True).descent()
        return DeepDcfrPlus.defaults(game, choices) | {"descent": descent}

    @staticmethod
    def suits(game: Game, choices: Choices) -> bool:
        """Returns whether this algorithm is the default for the game and the given settings."""
        return Defaults(game, choices, prefers_ranges=True).favours_descent()

    def __init__(self, settings: DeepDcfrDescentSettings, game: Game) -> None:
        self._settings, self._game = settings, game
        self._by_ranges = settings.sampler.kind == "range"
        self._cfr = DeepDcfrPlus(settings, game)
        until_descent = inflows(AVERAGE, Inflow(iterations=settings.descent.after))
        layout = self._cfr.layout
        self.layout = dataclasses.replace(layout, inflows={**layout.inflows, **until_descent})
        self.state: dict[str, Any] = {}

    def iterate(self, workers: Workers, iteration: int) -> None:
        after = self._settings.descent.after
        if iteration == 1:
            log.info("Phase 1 is Deep DCFR+. Exploitability descent follows iteration %d.", after)
        if iteration > after and not self._is_descending:
            self._begin_descent(workers, iteration)
        if self._is_descending:
            self._descend(workers)
        else:
            self._cfr.iterate(workers, iteration)
        self.state["phase"] = 2 if self._is_descending else 1

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        if not self._is_descending:
            return self._cfr.policy(workers, iteration)
        return softmax_policy(self._settings, self._game, self.state["mean_weights"])

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        if not self._is_descending:
            return self._cfr.current_policy(workers, iteration)
        return softmax_policy(self._settings, self._game, both_weights(workers, AVERAGE))

    def policy_effort(self, iteration: int) -> float:
        return 1 if self._is_descending else self._cfr.policy_effort(iteration)

    @property
    def _is_descending(self) -> bool:
        return "descent_steps" in self.state

    def _begin_descent(self, workers: Workers, iteration: int) -> None:
        how = "on sampled boards" if self._by_ranges else "on the whole tree, with no episodes"
        log.info("Phase 2 begins with iteration %d: exploitability descent %s.", iteration, how)
        fit_average(workers, self._settings.average, iteration - 1)
        workers.clear(*AVERAGE)
        self.state = {"descent_steps": 0, "mean_weights": both_weights(workers, AVERAGE)}

    def _descend(self, workers: Workers) -> None:
        state = self.state
        if self._by_ranges and "has_responders" not in state:
            # The memories are empty, so these fits only set the networks' outputs to 0.
            reset = partial(Fit, settings=self._settings.regret, shrink=0, new_optimizer=True)
            workers.fit(*(reset(name, warm_start=True) for name in REGRET))
            state["has_responders"] = True
        for _ in range(self._settings.descent.steps):
            step = state["descent_steps"] = state["descent_steps"] + 1
            self._collect_gradients(workers, step)
            workers.fit(*self._fits(step))
            workers.clear(*AVERAGE, *REGRET)
            # Averaging the weights removes the noise of single steps.
            mean, latest = state["mean_weights"], both_weights(workers, AVERAGE)
            state["mean_weights"] = mean + (latest - mean) * share_of_latest(_RECENCY, step)

    def _collect_gradients(self, workers: Workers, step: int) -> None:
        descent, scale = self._settings.descent, self._game.rules.payoff_scale
        if self._by_ranges:
            workers.broadcast(*AVERAGE, *REGRET)
            smoothing = (1 + step / _STEPS_BEFORE_LESS_SMOOTHING) ** -0.5
            temperature, barrier = _TEMPERATURE * smoothing, _BARRIER * scale * smoothing
            collector = RangeGradients(descent.hands, temperature, barrier, scale)
            workers.sample(collector, 0, descent.boards, self._settings.boards_in_a_chunk())
        else:
            workers.broadcast(*AVERAGE)
            workers.sample(TreeGradients(scale), 0, 1, are_episodes=False)

    def _fits(self, step: int) -> list[Fit]:
        settings, fit = self._settings, partial(Fit, warm_start=True, whole=True)
        rate = settings.descent.step_size * _schedule(step)
        of_policy = _one_step(settings.average, rate)
        fits = [fit(name, of_policy, loss=_ASCENT, new_optimizer=step == 1) for name in AVERAGE]
        if self._by_ranges:
            of_responder = _one_step(settings.regret, rate * _RESPONDERS_SHARE)
            fits += [fit(name, of_responder, loss=_ASCENT) for name in REGRET]
        return fits


def _one_step(settings: FitSettings, learning_rate: float) -> FitSettings:
    changes = {"steps": 1, "batch_size": _ALL_ROWS, "merge_repeats": False}
    return settings.model_copy(update=changes | {"learning_rate": learning_rate})


def _schedule(step: int) -> float:
    """Returns the step size's factor at this step.

    The schedule does not depend on the run's length, so a run can be stopped or continued at any
    step.
    """
    return min(1, step / _WARM_UP_STEPS) / math.sqrt(1 + step / _STEPS_BEFORE_DECAY)


def _linear_loss(logits: Tensor, gradient: Tensor, legal: Tensor) -> Tensor:
    return -(logits * gradient).sum(dim=1)


def _negated(logits: Tensor, gradient: Tensor, legal: Tensor) -> Tensor:
    return -gradient


_ASCENT = Loss(_linear_loss, _negated)
"""The loss for gradient ascent, on rows whose targets are a gradient by the network's outputs."""
