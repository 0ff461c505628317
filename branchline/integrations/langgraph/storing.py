"""Between a thread's mirror and its workflow: reading what is new, and sending what is planned."""

from collections.abc import Iterable, Sequence

from branchline import Branch, Client, Event, NotFound, RuleViolation, Workflow
from branchline.domain.errors import quoted
from branchline.domain.history.events import Draft
from branchline.domain.json_values import encode
from branchline.integrations.langgraph.mirror import Incomplete, Line, Mirror, Moment
from branchline.integrations.langgraph.planning import Batch
from branchline.integrations.langgraph.records import KEY, THREAD_METADATA, record_in
from branchline.integrations.langgraph.values import Value

EVENTS_A_COMMIT = 1000
_FIRST_LOOK = 12


class Stale(Exception):
    """The mirror has events that the store no longer does."""


def workflow_of(client: Client, thread_id: str) -> Workflow | None:
    try:
        return client.workflow(key=thread_id)
    except NotFound:
        return None


def is_thread(client: Client, workflow: Workflow) -> bool:
    """A user may start a thread's workflow, to give it a title, if they record nothing."""
    if workflow.key is None:
        return False
    if isinstance(workflow.metadata, dict) and "langgraph" in workflow.metadata:
        return True
    first = next(client.branches(workflow))
    return first.definition_id is None and all(
        isinstance(event.data, dict) and KEY in event.data
        for event in client.events(first, limit=1)
    )


def thread_workflow(client: Client, thread_id: str) -> Workflow | None:
    if (workflow := workflow_of(client, thread_id)) and not is_thread(client, workflow):
        raise RuleViolation(
            f"Workflow {workflow.id} has the key {quoted(thread_id)}, and is no LangGraph thread. "
            "Give the thread another id.",
            field="thread_id",
            rule="not-a-thread",
        )
    return workflow


def start(client: Client, thread_id: str) -> Mirror:
    workflow = client.start(thread_id, key=thread_id, metadata=THREAD_METADATA)
    return Mirror(workflow.id, Line(workflow.current_branch_id), is_whole=True)


def read_end(client: Client, workflow_id: str) -> Mirror:
    """The current branch from its last checkpoint but one, which is all that a run needs."""
    branch, count = client.branch(workflow_id), _FIRST_LOOK
    while True:
        after = max(branch.head_sequence - count, branch.fork_sequence)
        events = list(client.events(branch, after_sequence=after))
        places = [index for index, event in enumerate(events) if _has_top_checkpoint(event)]
        if after == 0:
            mirror = Mirror(workflow_id, Line(branch.id), is_whole=False)
            break
        if len(places) >= 2:
            first, *events = events[places[-2] :]
            state = client.state(branch, at_sequence=first.sequence)
            moment = Moment({key: Value(value) for key, value in state.items()})
            line = Line(branch.id, first.sequence - 1, moments=[moment])
            mirror = Mirror(workflow_id, line, is_whole=False)
            mirror.fold(line, _draft(first), record_in(first.data), is_in_state=True)
            mirror.size += 2 * len(encode(state))
            break
        if after == branch.fork_sequence:
            raise Incomplete
        count *= 8
    _fold(mirror, mirror.current, events)
    return mirror


def read_whole(client: Client, workflow_id: str) -> Mirror:
    mirror = Mirror(workflow_id, Line(""), is_whole=True)
    mirror.lines.clear()
    read_branches(client, mirror)
    return mirror


def read_branches(client: Client, mirror: Mirror) -> None:
    current_id = client.branch(mirror.workflow_id).id
    branches = list(client.branches(mirror.workflow_id))
    lines = {line.id: line for line in mirror.lines}
    if not {*lines, current_id} <= {branch.id for branch in branches}:
        raise Stale
    # An import keeps branches' times, so the oldest need not have been listed first.
    for branch in sorted(branches, key=lambda one: one.fork_sequence):
        if branch.id not in lines:
            parent = lines.get(branch.parent_branch_id or "")
            if parent and parent.head < branch.fork_sequence:
                _fold(mirror, parent, client.events(parent.id, after_sequence=parent.head))
            lines[branch.id] = (
                parent.fork(branch.id, branch.fork_sequence) if parent else Line(branch.id)
            )
            mirror.lines.append(lines[branch.id])
        _read_new(client, mirror, lines[branch.id], branch)
    mirror.current = lines[current_id]


def read_current(client: Client, mirror: Mirror) -> None:
    branch = client.branch(mirror.workflow_id)
    if line := mirror.line(branch.id):
        _read_new(client, mirror, line, branch)
        mirror.current = line
    elif mirror.is_whole:
        read_branches(client, mirror)
    else:
        raise Stale


def send(client: Client, batches: Sequence[Batch], current: Line | None) -> bool:
    """Raises Conflict if a branch has moved on. Returns whether a new branch was made current."""
    has_switched = False
    for line, head, events, reason in batches:
        for first in range(0, len(events), EVENTS_A_COMMIT):
            part = events[first : first + EVENTS_A_COMMIT]
            if line.id or line.parent is None:
                client.record(line.id, *part, expected_sequence=head + first)
            else:
                has_switched |= line is current
                line.id = client.fork(
                    line.parent.id,
                    at_sequence=head,
                    inject=part,
                    reason=reason,
                    make_current=line is current,
                ).id
    return has_switched


def _read_new(client: Client, mirror: Mirror, line: Line, branch: Branch) -> None:
    if branch.head_sequence < line.head:
        raise Stale
    if branch.head_sequence > line.head:
        _fold(mirror, line, client.events(branch, after_sequence=line.head))


def _fold(mirror: Mirror, line: Line, events: Iterable[Event]) -> None:
    for event in events:
        mirror.fold(line, _draft(event), record_in(event.data))


def _draft(event: Event) -> Draft:
    return Draft(event.type, event.step_id, event.module_name, event.data)


def _has_top_checkpoint(event: Event) -> bool:
    record = record_in(event.data)
    return bool(record and record.checkpoint and not record.checkpoint.ns)
