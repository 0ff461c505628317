"""What a timeline needs of each event to place it, without any of the event's values.

Headers are stored with each checkpoint, so no reader has to go through a long run's events.
"""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from zlib import crc32

from msgspec import Struct

from branchline.domain.calls.events import SENT_AS, THREAD_RECORD
from branchline.domain.calls.graph import numbers_in, time_of
from branchline.domain.calls.messages import ASSISTANT, lists_in
from branchline.domain.definitions.graph import Kind
from branchline.domain.execution.model_usage import USAGE, usage_in
from branchline.domain.history.events import Event, EventType
from branchline.domain.ids import IdKind, sequence_of
from branchline.domain.json_values import Json, encode

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_EVENT_ID_LENGTH = len(IdKind.EVENT) + 36
_VALUES_SEARCHED = 8
_STOPS = (EventType.WORKFLOW_PAUSED, EventType.WORKFLOW_FAILED, EventType.WORKFLOW_COMPLETED)

# The bits of `flags`. An `IntFlag` would cost more than all the rest of a header's work.
CALL_EVENT, MODEL, ERROR, RETRIES, CONFIRMS, THREAD, CHECKPOINT, IN_SUBGRAPH = (
    1 << bit for bit in range(8)
)


class Header(Struct, array_like=True, omit_defaults=True, gc=False):
    """Stored: a change to its fields or their meaning needs another `Table.HEADERS`."""

    sequence: int
    type: EventType
    time: int
    """In microseconds since 1970."""
    name: str | None = None
    rounds: tuple[int, ...] = ()
    flags: int = 0
    request: int | str | None = None
    """The request or question that it names. An event's id is given as its sequence."""
    step: str | None = None
    tokens: tuple[int, ...] = ()
    parent: int | str | None = None
    kind: str | None = None
    input_mark: int | None = None
    """On a recorded start, a checksum by which a retry is known."""
    takes: int | str | None = None
    """What the `insteadOf` of another call would say to name this one."""

    @property
    def moment(self) -> datetime:
        return moment_of(self.time)


def moment_of(time: int) -> datetime:
    return _EPOCH + time * _MICROSECOND


def headers_of(events: Iterable[Event]) -> list[Header]:
    return [header for event in events if (header := _header(event))]


def is_reused_answer(data: dict[str, Json]) -> bool:
    """A function's task would have its `code`, and a graph's module its `fingerprint`."""
    if "reusedFrom" not in data or "code" in data or "fingerprint" in data:
        return False
    return isinstance(data.get("input"), dict) and "prompt" in data["input"]


def replaced_by(start: Event) -> int | str | None:
    """The `takes` of the source's call that this one seemed to stand in place of."""
    other = start.data.get("insteadOf")
    if isinstance(other, list):
        return "/".join(map(str, (start.module_name, *other)))
    return _reference(other)


def _header(event: Event) -> Header | None:
    data = event.data if isinstance(event.data, dict) else {}
    kind, flags = event.type, _thread_flags(data[THREAD_RECORD]) if THREAD_RECORD in data else 0
    if kind is EventType.MODULE_PROGRESS and not flags:
        return None
    is_question = event.closes or kind is EventType.INTERACTION_REQUESTED
    if event.module_name is None and not (flags or is_question or kind in _STOPS):
        return None
    if SENT_AS in data:
        flags |= CALL_EVENT
    header = Header(
        event.sequence, kind, (time_of(event) - _EPOCH) // _MICROSECOND, event.module_name
    )
    if "rounds" in data:
        header.rounds = numbers_in(event, "rounds")
    if "tokens" in data:
        header.tokens = numbers_in(event, "tokens")
    header.step = event.step_id
    header.request = _reference(event.closes or data.get("requestId"))
    header.parent = _reference(data.get("parentRequestId"))
    if isinstance(data.get("kind"), str):
        header.kind = data["kind"][:16]
    elif is_reused_answer(data):
        header.kind = Kind.ASK.value
    if kind is EventType.MODULE_STARTED:
        if flags & CALL_EVENT or "inputHash" not in data:
            header.input_mark = crc32(encode(data.get("inputHash") or data.get("input")))
    elif kind is EventType.MODULE_COMPLETED:
        flags |= MODEL if _is_from_model(data) else 0
    else:
        flags |= ERROR if data.get("error") else 0
        flags |= RETRIES if "retryAt" in data else 0
        flags |= CONFIRMS if "confirms" in data else 0
    if "reusedFrom" in data or "cause" in data:
        header.takes = _takes(event.module_name, data)
    header.flags = flags
    return header


def _is_from_model(data: dict[str, Json]) -> bool:
    """Writers pay for this, so a reply is looked for only near the top."""
    result = data.get("output", data)
    if (USAGE in data or (type(result) is dict and USAGE in result)) and usage_in(
        data, executed=False
    ):
        return True
    found = next(lists_in(result, _VALUES_SEARCHED), None) if type(result) in (dict, list) else None
    last = next(found.backwards(), None) if found else None
    return last is not None and last.role == ASSISTANT


def _takes(name: str | None, data: dict[str, Json]) -> int | str | None:
    if "fingerprint" in data or not isinstance(data.get("inputHash"), str):
        return _reference(data.get("reusedFrom"))
    return f"{name}/{data['inputHash']}/{data.get('occurrence', 1)}"[:400]


def _thread_flags(record: Json) -> int:
    checkpoint = record.get("checkpoint") if isinstance(record, dict) else None
    if not isinstance(checkpoint, dict):
        return THREAD
    return THREAD | CHECKPOINT | (IN_SUBGRAPH if checkpoint.get("ns") else 0)


def _reference(request: Json) -> int | str | None:
    if not request or not isinstance(request, str):
        return None
    if len(request) == _EVENT_ID_LENGTH and request.startswith(IdKind.EVENT):
        try:
            return sequence_of(request)
        except ValueError:  # an outside engine's own id
            pass
    return request
