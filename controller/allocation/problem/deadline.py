"""A method's only view of a clock."""

from collections.abc import Callable

Progress = Callable[[], float]
"""The part of the time allowed that has gone."""


def no_deadline() -> float:
    return 0.0


def portion(progress: Progress, fraction: float) -> Progress:
    """Progress through a part of the time that is left."""
    if progress is no_deadline:
        return progress
    start = progress()
    return lambda: (progress() - start) / (fraction * (1 - start)) if start < 1 else 1.0
