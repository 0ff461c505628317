"""The five events by which an outside engine reports its calls, and how each is stored."""

from datetime import UTC, datetime
from enum import StrEnum
from typing import Protocol

from msgspec import Struct

from branchline.domain.errors import BadInput, quoted
from branchline.domain.execution.model_usage import USAGE, read_usage, usage_within
from branchline.domain.history.events import EventType
from branchline.domain.json_values import Json, checked, checked_text

SENT_AS = "_call"
"""The key of a stored event's data that holds the type it was sent with."""
THREAD_RECORD = "_langgraph"
"""That of a LangGraph saver's own bookkeeping, which is no part of an output or an error."""


class CallEventType(StrEnum):
    REQUESTED = "call.requested"
    RESPONDED = "call.responded"
    ERROR = "call.error"
    ABORTED = "call.aborted"
    COMPLETED = "call.completed"


STORED_AS = {
    CallEventType.REQUESTED: EventType.MODULE_STARTED,
    CallEventType.RESPONDED: EventType.MODULE_COMPLETED,
    CallEventType.ERROR: EventType.MODULE_ERROR,
    CallEventType.ABORTED: EventType.MODULE_ABORTED,
    CallEventType.COMPLETED: EventType.MODULE_COMPLETED,
}
_BY_NAME = {kind.value: kind for kind in CallEventType}
_BELONGS_TO = {
    "operationId": CallEventType.REQUESTED,
    "parentRequestId": CallEventType.REQUESTED,
    "input": CallEventType.REQUESTED,
    "output": CallEventType.RESPONDED,
    "error": CallEventType.ERROR,
}


class CallEventInput(Protocol):
    """A call event as a caller gives it, not yet checked."""

    @property
    def type(self) -> object: ...
    @property
    def request_id(self) -> object: ...
    @property
    def operation_id(self) -> object: ...
    @property
    def parent_request_id(self) -> object: ...
    @property
    def input(self) -> object: ...
    @property
    def output(self) -> object: ...
    @property
    def error(self) -> object: ...
    @property
    def timestamp(self) -> object: ...
    @property
    def usage(self) -> object: ...


class CallEvent(Struct, frozen=True):
    type: CallEventType
    request_id: str
    operation_id: str | None
    data: dict[str, Json]
    """What is stored of it, in the shape of the engine's own events."""

    @property
    def awaited(self) -> str | None:
        """The request that has to be stored before this event can be."""
        is_request = self.type is CallEventType.REQUESTED
        return self.data.get("parentRequestId") if is_request else self.request_id


def checked_call_event(given: CallEventInput, max_depth: int) -> CallEvent:
    kind, request_id = _type(given.type), _name(given.request_id, "requestId")
    parent = given.parent_request_id
    # The event's data, which holds these values, is itself one level.
    parts = {
        "operationId": given.operation_id,
        "parentRequestId": None if parent is None else _name(parent, "parentRequestId"),
        "input": checked(given.input, "input", max_depth - 1),
        "output": checked(given.output, "output", max_depth - 1),
        "error": checked(given.error, "error", max_depth - 1),
    }
    data: dict[str, Json] = {SENT_AS: kind.value, "requestId": request_id}
    for field, value in parts.items():
        if value is not None:
            if _BELONGS_TO[field] is not kind:
                raise BadInput(f"Only {_BELONGS_TO[field]} has this, not {kind}.", field=field)
            data[field] = value
    if given.usage is not None:
        data |= _usage(kind, checked(given.usage, USAGE, max_depth))
    if given.timestamp is not None:
        data["timestamp"] = _time(given.timestamp)
    if kind is not CallEventType.REQUESTED:
        return CallEvent(kind, request_id, None, data)
    return CallEvent(kind, request_id, _name(data.pop("operationId", None), "operationId"), data)


def sent_as(data: Json) -> CallEventType | None:
    """The type of call event that a stored event came as, if it came as one."""
    name = data.get(SENT_AS) if isinstance(data, dict) else None
    return _BY_NAME.get(name) if isinstance(name, str) else None


def filed_under(name: str, data: Json, *, executed: bool) -> Json:
    """An ending's output or error. The data of an event from `recordEvents` is just that."""
    if executed or sent_as(data):
        return data.get(name)
    if isinstance(data, dict) and THREAD_RECORD in data:
        rest = {key: value for key, value in data.items() if key != THREAD_RECORD}
        return rest.get(name, rest or None)
    return data


def _type(name: object) -> CallEventType:
    for kind in CallEventType:
        if kind == name:
            return kind
    raise BadInput(
        f"{quoted(name)} is not a call event. Use one of {', '.join(CallEventType)}.", field="type"
    )


def _name(value: object, field: str) -> str:
    if not (text := checked_text(value, field)):
        raise BadInput("Expected text that is not empty.", field=field)
    return text


def _usage(kind: CallEventType, given: Json) -> dict[str, Json]:
    if kind in (CallEventType.REQUESTED, CallEventType.COMPLETED):
        problem = f"Send this with the call's response, error or abort, not with {kind}."
        raise BadInput(problem, field=USAGE)
    if usage := usage_within(given) or read_usage(given):
        return usage.as_data
    counts = given.get(USAGE, given) if isinstance(given, dict) else None
    if isinstance(counts, dict) and _are_all_zero(counts):
        return {}
    raise BadInput(
        'Expected counts of tokens, as in {"inputTokens": 12, "outputTokens": 3}, '
        "or an OpenAI or Anthropic reply or its `usage`.",
        field=USAGE,
    )


def _are_all_zero(usage: dict[str, Json]) -> bool:
    """As a reply from a cache may have them."""
    return {repr(count) for count in usage.values() if isinstance(count, int | float)} == {"0"}


def _time(value: object) -> str:
    moment = utc_time(value)
    if moment is None:
        raise BadInput(f"{quoted(value)} is not an ISO 8601 time.", field="timestamp")
    return moment.isoformat()


def utc_time(value: object) -> datetime | None:
    """Read a time, or its ISO 8601 text. One without a zone is taken as UTC."""
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
        if not isinstance(moment, datetime):
            return None
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
