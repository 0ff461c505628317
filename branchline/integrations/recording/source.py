"""The run that a replay takes its answers from."""

from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from branchline.client.interface import Client
from branchline.client.values import Branch, Event
from branchline.domain.calls.events import SENT_AS
from branchline.domain.errors import BadInput, NotFound
from branchline.domain.functions.arguments import stored_arguments
from branchline.domain.history.events import EventType, Status
from branchline.domain.json_values import Json
from branchline.integrations.models.requests import API_NAMES, ModelRequest
from branchline.integrations.recording.stored_format import CONTINUES, RECORDING, VERSION

_ENDINGS = (EventType.MODULE_COMPLETED, EventType.MODULE_ERROR, EventType.MODULE_ABORTED)
_MOST_COMPARED = 16


@dataclass(eq=False)
class StoredCall:
    request_id: str
    name: str
    starts: dict[int, dict[str, Json]]
    """The data of its lineage's starts, by sequence."""
    start: Event | None
    """None for a result that a jump injected. That answers its API's next new request."""
    end: Event | None = None
    is_used: bool = False

    @property
    def digest(self) -> str | None:
        return self.start.data["inputHash"] if self.start else None

    @property
    def canonical(self) -> dict[str, Json]:
        assert self.start
        return stored_arguments(self.start.sequence, self.starts.__getitem__)

    @property
    def error(self) -> dict[str, Json] | None:
        """Only one that the same request would meet again."""
        if self.end is None or self.end.type is not EventType.MODULE_ERROR:
            return None
        error = _object(_object(self.end.data).get("error"))
        return error if error.get("lasting") is True else None

    @property
    def is_answered(self) -> bool:
        return bool(self.end and (self.end.type is EventType.MODULE_COMPLETED or self.error))

    @property
    def is_edited(self) -> bool:
        """A fork or a jump gave it its reply."""
        return bool(self.end and not (self.start and self.start.branch_id == self.end.branch_id))

    @property
    def reply(self) -> Json:
        """An injected event may be the reply itself, and a reply of Responses has an `output`."""
        assert self.end
        data = _object(self.end.data)
        is_filed = SENT_AS in data or isinstance(data.get("output"), str | dict)
        return data.get("output") if is_filed else self.end.data


class Source:
    def __init__(self, client: Client, run: str) -> None:
        self.branch = client.branch(run)
        self._own = _calls_of(client, self.branch)
        metadata = _object(client.workflow(self.branch.workflow_id).metadata)
        if not (RECORDING in metadata or any(call.start for call in self._own)):
            raise BadInput(f"{run} was not made by `branchline record`.", field="--from")
        calls: dict[str, StoredCall] = {}
        for lineage in reversed(list(_lineages(client, self.branch, self._own))):
            for call in lineage:
                if call.is_answered or call.request_id not in calls:
                    calls[call.request_id] = call
        self._answers = [call for call in calls.values() if call.is_answered]
        self._unanswered = {call.digest for call in calls.values() if not call.is_answered}
        self._waiting: defaultdict[str, deque[StoredCall]] = defaultdict(deque)
        for call in self._answers:
            self._waiting[call.digest or call.name].append(call)

    def take(self, request: ModelRequest) -> StoredCall | None:
        """The nth of several equal requests gets the nth answer."""
        waiting = self._waiting.get(request.digest) or self._waiting.get(request.name)
        call = waiting[0] if waiting else None
        if conversation := conversation_of(request.body):
            # The provider holds the rest of the prompt, which is the same only if all before was.
            turns = self._conversations[conversation]
            if not (turns and turns.popleft() is call):
                turns.clear()
                call = None if call and call.start else call
        if waiting and call:
            waiting.popleft().is_used = True
        return call

    @cached_property
    def _conversations(self) -> defaultdict[str | None, deque[StoredCall]]:
        found: defaultdict[str | None, deque[StoredCall]] = defaultdict(deque)
        for call in self._answers:
            if call.start:
                found[conversation_of(call.canonical.get("body"))].append(call)
        return found

    def is_out_of_turn(self, request: ModelRequest) -> bool:
        """For one that `take` has turned down."""
        return bool(self._waiting.get(request.digest))

    def has_failed(self, request: ModelRequest) -> bool:
        return request.digest in self._unanswered

    def has_answered(self, request: ModelRequest) -> bool:
        return request.digest in self._waiting

    def unused(self) -> Iterator[StoredCall]:
        return (call for call in self._answers if not call.is_used)

    def likely_meant(self, request: ModelRequest) -> list[StoredCall]:
        """The calls that a changed request may stand for."""
        alike = (call for call in self.unused() if call.start and call.name == request.name)
        return list(islice(alike, _MOST_COMPARED))

    def shared_calls(self) -> list[StoredCall]:
        """The first calls of the lineage, as far as the command has made all of them again."""
        count, last = 0, 0
        for index, call in enumerate(self._own):
            if not (call.start and call.end) or (call.is_answered and not call.is_used):
                break
            last = max(last, call.end.sequence)
            following = self._own[index + 1] if index + 1 < len(self._own) else None
            first = (following.start or following.end) if following else None
            if first is None or first.sequence > last:
                count = index + 1
        return self._own[:count]


def conversation_of(body: Json) -> str | None:
    """Responses can add to a conversation that the provider keeps."""
    named = _object(body).get("conversation")
    named = named.get("id") if isinstance(named, dict) else named
    return named if isinstance(named, str) else None


def _lineages(client: Client, branch: Branch, own: list[StoredCall]) -> Iterator[list[StoredCall]]:
    """An edit cuts off the calls after it, and so does a run that stops early. They still count."""
    seen = {branch.id}
    with suppress(NotFound):  # it may have been deleted since
        while True:
            yield own
            earlier = _earlier(branch, own)
            if not isinstance(earlier, str) or earlier in seen:
                return
            seen.add(earlier)
            branch = client.branch(earlier)
            own = _calls_of(client, branch)


def _earlier(branch: Branch, calls: list[StoredCall]) -> Json:
    if RECORDING in (metadata := _object(branch.metadata)):
        return None if branch.status is Status.COMPLETED else metadata.get("from")
    if calls and (first := calls[0].start) and first.branch_id == branch.id:
        return first.data.get(CONTINUES)
    is_edit = any(call.start and call.end and call.end.branch_id == branch.id for call in calls)
    # The parent is the branch that recorded the last kept event, which may be an older one.
    return metadata.get("from", branch.parent_branch_id) if is_edit else None


def _calls_of(client: Client, branch: Branch) -> list[StoredCall]:
    if branch.definition_id:
        problem = f"{branch.id} was run by the engine. Use `branchline rerun` for it."
        raise BadInput(problem, field="--from")
    calls: dict[str, StoredCall] = {}
    starts: dict[int, dict[str, Json]] = {}
    for event in client.events(branch, types=[EventType.MODULE_STARTED, *_ENDINGS]):
        data, name = _object(event.data), event.module_name or ""
        if event.type is EventType.MODULE_STARTED:
            if RECORDING in data:
                _check(event)
                starts[event.sequence] = data
                calls[data["requestId"]] = StoredCall(data["requestId"], name, starts, event)
        elif isinstance(named := data.get("requestId"), str) and named in calls:
            calls[named].end = event
        elif name in API_NAMES and event.type is EventType.MODULE_COMPLETED:
            running = (one for one in reversed(calls.values()) if one.name == name and not one.end)
            call = next(running, None) or StoredCall(event.id, name, starts, None)
            call.end, calls[call.request_id] = event, call
    return list(calls.values())


def _check(start: Event) -> None:
    where = f"Event {start.sequence} of {start.branch_id}"
    if start.data[RECORDING] != VERSION:
        raise BadInput(f"{where} was recorded by a later Branchline. Upgrade.", field="--from")
    if not all(isinstance(start.data.get(key), str) for key in ("requestId", "inputHash")):
        raise BadInput(f"{where} lacks its `requestId` or `inputHash`.", field="--from")


def _object(value: Json) -> dict[str, Json]:
    return value if isinstance(value, dict) else {}
