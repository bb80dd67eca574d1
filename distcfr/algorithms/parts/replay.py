"""Fitting a network of action values to the transitions in its ring."""

from distcfr.algorithms.parts.settings import NeuralSettings, ReplaySettings
from distcfr.algorithms.protocol import Fit, Label, Workers


def fit_replays(
    workers: Workers,
    run: NeuralSettings,
    settings: ReplaySettings,
    labels: dict[str, Label],
    *others: Fit,
) -> None:
    """Fits the networks named in `labels`, and `others` at the same time."""
    # On a tree, all the transitions merge into few enough rows.
    whole = settings.merge_repeats and run.backend == "tree"
    fits = (
        Fit(
            name,
            settings,
            settings.warm_start,
            label=label,
            relabel_steps=settings.target_steps,
            whole=whole,
        )
        for name, label in labels.items()
    )
    workers.fit(*fits, *others)
    if not settings.keep:
        workers.clear(*labels)
