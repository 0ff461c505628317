"""A lineage's calls in outline: enough to compare them, without holding their values."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from hashlib import blake2b

from branchline.domain.calls.events import filed_under, sent_as
from branchline.domain.calls.graph import (
    ENDINGS,
    address_of,
    given_input,
    named_request,
    stated_input_hash,
)
from branchline.domain.calls.messages import lists_in
from branchline.domain.calls.thread_results import is_injection, is_of_thread
from branchline.domain.calls.timeline.briefs import result_of
from branchline.domain.execution.evaluation import canonical, digest
from branchline.domain.execution.model_usage import usage_in
from branchline.domain.execution.reports import ModuleStatus
from branchline.domain.history.events import Event, EventType
from branchline.domain.history.execution_plan import Address
from branchline.domain.json_values import Json, Path, encode

_NOT_CALLS = ("GROUP", "FAN_OUT", "TIMER")
_STARTS = {
    EventType.MODULE_STARTED: ModuleStatus.RUNNING,
    EventType.INTERACTION_REQUESTED: ModuleStatus.AWAITING_INPUT,
}


@dataclass(eq=False, slots=True)
class Outline:
    """A call as its last attempt left it, or a result that stands in for one."""

    address: Address
    sequence: int
    """That of the event that last started it, or else gave its result."""
    status: ModuleStatus = ModuleStatus.RUNNING
    input_hash: str | None = None
    """None if nothing says what it was given."""
    result_hash: str | None = None
    end_sequence: int | None = None
    size: int = 0
    """About how many bytes its values take."""
    saved_seconds: float = 0
    """How long a reused result took at first."""

    def start(self, event: Event, input_hash: str | None) -> None:
        self.sequence, self.status, self.input_hash = (
            event.sequence,
            _STARTS[event.type],
            input_hash,
        )
        self.result_hash = self.end_sequence = None
        self.size = len(encode(event.data))

    def end(self, event: Event, status: ModuleStatus, result: Json) -> None:
        if is_of_thread(event) or usage_in(event.data, executed=False):
            result = _as_said(result)
        self.status, self.result_hash, self.end_sequence = status, _hash(result), event.sequence
        is_reused = isinstance(event.data, dict) and "reusedFrom" in event.data
        seconds = event.data.get("seconds") if is_reused else None
        self.saved_seconds = (
            seconds if isinstance(seconds, int | float) and 0 <= seconds < 1e12 else 0
        )
        self.size += len(encode(event.data))


def outlines(events: Iterable[Event], *, executed: bool) -> list[Outline]:
    """In the order that they first appear."""
    of_modules = (event for event in events if event.module_name is not None)
    return _executed(of_modules) if executed else _recorded(of_modules)


def outlines_across(
    recorded: Iterable[Event], executed: Iterable[Event]
) -> tuple[list[Outline], list[Outline]]:
    """With input hashes that compare: the engine's own also cover keys' order, and classes."""
    plain: dict[str, str] = {}

    def noted(events: Iterable[Event], *, is_executed: bool) -> Iterator[Event]:
        for event in events:
            if not is_executed and event.type is EventType.MODULE_STARTED:
                given = given_input(event)
                plain[digest(given)[0]] = _hash(given)
            elif is_executed and event.module_name and {"inputHash", "input"} <= event.data.keys():
                plain[event.data["inputHash"]] = _hash(event.data["input"])
            yield event

    reported = outlines(noted(recorded, is_executed=False), executed=False)
    made = outlines(noted(executed, is_executed=True), executed=True)
    for one in made:
        one.input_hash = plain.get(one.input_hash or "", one.input_hash)
    unreported = _hash(None)
    for one in reported:
        if one.input_hash == unreported:
            one.input_hash = None
    return reported, made


def gist(error: Json) -> Json:
    """An engine's error, without the ids and times that differ between any two."""
    if isinstance(error, dict) and {"workflowId", "type", "message"} <= error.keys():
        return {"type": error["type"], "message": error["message"]}
    return error


def output_of(end: Event, *, executed: bool) -> Json:
    """A LangGraph node's is what it wrote, without the places in lists that it was written to."""
    if not executed and is_of_thread(end):
        return result_of(end, executed)
    return filed_under("output", end.data, executed=executed)


def _as_said(result: Json) -> Json:
    """With its messages as only what they say: their ids and times differ between any two."""
    for found in list(lists_in(result)):
        said: Json = [
            [one.role, one.name, [[p.kind.value, p.name, p.value, p.is_error] for p in one.parts]]
            for one in found
        ]
        result = _with_at(result, found.path, said)
    return result


def _with_at(value: Json, path: Path, new: Json) -> Json:
    if not path:
        return new
    copy = value.copy()
    copy[path[0]] = _with_at(value[path[0]], path[1:], new)
    return copy


def _executed(events: Iterable[Event]) -> list[Outline]:
    found: dict[Address, Outline] = {}
    hidden: set[Address] = set()
    for event in events:
        address, data = address_of(event), event.data
        if data.get("kind") in _NOT_CALLS:
            hidden.add(address)
        elif event.type in _STARTS:
            hidden.discard(address)
            one = found.setdefault(address, Outline(address, event.sequence))
            one.start(event, data.get("inputHash"))
        elif event.type is EventType.MODULE_SKIPPED and not data.get("error"):
            found.pop(address, None)
        elif event.type in ENDINGS and address not in hidden:
            one = found.setdefault(address, Outline(address, event.sequence))
            if "inputHash" in data:
                one.sequence = event.sequence
            one.input_hash = _input_hash(data) or one.input_hash
            if event.type is not EventType.MODULE_SKIPPED:
                one.end(event, ENDINGS[event.type], gist(data.get("error")) or data.get("output"))
            else:  # it failed, and was not required
                one.end(event, ModuleStatus.FAILED, gist(data["error"]))
    return list(found.values())


def _input_hash(ending: dict[str, Json]) -> str | None:
    """A graph's result has it as the last part of its fingerprint."""
    found: str = ending.get("inputHash") or (ending.get("fingerprint") or "").rpartition(".")[2]
    return None if found in ("", "None") else found


def _recorded(events: Iterable[Event]) -> list[Outline]:
    """Endings find their starts as they do in `graph`."""
    found: list[Outline] = []
    by_request: dict[str, Outline] = {}
    by_place: dict[tuple[Address, str | None], tuple[Outline, str | None]] = {}
    injected: dict[Address, list[Outline]] = {}
    is_thread = False
    for event in events:
        is_thread |= is_of_thread(event)
        is_start = event.type is EventType.MODULE_STARTED
        if not (is_start or event.type in ENDINGS):
            continue
        address, named = address_of(event), named_request(event)
        place = (address, event.step_id)
        last, its_name = (None, None) if sent_as(event.data) else by_place.pop(place, (None, None))
        if (named and its_name) or (last and last.end_sequence):
            last = None
        if is_start:
            if last:
                last.status = ModuleStatus.ABORTED
            found.append(one := Outline(address, event.sequence))
            one.start(event, stated_input_hash(event) or _hash(given_input(event)))
            by_request[named or event.id] = one
            if not sent_as(event.data):
                by_place[place] = one, named
            continue
        ended = by_request.pop(named or "", None) or last
        if ended is None and is_of_thread(event) and injected.get(address):
            ended = injected[address].pop(0)
        if ended is None:
            if event.type is EventType.MODULE_SKIPPED:
                continue
            found.append(ended := Outline(address, event.sequence))
            if is_thread and is_injection(event):
                injected.setdefault(address, []).append(ended)
        ended.end(event, ENDINGS[event.type], _recorded_result(event))
    return found


def _recorded_result(event: Event) -> Json:
    if event.type is EventType.MODULE_ERROR:
        result = filed_under("error", event.data, executed=False)
    else:
        result = output_of(event, executed=False)
    if result is event.data and named_request(event):
        return {key: value for key, value in result.items() if key != "requestId"}
    return result


def _hash(value: Json) -> str:
    return blake2b(canonical(value), digest_size=10).hexdigest()
