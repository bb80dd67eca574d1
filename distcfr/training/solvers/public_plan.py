"""Chooses the device and the tables for CFR on a public tree, and forecasts the run."""

import logging
import math
from typing import Any, NamedTuple

from distcfr.base import machine
from distcfr.base.devices import HOST, Device
from distcfr.base.errors import InputError
from distcfr.games.family import Engine
from distcfr.public_tree.last_boards import TableFormat
from distcfr.runtime.device_choice import chosen_device, gains_from_a_gpu
from distcfr.tabular.public_sizes import Sizes, sizes_of
from distcfr.training.config.settings import Config
from distcfr.training.config.targets import in_payoffs

log = logging.getLogger(__name__)

_CELLS_PER_CORE_SECOND = 6e8
"""The nodes times hands that one core takes through a step of CFR in a second."""
_SECONDS_FOR_A_DEAL = 1e-4
"""What Python adds to a step for each board after the first deal."""
_USUAL_ITERATIONS = 200
_USUAL_TARGET, _ITERATIONS_TO_IT = "0.5%", 90
"""In a spot, the iterations that a target takes grow about as one over its square root."""
_LARGE_STAGE_BYTES = 16e6
"""A spot's policy leaves out a last stage that would take more than this."""
_LARGE_TABLE_BYTES = 500e6
"""A spot with larger tables keeps its averages in 16 bits by default."""
_USABLE_SHARE = 0.85
"""Tables shrink by default if the run would need more than this share of the memory."""


class Plan(NamedTuple):
    device: Device
    format: TableFormat
    saves_last_stage: bool
    """This is false if the saved policy solves its last stage again."""
    sizes: Sizes
    host_bytes: float

    @property
    def table_bytes(self) -> float:
        return self.sizes.table_bytes(self.format, self.device)


def plan_for(config: Config) -> Plan:
    """Plans a run, and logs its device and its peak memory. One that cannot fit is refused."""
    run, engine = config.run, config.game.require_engine(config.method.backend)
    sizes, full = sizes_of(engine.root_stage(HOST)), TableFormat(32, config.method.predict)
    steps = 2 * (_likely_iterations(config) or _USUAL_ITERATIONS)
    device = chosen_device(
        run.device, gains_from_a_gpu(sizes.cells / _CELLS_PER_CORE_SECOND, steps)
    )
    if not device.is_host and (on_the_gpu := sizes.on_gpu(full, device)) > device.memory_bytes:
        problem = _too_large(on_the_gpu, device)
        if run.device == "cuda":
            advice = engine.advice_to_shrink(_USABLE_SHARE * device.memory_bytes / on_the_gpu)
            raise InputError(f"{problem} {advice} Or use --device cpu.")
        log.info("%s", problem)
        device = HOST
    plan = _plan_on(device, config, engine, sizes)
    if plan.host_bytes > HOST.memory_bytes:
        # The rest of the memory does not shrink with the tree.
        room = max(_USABLE_SHARE * HOST.memory_bytes - (plan.host_bytes - plan.table_bytes), 0)
        advice = engine.advice_to_shrink(room / plan.table_bytes)
        raise InputError(f"{_too_large(plan.host_bytes, HOST)} {advice}")
    there = "" if device.is_host else f", and {sizes.on_gpu(full, device) / 1e6:,.0f} MB there"
    bits = f" Its tables have {plan.format.bits} bits." * (plan.format.bits < 32)
    megabytes = f"{plan.host_bytes / 1e6:,.0f} MB"
    log.info("Solving on %s, with about %s of memory%s.%s", device, megabytes, there, bits)
    return plan


def forecast(config: Config, plan: Plan) -> dict[str, Any]:
    """Returns what a dry run reports. The time is known only on the host."""
    stages, cores = plan.sizes.stages, config.run.traversers or machine.cores()
    facts: dict[str, Any] = {
        "boards_by_round": [stage.boards for stage in stages],
        "nodes_by_round": [stage.nodes for stage in stages],
        "table_bytes": round(plan.table_bytes),
        "table_bits": plan.format.bits,
        "memory_bytes": round(plan.host_bytes),
    }
    if plan.device.is_host:
        first_deals = stages[1].boards if stages[1:] else 1
        threads = min(cores, machine.cores(), first_deals)
        in_kernels = plan.sizes.cells / _CELLS_PER_CORE_SECOND / threads
        facts["iteration_seconds"] = 2 * (in_kernels + first_deals * _SECONDS_FOR_A_DEAL)
        if iterations := _likely_iterations(config):
            seconds = min(
                iterations * facts["iteration_seconds"], config.run.time_limit or math.inf
            )
            facts |= {"likely_iterations": iterations, "likely_seconds": seconds}
    return facts


def _plan_on(device: Device, config: Config, engine: Engine, sizes: Sizes) -> Plan:
    """Returns the plan with the most precise tables that suit, or else with the smallest."""
    method, is_compact = config.method, device.is_host and sizes.last_entries is not None
    is_large = engine.prefers_tables and sizes.stages[-1].policy_bytes > _LARGE_STAGE_BYTES
    saves_last_stage = method.keep_last_round or not (is_compact and is_large)
    choices = [32]
    if is_compact:
        full_bytes = sizes.table_bytes(TableFormat(32, method.predict), device)
        usual = (
            [24, 16] if engine.prefers_tables and full_bytes > _LARGE_TABLE_BYTES else [32, 24, 16]
        )
        choices = [method.table_bits] if method.table_bits else usual
    for bits in choices:
        format_ = TableFormat(bits, method.predict)
        needed = sizes.on_host(format_, device, config.run.traversers, saves_last_stage)
        if needed <= _USABLE_SHARE * HOST.memory_bytes:
            break
    return Plan(device, format_, saves_last_stage, sizes, needed)


def _likely_iterations(config: Config) -> int | None:
    """Returns the iterations that the run will probably take, or None if that is unknown."""
    run, rules = config.run, config.game.rules
    if run.target is None or rules.engine is None or not rules.engine.prefers_tables:
        return run.iterations
    to_the_target = _ITERATIONS_TO_IT * math.sqrt(in_payoffs(_USUAL_TARGET, rules) / run.target)
    return min(math.ceil(to_the_target), run.iterations or 2**62)


def _too_large(needed: float, device: Device) -> str:
    return (
        f"Solving this game with tables would need about {needed / 1e9:.1f} GB of memory on "
        f"{device}, which has {device.memory_bytes / 1e9:.1f} GB."
    )
