"""What a sweep records of one sample: ids, statuses and numbers, and never a run's text."""

from enum import StrEnum
from typing import NamedTuple

from msgspec import field

from branchline.domain.calls.costs import Charge
from branchline.domain.history.events import Draft, Event, EventType
from branchline.domain.sweeps.spec import Stored, read

_STEP = "sample"
_PROBE_STEP = "probe"


class SampleStatus(StrEnum):
    RUNNING = "RUNNING"
    SCORING = "SCORING"
    COMPLETED = "COMPLETED"
    """Only these have scores."""
    FAILED = "FAILED"
    WAITING = "WAITING"
    """It stopped for an answer or a message, or was paused."""
    HELD = "HELD"
    """It stopped at an effect that has no stand-in."""
    CANCELLED = "CANCELLED"
    REFUSED = "REFUSED"
    """It has no branch of its own, and its `refusal` says why."""
    DELETED = "DELETED"
    """Before the sweep was done with it. A later deletion changes no record."""

    @property
    def is_under_way(self) -> bool:
        return self in (SampleStatus.RUNNING, SampleStatus.SCORING)


class Refusal(StrEnum):
    RECORDED = "RECORDED"
    NOT_LOADED = "NOT_LOADED"
    DOES_NOT_FIT = "DOES_NOT_FIT"

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Refusal.RECORDED: "This run was recorded from outside, so the engine cannot run it again. "
    "Use `branchline record --from RUN --offline`.",
    Refusal.NOT_LOADED: "No engine had loaded this run's workflow function or handlers.",
    Refusal.DOES_NOT_FIT: "The variant does not fit this run. "
    "Preview a rerun of it with the same change to see why.",
}


class SampleKey(NamedTuple):
    """Indexes into the spec's rows and variants, and among the cell's samples."""

    row: int
    variant: int
    number: int

    @property
    def is_source(self) -> bool:
        """Whether it is the row's own branch."""
        return not (self.variant or self.number)


class Sample(Stored, frozen=True):
    """Each event about a sample holds all of this, so the latest one alone says how it stands."""

    key: SampleKey
    status: SampleStatus
    branch_id: str | None = None
    refusal: Refusal | None = None
    spent: Charge = Charge()
    saved: Charge = Charge()
    duration_ms: float | None = None
    calls: int = 0
    """How many it made itself, with its children. Samples that made none cannot differ."""
    scoring_id: str | None = None
    """The branch of the run that scored it, which has the notes and the scorers' errors."""
    scoring_spent: Charge = Charge()
    scores: dict[str, float | None] = field(default_factory=dict)
    """By scorer. None where that one failed."""

    @property
    def awaited_id(self) -> str:
        """The branch that the sweep waits for, while the sample is under way."""
        return self.scoring_id or self.branch_id or ""

    @property
    def as_draft(self) -> Draft:
        # Unlike a module's, the end of a step leaves a paused branch paused.
        is_new = self.status is SampleStatus.RUNNING
        kind = EventType.STEP_STARTED if is_new else EventType.STEP_COMPLETED
        return Draft(kind, _STEP, None, self.as_data)


class Probe(Stored, frozen=True):
    """A bisect's next variant."""

    position: int
    """An index into its cuts."""

    @property
    def as_draft(self) -> Draft:
        return Draft(EventType.STEP_COMPLETED, _PROBE_STEP, None, self.as_data)


def probe_in(event: Event | Draft) -> Probe | None:
    return read(event.data, Probe, "data") if event.step_id == _PROBE_STEP else None


def sample_in(event: Event | Draft) -> Sample | None:
    return read(event.data, Sample, "data") if event.step_id == _STEP else None
