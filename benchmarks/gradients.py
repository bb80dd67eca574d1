"""What the gradients that are written out save, beside autograd, in a default run on one thread.

    python benchmarks/gradients.py [GAME...]

The iterations of one run take the three ways in rotation, so that a change in the machine's speed
affects them alike. A figure is the CPU time of an iteration, relative to the written gradients.
"""

import argparse
import contextlib
import statistics
import time
from collections.abc import Iterator
from unittest import mock

from common import print_row, solver_of

from distcfr.networks.architecture import Architecture
from distcfr.networks.fitting import Fitter
from distcfr.networks.losses import differentiated
from distcfr.networks.mlp import Perceptron
from distcfr.training.config.resolution import resolve

WAYS = ("Written out", "Autograd for the loss", "Autograd for the loss and the network")
PHASES = {
    "leduc": {"CFR": range(10, 100), "descent": range(107, 197)},
    "fhp": {"CFR": range(4, 28), "descent": range(34, 58)},
    "phantom_ttt": {"policy gradient": range(7, 97)},
}
"""The iterations that are timed. The first few of each phase load kernels, and are left out."""
ONE_THREAD = {"runner": "inline", "traversers": 1, "learner_threads": 1, "device": "cpu"}


@contextlib.contextmanager
def gradients_by(way: int) -> Iterator[None]:
    """Within it, each new fit gets its gradient in one of the `WAYS`."""
    initialise = Fitter.__init__

    def with_autograd_loss(fitter: Fitter, *arguments: object) -> None:
        initialise(fitter, *arguments)
        fitter._loss = differentiated(fitter._loss.value)

    with contextlib.ExitStack() as patches:
        if way >= 1:
            patches.enter_context(mock.patch.object(Fitter, "__init__", with_autograd_loss))
        if way == 2:
            patches.enter_context(
                mock.patch.object(Perceptron, "trainable", Architecture.trainable)
            )
        yield


def measure(game: str) -> None:
    seconds = {}
    with solver_of(resolve({"game": game, **ONE_THREAD})) as solver:
        for iteration in range(1, max(timed.stop for timed in PHASES[game].values())):
            with gradients_by(iteration % len(WAYS)):
                start = time.process_time()
                solver.advance(1)
                seconds[iteration] = time.process_time() - start
    for phase, timed in PHASES[game].items():
        written, *others = (
            statistics.median(seconds[n] for n in timed if n % len(WAYS) == way)
            for way in range(len(WAYS))
        )
        extra = (f"{other / written - 1:+.0%}" for other in others)
        print_row(f"`{game}`", phase, f"{1000 * written:.0f} ms", *extra)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="*", default=list(PHASES), help=", ".join(PHASES))
    games = parser.parse_args().games
    print_row("Game", "Phase", *WAYS)
    for game in games:
        measure(game)
