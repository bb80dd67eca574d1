"""The `Solver` that runs tabular CFR on the public tree of a game's engine."""

import itertools
import logging
from collections.abc import Callable

from distcfr.base.devices import HOST, Device
from distcfr.base.errors import InputError
from distcfr.base.threads import Result, over_threads
from distcfr.policies.base import SavedPolicy
from distcfr.policies.of_engines import EnginePolicies
from distcfr.runtime.device_choice import chosen_device, gains_from_a_gpu
from distcfr.tabular.public_cfr import PublicCfr, Sizes, sizes_of
from distcfr.training.config.settings import Config
from distcfr.training.folder.checkpoints import Checkpoint, Contents
from distcfr.training.solvers.protocol import Counters, Solver

log = logging.getLogger(__name__)

_WALKED_PER_CORE_SECOND = 1.4e8
"""The nodes times hands (see `Engine.walk_size`) that one core walks in a second of CFR."""
_USUAL_STEPS = 400


class PublicSolver(Solver):
    episodes_per_iteration = 0

    def __init__(self, config: Config) -> None:
        self._config, self._engine = config, config.game.require_engine(config.method.backend)
        self._settings, self._threads = config.method, config.run.traversers
        self.device = self._device_with_room(
            sizes_of(self._settings, self._engine.root_stage(HOST))
        )
        self.counters = Counters(0, 0, 0)
        self.parallel_map = over_threads(self._threads)

    def start(self, checkpoint: Checkpoint | None) -> None:
        with self.device.failures():
            self._cfr = PublicCfr(self._settings, self._engine.root_stage(self.device))
            self.counters = Counters(0, 0, 0)
            if checkpoint is not None:
                saved = checkpoint.read("state")
                self.counters = Counters(**next(saved))
                self._cfr.restore(self.counters.iteration, saved)

    def advance(self, iterations: int) -> None:
        with self.device.failures():
            for _ in range(2 * iterations):
                self._cfr.step(self.parallel_map if self.device.is_host else None)
            self.device.wait()
        nodes = self.counters.nodes + 2 * iterations * self._cfr.cells
        self.counters = Counters(self._cfr.iteration, 0, nodes)

    def on_gpu(self, work: Callable[[Device], Result]) -> Result | None:
        with self.device.failures():
            return None if self.device.is_host else work(self.device)

    def policy(self) -> SavedPolicy:
        rules, strategies = self._config.game.rules, self._cfr.average_strategies()
        return EnginePolicies.required_of(rules.family).table_policy(rules, strategies)

    def contents(self) -> Contents:
        return Contents(itertools.chain([self.counters._asdict()], self._cfr.arrays()))

    def _device_with_room(self, sizes: Sizes) -> Device:
        """Chooses a device that has enough memory for the run, and logs it with the peak memory.

        A run that cannot fit is refused.
        """
        run, name = self._config.run, self._config.game.rules.name
        steps = 2 * run.iterations if run.iterations else _USUAL_STEPS
        is_faster = gains_from_a_gpu(self._engine.walk_size / _WALKED_PER_CORE_SECOND, steps)
        device = chosen_device(run.device, is_faster)
        if not device.is_host and (on_the_gpu := sizes.on_gpu(device)) > device.memory_bytes:
            problem = _too_large(name, on_the_gpu, device)
            if run.device == "cuda":
                raise InputError(f"{problem} Use --device cpu, or a neural algorithm.")
            log.info("%s", problem)
            device = HOST
        if (on_the_host := sizes.on_host(device, self._threads)) > HOST.memory_bytes:
            raise InputError(f"{_too_large(name, on_the_host, HOST)} Use a neural algorithm.")
        of_the_gpu = "" if device.is_host else f", and {sizes.on_gpu(device) / 1e6:,.0f} MB there"
        megabytes = f"{on_the_host / 1e6:,.0f} MB"
        log.info("Solving on %s, with about %s of memory%s.", device, megabytes, of_the_gpu)
        return device


def _too_large(game: str, needed: float, device: Device) -> str:
    return (
        f"Solving {game} with tables would need about {needed / 1e9:.1f} GB of memory on {device}, "
        f"which has {device.memory_bytes / 1e9:.1f} GB."
    )
