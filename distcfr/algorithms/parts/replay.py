"""Fitting a network of action values to the transitions in its ring."""

from distcfr.algorithms.parts.settings import ReplaySettings
from distcfr.algorithms.protocol import Fit, Label, Workers


def fit_replays(
    workers: Workers, settings: ReplaySettings, labels: dict[str, Label], *others: Fit
) -> None:
    """Fits the networks named in `labels`, and `others` at the same time."""
    fits = (
        # Merging finds the repeats only among the rows that it is shown, so it is shown all.
        Fit(
            name,
            settings,
            settings.warm_start,
            label=label,
            relabel_steps=settings.target_steps,
            whole=settings.merge_repeats,
        )
        for name, label in labels.items()
    )
    workers.fit(*fits, *others)
    if not settings.keep:
        workers.clear(*labels)
