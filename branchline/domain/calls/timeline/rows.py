"""A row as of one sequence: how it stands, its spans of time, and its values in brief."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import StrEnum
from itertools import zip_longest
from typing import NamedTuple

from branchline.domain.calls.events import utc_time
from branchline.domain.calls.graph import ENDINGS
from branchline.domain.calls.timeline.briefs import Brief, Given, brief_of, error_in, given_in
from branchline.domain.calls.timeline.headers import MODEL, RETRIES, Header, moment_of, replaced_by
from branchline.domain.calls.timeline.layout import Entry, Layout, RowKind
from branchline.domain.execution.model_usage import Usage, usage_in
from branchline.domain.execution.reports import Fate, ModuleStatus, RerunCause
from branchline.domain.history.events import Event, EventType
from branchline.domain.json_values import Json

MOST_SPANS = 40
_STARTS = (EventType.MODULE_STARTED, EventType.INTERACTION_REQUESTED)
_CONTAINERS = (RowKind.GROUP, RowKind.FAN_OUT)
_MILLISECOND = timedelta(milliseconds=1)


class SpanKind(StrEnum):
    WORK = "WORK"
    WAIT = "WAIT"
    BACKOFF = "BACKOFF"


@dataclass(frozen=True)
class Span:
    kind: SpanKind
    status: ModuleStatus
    sequence: int
    started_at: datetime
    ended_at: datetime | None
    error: str | None = None


@dataclass(frozen=True)
class Row:
    offset: int
    sequence: int
    first_sequence: int
    end_sequence: int | None
    name: str
    step_id: str | None
    tokens: tuple[int, ...]
    rounds: tuple[int, ...]
    kind: RowKind
    depth: int
    parent_sequence: int | None
    rows_inside: int
    status: ModuleStatus
    fate: Fate | None
    cause: RerunCause | None
    is_effect: bool
    child_id: str | None
    attempts: int
    spans: list[Span]
    started_at: datetime
    ended_at: datetime | None
    is_start_inferred: bool
    saved_ms: float | None
    usage: Usage | None
    brief: Brief
    awaits_replay: bool = False
    """Its arguments were left out, since working them out would take long."""

    @property
    def duration_ms(self) -> float | None:
        if self.ended_at is None:
            return None
        return max((self.ended_at - self.started_at) / _MILLISECOND, 0)


class Standpoint(NamedTuple):
    """From where a lineage is seen."""

    layout: Layout
    sequence: int
    base: int
    """How many events the branch inherits."""
    is_head: bool
    has_ended: bool
    can_reuse: bool

    def status(self, entry: Entry) -> ModuleStatus:
        last = entry.as_of(self.sequence)[-1]
        if last.type in ENDINGS and not (last.flags & RETRIES and self.layout.executed):
            return ENDINGS[last.type]
        if last.type is EventType.INTERACTION_RESPONSE and entry.kind is RowKind.QUESTION:
            return ModuleStatus.COMPLETED
        if self._is_cut_off(entry, last):
            return ModuleStatus.FAILED if last.flags & RETRIES else ModuleStatus.ABORTED
        if last.type is EventType.INTERACTION_REQUESTED:
            return ModuleStatus.AWAITING_INPUT
        return ModuleStatus.RUNNING if last.type in _STARTS else ModuleStatus.READY

    def failures(self) -> list[Entry]:
        """The rows that stand failed, earliest failure first. A group fails for what is in it."""
        failed = self.layout.ever_failed(self.sequence)
        failed = [one for one in failed if self.status(one) is ModuleStatus.FAILED]
        around = {one.parent for one in failed}
        failed = [one for one in failed if one not in around]
        return sorted(failed, key=lambda one: one.as_of(self.sequence)[-1].sequence)

    def _is_cut_off(self, entry: Entry, last: Header) -> bool:
        if not self.layout.executed:
            return False
        # A branch takes over its parent's open groups and questions, but never a handler's call.
        is_call = entry.kind is RowKind.CALL and last.type is EventType.MODULE_STARTED
        end = self.sequence + self.is_head
        return self.has_ended or (is_call and self.layout.is_cut(last.sequence, end))


def sequences_for(entry: Entry, at: int) -> list[int]:
    """The events that `row_of` needs."""
    headers = entry.as_of(at)
    endings = [one for one in headers[-MOST_SPANS:] if one.type not in _STARTS]
    return [_introduction(headers).sequence, *(one.sequence for one in endings)]


def row_of(
    entry: Entry,
    offset: int,
    seen: Standpoint,
    events: Mapping[int, Event],
    find_input: Callable[[Event], Given | None],
) -> Row:
    """`find_input` is asked for an input that its event does not hold."""
    headers, executed = entry.as_of(seen.sequence), seen.layout.executed
    intro, last, status = _introduction(headers), headers[-1], seen.status(entry)
    start = events[intro.sequence]
    end = None if last.type in _STARTS else events[last.sequence]
    if end and end.type is EventType.INTERACTION_RESPONSE and entry.kind is not RowKind.QUESTION:
        end = None  # an effect has been allowed, and is still to be made
    start_data, end_data = _data(start), _data(end)
    spans = _spans(entry, headers[-MOST_SPANS:], status, events, executed)
    is_open = status in (ModuleStatus.RUNNING, ModuleStatus.AWAITING_INPUT, ModuleStatus.READY)
    began, ended = map(moment_of, seen.layout.extent(entry, seen.sequence))
    if began > headers[0].moment and not entry.inferred:
        spans = [replace(spans[-1], started_at=began, ended_at=ended)]
    usage = None
    for one in headers[-MOST_SPANS:]:
        if one.type in ENDINGS and (used := usage_in(events[one.sequence].data, executed=executed)):
            usage = used.plus(usage)
    child_id = (end_data.get("childId") or start_data.get("childId")) if executed else None
    kind = RowKind.CHILD if child_id else entry.kind
    if kind is RowKind.CALL and (usage or last.flags & MODEL):
        kind = RowKind.MODEL
    given = given_in(start, executed=executed) or find_input(start)
    seconds: Json = end_data.get("seconds") if "reusedFrom" in end_data else None
    around = entry.parent.as_of(seen.sequence) if entry.parent else None
    fate = _fate(seen, entry, end_data, is_open)
    return Row(
        offset=offset,
        sequence=intro.sequence,
        first_sequence=entry.first,
        end_sequence=end.sequence if end and not is_open else None,
        name=intro.name or "",
        step_id=intro.step,
        tokens=intro.tokens,
        rounds=intro.rounds,
        kind=kind,
        depth=entry.depth,
        parent_sequence=_introduction(around).sequence if around else None,
        rows_inside=entry.count_inside(seen.sequence),
        status=status,
        fate=fate,
        cause=_cause(seen, start) if fate is Fate.RERUN and executed else None,
        is_effect=executed and _is_effect(start_data),
        child_id=child_id,
        attempts=sum(one.type is EventType.MODULE_STARTED for one in headers),
        spans=spans,
        started_at=began,
        ended_at=None if is_open else ended,
        is_start_inferred=entry.inferred is not None,
        saved_ms=seconds * 1000 if type(seconds) in (int, float) and 0 <= seconds < 1e12 else None,
        usage=usage,
        brief=brief_of(start, end, given, executed=executed),
    )


def _introduction(headers: list[Header]) -> Header:
    """The event that last started it, or else gave its result."""
    return next((one for one in reversed(headers) if one.type in _STARTS), headers[0])


def _data(event: Event | None) -> dict[str, Json]:
    return event.data if event and isinstance(event.data, dict) else {}


def _is_effect(start: dict[str, Json]) -> bool:
    call = start.get("call")
    return "confirms" in start or (isinstance(call, dict) and call.get("effect") is True)


def _fate(seen: Standpoint, entry: Entry, ending: dict[str, Json], is_open: bool) -> Fate | None:
    last = entry.as_of(seen.sequence)[-1]
    if last.sequence <= seen.base:
        return None if is_open or last.type in _STARTS else Fate.KEPT
    if entry.is_injected or (seen.layout.executed and ending.get("injected")):
        return Fate.INJECTED
    if "reusedFrom" in ending and last.takes is not None:
        return Fate.REUSED
    return Fate.RERUN if seen.can_reuse else None


def _cause(seen: Standpoint, start: Event) -> RerunCause | None:
    cause = start.data.get("cause")
    if start.sequence <= seen.base or cause not in list(RerunCause):
        return None
    # It seemed to take the place of a result that the branch then had a use for as well.
    taken_at = seen.layout.taken.get(replaced_by(start) or "", 0)
    is_new = seen.base < taken_at <= seen.sequence and cause not in ("TARGET", "ALL")
    return RerunCause.NO_RESULT if is_new else RerunCause(cause)


def _spans(
    entry: Entry,
    headers: list[Header],
    status: ModuleStatus,
    events: Mapping[int, Event],
    executed: bool,
) -> list[Span]:
    if entry.inferred:
        began, ended = map(moment_of, entry.inferred)
        return [Span(SpanKind.WORK, status, entry.first, began, ended)]
    spans: list[Span] = []
    is_work = entry.kind in (RowKind.CALL, RowKind.CHILD, *_CONTAINERS)
    for one, after in zip_longest(headers, headers[1:]):
        if one.type in _STARTS:
            is_wait = one.type is EventType.INTERACTION_REQUESTED or not is_work
            kind = SpanKind.WAIT if is_wait else SpanKind.WORK
            span = Span(kind, status, one.sequence, one.moment, None)
            if after and after.type not in _STARTS:
                outcome = ENDINGS.get(after.type, ModuleStatus.COMPLETED)
                failure = events[after.sequence] if outcome is ModuleStatus.FAILED else None
                error = error_in(failure, executed=executed) if failure else None
                span = replace(span, status=outcome, ended_at=after.moment, error=error)
            elif after or status is ModuleStatus.ABORTED:  # nothing says how long it went on
                span = replace(span, status=ModuleStatus.ABORTED, ended_at=one.moment)
            spans.append(span)
        elif one.type is EventType.MODULE_ERROR and (
            after.type in _STARTS if after else status is ModuleStatus.READY
        ):
            due = after.moment if after else utc_time(_data(events[one.sequence]).get("retryAt"))
            kind = SpanKind.BACKOFF if one.flags & RETRIES or not executed else SpanKind.WAIT
            outcome = ModuleStatus.COMPLETED if after else status
            spans.append(Span(kind, outcome, one.sequence, one.moment, due))
    last = headers[-1]
    return spans or [Span(SpanKind.WORK, status, last.sequence, last.moment, last.moment)]
