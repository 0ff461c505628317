"""Whether a thread's branch waits to be carried on, and who has claimed it.

A claim is a WORKFLOW_RESUMED, recorded only if the branch has not moved since it was read. The
last claim holds. So of all the engines and programs that find a branch waiting, one continues it.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

from branchline import Branch, Client, Conflict, Event, EventType, NewEvent, NotFound, Status
from branchline.application.execution.handlers import running_call
from branchline.domain.json_values import Json
from branchline.integrations.langgraph.mirror import Mirror
from branchline.integrations.langgraph.records import KEY, VERSION, CheckpointRecord
from branchline.integrations.langgraph.threads import Thread

CLAIM = "run"
"""In a claim's record: the engine's run, or null for a program's own invocation."""

REQUESTS = (
    EventType.STATE_EDITED,
    EventType.MODULE_COMPLETED,
    EventType.INTERACTION_RESPONSE,
    EventType.WORKFLOW_RESUMED,
)
"""Made in Branchline, these ask for the branch to go on."""

SECONDS_BETWEEN_LOOKS = 0.05
_SECONDS_OF_SILENCE = 60.0
_FIRST_LOOK = 16
_ENDINGS = (
    EventType.WORKFLOW_COMPLETED,
    EventType.WORKFLOW_FAILED,
    EventType.WORKFLOW_PAUSED,
    EventType.WORKFLOW_CANCELLED,
)
_AFTER_A_STOP = (EventType.INTERACTION_RESPONSE, EventType.WORKFLOW_RESUMED)
_RESTS = (*_ENDINGS, EventType.INTERACTION_REQUESTED)


class Standing(NamedTuple):
    branch: Branch
    request: int | None
    """The sequence of the last fork, edit or answer, if nothing has taken it up."""
    holder: str | None
    """The engine's run, if one made the last claim."""
    has_rested: bool
    """Whether the branch has stopped or asked a question since that."""

    @property
    def is_waiting(self) -> bool:
        return self.request is not None


def own_record(data: Json) -> dict[str, Json] | None:
    """None if the event was made in Branchline."""
    record = data.get(KEY) if isinstance(data, dict) else None
    return record if isinstance(record, dict) else None


def own_event(kind: EventType, data: dict[str, Json] | None = None) -> NewEvent:
    return NewEvent(kind, data={**(data or {}), KEY: {"v": VERSION}})


def standing(client: Client, branch_id: str) -> Standing:
    branch = client.branch(branch_id)
    holder, has_rested = None, False
    types = [EventType.WORKFLOW_RESUMED, *_RESTS]
    for event in client.events(branch, after_sequence=branch.fork_sequence, types=types):
        if event.sequence > branch.head_sequence:
            break
        if CLAIM in (record := own_record(event.data) or {}):
            holder, has_rested = record[CLAIM], False
        elif event.type in _RESTS:
            has_rested = True
    return Standing(branch, _request(client, branch), holder, has_rested)


def claim(client: Client, found: Standing, run_id: str | None) -> int | None:
    """The claim's sequence, or None if the branch has moved on."""
    event = NewEvent(EventType.WORKFLOW_RESUMED, data={KEY: {"v": VERSION, CLAIM: run_id}})
    try:
        [recorded] = client.record(
            found.branch, event, expected_sequence=found.branch.head_sequence
        )
    except Conflict:
        return None
    return recorded.sequence


def is_held(client: Client, found: Standing) -> bool:
    """Whether an engine's run is at work on the branch, or will be once an engine is back."""
    if found.holder is None or found.branch.status in (Status.COMPLETED, Status.CANCELLED):
        return False
    try:
        return not client.workflow(found.holder).status.has_ended
    except NotFound:
        return False


def take_by_hand(thread: Thread, start: CheckpointRecord) -> bool:
    """As a program's own invocation begins: claim what waits, or let the engine finish.

    Returns whether the branch has moved on. A new turn, or a `Command(resume=...)`, costs no read.
    """

    def if_unfinished(mirror: Mirror) -> tuple[str, int] | None:
        line = mirror.current
        return (line.id, line.head) if line.ends_at(start.id) and not line.now.questions else None

    if start.ns or start.due == 0 or not (read := thread.read(if_unfinished, "as it is")):
        return False
    try:
        return _head_once_taken(thread.client, read[0]) != read[1]
    except NotFound:
        return True


def _head_once_taken(client: Client, branch_id: str) -> int:
    head, deadline, call = -1, 0.0, running_call.get(None)
    while True:
        found = standing(client, branch_id)
        if found.branch.head_sequence != head:
            head, deadline = found.branch.head_sequence, time.monotonic() + _SECONDS_OF_SILENCE
        if is_held(client, found) and not (call and call.workflow_id == found.holder):
            if time.monotonic() > deadline:
                raise Conflict(
                    f"An engine is continuing branch {branch_id}, in run {found.holder}. "
                    "Wait for the branch, or cancel it.",
                    retry_after=1,
                )
            time.sleep(SECONDS_BETWEEN_LOOKS)
        elif not (found.is_waiting or _can_go_on(client, found.branch)):
            return head
        elif claimed := claim(client, found, None):
            return claimed


def _can_go_on(client: Client, branch: Branch) -> bool:
    """From a stop. A claim would lift the seal of a branch that is being pruned."""
    if branch.status not in (Status.PAUSED, Status.ERROR):
        return False
    [last] = client.events(branch, after_sequence=branch.head_sequence - 1, limit=1)
    return not (own_record(last.data) or {}).get("sealed")


def newest_first(client: Client, branch: Branch, after: int = 0) -> Iterator[Event]:
    end, count = branch.head_sequence, _FIRST_LOOK
    while end > after:
        start = max(end - count, after)
        yield from reversed([*client.events(branch, after_sequence=start, limit=end - start)])
        end, count = start, count * 4


def top_checkpoint(event: Event) -> dict[str, Json] | None:
    checkpoint = (own_record(event.data) or {}).get("checkpoint")
    return checkpoint if isinstance(checkpoint, dict) and not checkpoint.get("ns") else None


def _request(client: Client, branch: Branch) -> int | None:
    if branch.status is not Status.PROCESSING:
        return None
    request, had_stopped = None, False
    for event in newest_first(client, branch, branch.fork_sequence):
        record = own_record(event.data)
        if record is None and event.type in REQUESTS:
            request = request or event.sequence
            had_stopped |= event.type in _AFTER_A_STOP
        elif event.type in _ENDINGS or (request and event.type is EventType.MODULE_ERROR):
            return request
        elif record and (top_checkpoint(event) or CLAIM in record or record.get("sealed")):
            # An edit to a branch that is at work is left to whoever runs it.
            return request if had_stopped else None
    # The branch is a fork that LangGraph has not gone on with.
    return branch.fork_sequence if request is None else request
