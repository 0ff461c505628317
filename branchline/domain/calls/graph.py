"""Calls, read from the events that start and end them, whichever engine recorded those."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TypeAlias

from branchline.domain.calls.events import filed_under, sent_as, utc_time
from branchline.domain.execution.model_usage import Usage, usage_in
from branchline.domain.execution.reports import ModuleStatus
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Event, EventType
from branchline.domain.history.execution_plan import Address
from branchline.domain.json_values import Json

Term: TypeAlias = tuple[Json, ...]
"""Something that events are looked up by."""

ENDINGS = {
    EventType.MODULE_COMPLETED: ModuleStatus.COMPLETED,
    EventType.MODULE_ERROR: ModuleStatus.FAILED,
    EventType.MODULE_ABORTED: ModuleStatus.ABORTED,
    EventType.MODULE_SKIPPED: ModuleStatus.SKIPPED,
}
_OMITTED = frozenset(("attempt", "inputEdits"))
_LARGEST_INT = 2**31 - 1


@dataclass(frozen=True)
class Call:
    request_id: str
    module_name: str
    step_id: str | None
    parent_request_id: str | None
    status: ModuleStatus
    attempt: int | None
    tokens: tuple[int, ...]
    rounds: tuple[int, ...]
    input: Json
    input_omitted: bool
    output: Json
    error: Json
    start_sequence: int
    end_sequence: int | None
    started_at: datetime
    ended_at: datetime | None
    usage: Usage | None

    @property
    def duration_ms(self) -> float | None:
        if self.ended_at is None:
            return None
        return (self.ended_at - self.started_at) / timedelta(milliseconds=1)


def starts(module_name: str | None = None, parent_request_id: str | None = None) -> Term:
    return ("starts", module_name, parent_request_id)


def start_of(request_id: str) -> Term:
    return ("start", request_id)


def ending_of(request_id: str) -> Term:
    return ("ending", request_id)


def place_of(event: Event) -> Term:
    """The starts and endings of one module in one arm and round."""
    tokens, rounds = numbers_in(event, "tokens"), numbers_in(event, "rounds")
    return ("place", event.module_name, event.step_id, tokens, rounds)


def terms_of(event: Event, *, executed: bool) -> set[Term]:
    if event.module_name is None:
        return set()
    if _is_start(event, executed):
        parents = (None, _text(event, "parentRequestId"))
        terms = {starts(name, parent) for name in (None, event.module_name) for parent in parents}
        terms.add(start_of(request_of(event)))
    elif event.type in ENDINGS:
        named = named_request(event)
        terms = {ending_of(named)} if named else set()
    else:
        return set()
    # Call events always name their request, and many of one operation may be under way at once.
    return terms if sent_as(event.data) else terms | {place_of(event)}


def address_of(event: Event) -> Address:
    return Address(
        event.module_name or "", numbers_in(event, "tokens"), numbers_in(event, "rounds")
    )


def named_request(event: Event) -> str | None:
    return _text(event, "requestId")


def request_of(start: Event) -> str:
    return named_request(start) or start.id


def call_of(
    branch: Branch, start: Event, named: Event | None, following: Event | None, *, asking: bool
) -> Call:
    """`named` is the ending that names the call, and `following` the next event in its place."""
    executed = branch.is_executed
    end, status = _end(branch, start, named, following)
    data = start.data if isinstance(start.data, dict) else {}
    attempt = data.get("attempt")

    def result(name: str, given_by: ModuleStatus) -> Json:
        return (
            filed_under(name, end.data, executed=executed) if end and status is given_by else None
        )

    return Call(
        request_id=request_of(start),
        module_name=start.module_name or "",
        step_id=start.step_id,
        parent_request_id=_text(start, "parentRequestId"),
        status=status or (ModuleStatus.AWAITING_INPUT if asking else ModuleStatus.RUNNING),
        attempt=attempt if _is_count(attempt) else None,
        tokens=numbers_in(start, "tokens"),
        rounds=numbers_in(start, "rounds"),
        input=given_input(start),
        input_omitted=has_input_edits(start)
        or (executed and "input" not in data and not _OMITTED.isdisjoint(data)),
        output=result("output", ModuleStatus.COMPLETED),
        error=result("error", ModuleStatus.FAILED),
        start_sequence=start.sequence,
        end_sequence=end.sequence if end else None,
        started_at=time_of(start),
        ended_at=time_of(end) if end else None,
        usage=usage_in(end.data, executed=executed) if end else None,
    )


def _end(
    branch: Branch, start: Event, named: Event | None, following: Event | None
) -> tuple[Event | None, ModuleStatus | None]:
    if named:
        return named, ENDINGS[named.type]
    if branch.is_executed:
        # A branch takes over its parent's open groups and questions, but never a handler's call.
        left_behind = "attempt" in start.data and start.branch_id != branch.id
        is_over = following or left_behind or branch.progress.status.has_ended
        return None, ModuleStatus.ABORTED if is_over else None
    if following is None or sent_as(start.data):
        return None, None
    if named_request(start) and named_request(following):
        return None, None
    if following.type in ENDINGS:
        return following, ENDINGS[following.type]
    return None, ModuleStatus.ABORTED


def _is_start(event: Event, executed: bool) -> bool:
    # The engine's question is a module of its own. Another's may be asked in the middle of a call.
    if executed and event.type is EventType.INTERACTION_REQUESTED:
        return "confirms" not in event.data
    is_timer = executed and event.data.get("kind") == "TIMER"
    return event.type is EventType.MODULE_STARTED and not is_timer


def has_input_edits(start: Event) -> bool:
    """Whether it is a call event that stores its input as edits, as `branchline record` does."""
    is_request = start.type is EventType.MODULE_STARTED and sent_as(start.data) is not None
    return is_request and "input" not in start.data and "inputEdits" in start.data


def stated_input_hash(start: Event) -> str | None:
    """Such an event says what its input hashes to, and so do the others of its run."""
    return _text(start, "inputHash") if sent_as(start.data) else None


def given_input(start: Event) -> Json:
    """As far as the event itself holds it."""
    data = start.data if isinstance(start.data, dict) else {}
    if start.type is EventType.INTERACTION_REQUESTED and "confirms" not in data:
        return {key: data[key] for key in ("prompt", "options") if key in data} or data
    return data.get("input", data.get("items"))


def time_of(event: Event) -> datetime:
    return (utc_time(_text(event, "timestamp")) if sent_as(event.data) else None) or event.timestamp


def _text(event: Event, key: str) -> str | None:
    value = event.data.get(key) if isinstance(event.data, dict) else None
    return value if isinstance(value, str) and value else None


def numbers_in(event: Event, key: str) -> tuple[int, ...]:
    value = event.data.get(key) if isinstance(event.data, dict) else None
    return tuple(value) if isinstance(value, list) and all(map(_is_count, value)) else ()


def _is_count(value: Json) -> bool:
    return type(value) is int and 0 <= value <= _LARGEST_INT
