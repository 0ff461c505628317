"""The Branch aggregate: a pointer to a parent's event, and its own events."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

from eventsourcing.domain import BaseAggregate
from msgspec import Struct

from branchline.domain.errors import BadInput, Conflict
from branchline.domain.facts import Fact, FirstFact
from branchline.domain.history.ancestry import Ancestor, ancestors_of_child
from branchline.domain.history.events import Draft, Event, Progress, Trace
from branchline.domain.history.execution_plan import Plan, Trial
from branchline.domain.history.progress import advance, opening
from branchline.domain.json_values import Json


class Cut(Struct, frozen=True):
    """Where a branch leaves its parent. The default is no parent: an empty root."""

    base: int = 0
    """How many events the branch inherits."""
    event_id: str | None = None
    ancestors: tuple[Ancestor, ...] = ()
    progress: Progress = Progress()

    @property
    def branch_id(self) -> str | None:
        return self.ancestors[-1].branch_id if self.ancestors else None


class Origin(Struct, frozen=True):
    """All that is fixed when a branch is made."""

    branch_id: str
    workflow_id: str
    owner_id: str
    cut: Cut
    reason: str | None = None
    metadata: Json = None
    plan: Plan | None = None
    is_sweep: bool = False
    """Whether it is the one branch of a sweep, whose driver alone records its events."""

    @property
    def trial(self) -> Trial | None:
        return self.plan.trial if self.plan else None

    def cut_after(self, event: Event) -> Cut:
        """The cut that keeps `event`, one of this branch's own, and all before it."""
        ancestors = ancestors_of_child(self.branch_id, self.cut.base, self.cut.ancestors)
        return Cut(event.sequence, event.id, ancestors, event.progress)


@dataclass(frozen=True)
class BranchOpened(FirstFact):
    origin: Origin


@dataclass(frozen=True)
class TrialOpened(BranchOpened):
    """Stored apart, since a release that knows no trials would run one and make its effects."""


@dataclass(frozen=True)
class EventRecorded(Fact):
    event: Event

    def apply(self, aggregate: "Branch") -> None:
        aggregate.progress = self.event.progress


class Branch(BaseAggregate[str]):
    """Version 1 opens the branch, and version n + 1 is its own nth event."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.progress = opening(origin.cut.progress, origin.plan)

    @classmethod
    def open(cls, origin: Origin, now: datetime) -> Self:
        opened = TrialOpened if origin.trial else BranchOpened
        return cls._create(opened, id=origin.branch_id, timestamp=now, origin=origin)

    @property
    def head(self) -> int:
        """How many events the lineage holds."""
        return self.origin.cut.base + self.version - 1

    @property
    def is_executed(self) -> bool:
        return self.origin.plan is not None

    @property
    def duration(self) -> timedelta:
        """From when it was made to its last event. Two machines' clocks may disagree."""
        return max(self.modified_on - self.created_on, timedelta(0))

    @property
    def duration_ms(self) -> float:
        return self.duration / timedelta(milliseconds=1)

    def record(
        self, draft: Draft, event_id: str, now: datetime, trace: Trace, closes: str | None = None
    ) -> Event:
        sequence = self.head + 1
        event = Event(
            id=event_id,
            branch_id=self.id,
            sequence=sequence,
            type=draft.type,
            step_id=draft.step_id,
            module_name=draft.module_name,
            data=draft.data,
            timestamp=now,
            trace=trace,
            progress=advance(
                self.progress, draft.type, sequence, closes, executed=self.is_executed
            ),
            closes=closes,
        )
        self.trigger_event(EventRecorded, timestamp=now, event=event)
        return event

    def expect_head(self, expected: int | None) -> None:
        if expected is not None and expected != self.head:
            raise Conflict(
                f"Branch {self.id} is at sequence {self.head}, not {expected}. "
                "Read its new events, then try again.",
                field="expectedSequence",
            )

    def sequence_or_head(self, sequence: int | None, field: str) -> int:
        if sequence is None:
            return self.head
        if type(sequence) is not int or not 0 <= sequence <= self.head:
            raise BadInput(
                f"{sequence!r} is out of range: branch {self.id} has sequences 0 to {self.head}.",
                field=field,
            )
        return sequence
