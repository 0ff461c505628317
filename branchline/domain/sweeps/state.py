"""A sweep's events, folded: how each sample stands, what is spent, and what comes next."""

from enum import StrEnum

from msgspec.structs import replace

from branchline.domain.calls.costs import Charge
from branchline.domain.errors import BadInput
from branchline.domain.history.events import Draft, Event, EventType, Status
from branchline.domain.sweeps.samples import (
    Probe,
    Sample,
    SampleKey,
    SampleStatus,
    probe_in,
    sample_in,
)
from branchline.domain.sweeps.spec import Spec, Stored, read

_CALLS_OF_A_RUNAWAY = 100
_STATUSES = {
    EventType.WORKFLOW_PAUSED: Status.PAUSED,
    EventType.WORKFLOW_RESUMED: Status.PROCESSING,
    EventType.WORKFLOW_COMPLETED: Status.COMPLETED,
    EventType.WORKFLOW_CANCELLED: Status.CANCELLED,
}


class PauseCause(StrEnum):
    ASKED = "ASKED"
    MAX_COST = "MAX_COST"
    UNKNOWN_COST = "UNKNOWN_COST"
    MOVED = "MOVED"
    CANCELLING = "CANCELLING"

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]

    @property
    def as_draft(self) -> Draft:
        data = _Paused(self, self.explanation).as_data
        return Draft(EventType.WORKFLOW_PAUSED, None, None, data)


_EXPLANATIONS = {
    PauseCause.ASKED: "It was asked to pause.",
    PauseCause.MAX_COST: "It has reached its spending limit. Resume it with a higher one.",
    PauseCause.UNKNOWN_COST: "What a sample or a scorer cost is not known, so the spending limit "
    "cannot be kept. Give the model a price in BRANCHLINE_PRICES and resume the sweep, or resume "
    "it with no limit.",
    PauseCause.MOVED: "It came from another store, where it may still be running. "
    "Resume it to carry on here.",
    PauseCause.CANCELLING: "It is being cancelled. If that was cut short, cancel it again.",
}


class _Paused(Stored, frozen=True):
    cause: PauseCause
    message: str


class _Resumed(Stored, frozen=True):
    max_cost: float | None


def resumed(max_cost: float | None) -> Draft:
    return Draft(EventType.WORKFLOW_RESUMED, None, None, _Resumed(max_cost).as_data)


class SweepState:
    """The work for one event does not grow with the number of rows."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.sequence = 0
        self.status = Status.PROCESSING
        self.pause_cause: PauseCause | None = None
        self.max_cost = spec.max_cost
        self.spent = Charge()
        """On samples that have stopped, and on scoring."""
        self.samples: dict[SampleKey, Sample] = {}
        self.under_way: dict[SampleKey, Sample] = {}
        self.set_aside: dict[SampleKey, str] = {}
        """The branches of the samples that are held or waiting."""
        self._ready: dict[SampleKey, None] = {}
        self.rows_begun = 0
        self.probes: list[int] = []
        """A bisect's positions. Each has added a variant to `spec`."""

    @property
    def next_sample(self) -> SampleKey | None:
        """Rows are finished before others are begun, so that a part of a sweep is a fair test."""
        if self._ready:
            return next(iter(self._ready))
        has_rows = self.rows_begun < len(self.spec.rows)
        return SampleKey(self.rows_begun, 0, 0) if has_rows else None

    @property
    def next_due(self) -> SampleKey | None:
        """The next sample, if it may start now."""
        has_room = self.status is Status.PROCESSING and len(self.under_way) < self.spec.concurrency
        return self.next_sample if has_room and not self.limit_reached else None

    @property
    def limit_reached(self) -> PauseCause | None:
        if self.max_cost is None:
            return None
        if self.spent.at_least >= self.max_cost:
            return PauseCause.MAX_COST
        return PauseCause.UNKNOWN_COST if self.spent.unpriced else None

    def is_runaway(self, spent: Charge) -> bool:
        """Of a branch under way. The floor spares the ordinary samples of a very low limit."""
        is_over = self.max_cost is not None and spent.at_least > self.max_cost
        return is_over and spent.calls >= _CALLS_OF_A_RUNAWAY

    def paid_for(self, sample: Sample) -> Charge:
        """A run that was there before the sweep cost it nothing."""
        return sample.scoring_spent + (Charge() if self._was_there(sample.key) else sample.spent)

    def _was_there(self, key: SampleKey) -> bool:
        return key.is_source and not self.spec.is_of_inputs

    def apply(self, event: Event | Draft) -> None:
        if sample := sample_in(event):
            self._take(sample)
        elif probe := probe_in(event):
            self._add(probe)
        elif status := _STATUSES.get(event.type):
            self.status, self.pause_cause = status, None
            if status is Status.PAUSED:
                self.pause_cause = read(event.data, _Paused, "data").cause
            elif status is Status.PROCESSING:
                self.max_cost = read(event.data, _Resumed, "data").max_cost
        else:
            raise BadInput(f"A sweep records no such {event.type}.", field="event_type")
        self.sequence += 1

    def _add(self, probe: Probe) -> None:
        spec, probing = self.spec, self.spec.probing
        is_due = self.next_sample is None and not self.under_way
        if not (probing and is_due and 0 <= probe.position < len(probing.cuts)):
            raise BadInput("This is not a probe that the sweep could make next.", field="data")
        self.probes.append(probe.position)
        name, cut = f"probe {len(self.probes)}", probing.cuts[probe.position]
        variant = replace(probing.variant, name=name, at_sequence=cut)
        self.spec = replace(spec, variants=(*spec.variants, variant))
        keys = (SampleKey(0, len(self.probes), number) for number in range(variant.samples))
        self._ready = dict.fromkeys(keys)

    def _take(self, sample: Sample) -> None:
        key, before = sample.key, self.samples.get(sample.key)
        if before is None:
            if key != self.next_sample:
                raise BadInput("This is not the sample that the sweep had next.", field="data")
            self._ready.pop(key, None)
            self.rows_begun += key.is_source
        else:
            self.spent -= self.paid_for(before)
        self.spent += self.paid_for(sample)
        self.samples[key] = self.under_way[key] = sample
        if not sample.status.is_under_way:
            del self.under_way[key]
        self.set_aside.pop(key, None)
        is_unended = sample.status in (SampleStatus.HELD, SampleStatus.WAITING)
        if is_unended and sample.branch_id and not self._was_there(key):
            self.set_aside[key] = sample.branch_id
        was_running = before is None or before.status is SampleStatus.RUNNING
        if key.is_source and was_running and sample.status is not SampleStatus.RUNNING:
            self._ready |= {
                SampleKey(key.row, index, number): None
                for index, variant in enumerate(self.spec.variants)
                for number in range(variant.samples)
                if index or number
            }
