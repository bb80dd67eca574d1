"""Parts of the on-policy algorithms, which learn from each batch of episodes once."""

from typing import Any

from distcfr.algorithms.parts.average import Softmax
from distcfr.algorithms.protocol import Fit, Workers
from distcfr.networks.settings import FitSettings

POLICY = ("policy_0", "policy_1")
CRITIC = ("critic_0", "critic_1")
POLICIES = (Softmax((POLICY[0],)), Softmax((POLICY[1],)))


def one_pass(
    networks: tuple[str, str], settings: FitSettings, rate_factor: float, **more: Any
) -> list[Fit]:
    """Returns both players' fits to one iteration's rows, with the learning rate scaled."""
    slowed = settings.model_copy(update={"learning_rate": settings.learning_rate * rate_factor})
    return [
        Fit(name, slowed, warm_start=True, whole=True, in_epochs=True, **more) for name in networks
    ]


def fit_and_forget(workers: Workers, actors: list[Fit], critics: list[Fit]) -> None:
    workers.fit(*actors, *critics)
    workers.clear(*(fit.name for fit in actors + critics))
