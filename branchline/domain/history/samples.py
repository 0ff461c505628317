"""Telling the branches that a sweep has made from a run's own."""

from branchline.domain.history.branch import Origin

SWEEP_ID = "sweepId"
"""The key, in the metadata of what a sweep has made, that names it."""


def sweep_of(origin: Origin) -> str | None:
    """Only a trial's metadata is believed, since a fork's could be anybody's."""
    named = origin.metadata.get(SWEEP_ID) if isinstance(origin.metadata, dict) else None
    return named if origin.trial and isinstance(named, str) else None


def is_sample(origin: Origin) -> bool:
    """Not the first branch of a run that a sweep started for an input."""
    return sweep_of(origin) is not None and bool(origin.plan and origin.plan.source)
