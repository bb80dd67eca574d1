"""Decides where a neural run goes, and opens the runner for it."""

import contextlib
import logging
import math
from collections.abc import Iterator
from typing import Literal

from distcfr.networks.settings import FitSettings
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.inline import InlineRunner
from distcfr.runtime.plan import Plan, make_plan, this_machine
from distcfr.runtime.ray_runner import connection
from distcfr.runtime.ray_runner.private import private_ray_unless_connected
from distcfr.runtime.runner import Runner
from distcfr.training.config.resolution import Config

log = logging.getLogger(__name__)


@contextlib.contextmanager
def planned(config: Config, blueprint: Blueprint) -> Iterator[Plan]:
    """The plan. A cluster is joined to make it, but nothing is started."""
    run = config.run
    address = connection.address_of(run)
    on_cluster = run.runner != "inline" and (
        address is not None or (run.runner == "ray" and connection.is_connected())
    )
    with connection.joined_cluster(address):
        nodes = connection.cluster_nodes() if on_cluster else [this_machine()]
        runner = run.runner or (
            "ray" if on_cluster else _faster_runner(config, blueprint, nodes[0].cores)
        )
        if runner == "ray" and config.method.backend == "openspiel":
            config.game.rules.require_travel()
        work = _batch_rows(config, blueprint), config.method.fits_at_once
        yield make_plan(run, blueprint, nodes, runner, on_cluster, *work)


@contextlib.contextmanager
def opened_runner(config: Config, blueprint: Blueprint, plan: Plan) -> Iterator[Runner]:
    log.info("%s", plan)
    method = config.method
    chunks = math.ceil(2 * method.traversals / method.turns / method.sampler.chunk)
    if plan.runner == "ray" and chunks < plan.traversers:
        log.warning(
            "A sampling phase has %d chunk(s), so some of the %d traversers will be idle. Raise "
            "`traversals` to use them all.",
            chunks,
            plan.traversers,
        )
    with contextlib.ExitStack() as stack:
        runner: Runner
        if plan.runner == "inline":
            runner = InlineRunner(blueprint, plan)
        else:
            stack.enter_context(private_ray_unless_connected(plan.nodes[0]))
            # Only now, because Ray reads its environment when it is first imported.
            from distcfr.runtime.ray_runner.runner import RayRunner

            runner = RayRunner(blueprint, plan, config.game.rules, config.run.worker_timeout)
        stack.callback(runner.close)
        yield runner


def _faster_runner(config: Config, blueprint: Blueprint, cores: float) -> Literal["inline", "ray"]:
    """Threads can share the work on arrays. OpenSpiel's states need processes."""
    gains = blueprint.game.holds_gil and cores > 1
    return "ray" if gains and config.game.rules.can_travel else "inline"


def _batch_rows(config: Config, blueprint: Blueprint) -> int:
    """The rows of a typical gradient step."""
    rows = next(group.batch_size for _, group in config.method if isinstance(group, FitSettings))
    return min(rows, blueprint.num_infosets // 2) if blueprint.memory.kind == "merged" else rows
