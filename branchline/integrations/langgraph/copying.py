"""Copying a thread, event for event, into a workflow of its own."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from branchline import BranchlineError, Client, Event, EventType, NewEvent, Workflow
from branchline.domain.history.interactions import INTERACTION_ID, own_name
from branchline.integrations.langgraph.records import THREAD_METADATA
from branchline.integrations.langgraph.standing import top_checkpoint
from branchline.integrations.langgraph.storing import EVENTS_A_COMMIT

_EVENTS_A_COMMIT = 100


def copy_thread(client: Client, source: Workflow, target_id: str) -> None:
    """Raises Conflict if the target exists. A fork would do, but could not outlive its source."""
    target = client.start(target_id, key=target_id, metadata=THREAD_METADATA)
    try:
        _copy_branches(client, source, target)
    except BaseException:
        with suppress(BranchlineError):  # the first failure is the one to report
            client.delete_workflow(target)
        raise


def _copy_branches(client: Client, source: Workflow, target: Workflow) -> None:
    copies: dict[str | None, str] = {}
    questions: dict[str, str] = {}
    for branch in sorted(client.branches(source), key=lambda one: one.fork_sequence):
        copy_id = None if copies else target.current_branch_id
        for part in _commits(client.events(branch, after_sequence=branch.fork_sequence)):
            events = [_copy_of(event, questions) for event in part]
            if copy_id is None:
                copy_id = client.fork(
                    copies.get(branch.parent_branch_id, target.current_branch_id),
                    at_sequence=branch.fork_sequence,
                    inject=events,
                    reason=branch.reason,
                    metadata=branch.metadata,
                ).id
            else:
                client.record(copy_id, *events)
            if part and part[-1].type is EventType.INTERACTION_REQUESTED:
                [asked] = client.events(copy_id, after_sequence=part[-1].sequence - 1, limit=1)
                questions[part[-1].id] = asked.id
            copies[branch.id] = copy_id
    client.switch(copies[source.current_branch_id])


def _commits(events: Iterable[Event]) -> Iterator[list[Event]]:
    """Each ends with a question, whose answer needs its new id, or with a checkpoint.

    An engine would take a fork, an edit or an answer at the end of one for something new.
    """
    part: list[Event] = []
    for event in events:
        part.append(event)
        is_enough = len(part) >= (_EVENTS_A_COMMIT if top_checkpoint(event) else EVENTS_A_COMMIT)
        if is_enough or event.type is EventType.INTERACTION_REQUESTED:
            yield part
            part = []
    yield part


def _copy_of(event: Event, questions: dict[str, str]) -> NewEvent:
    data = event.data
    if event.type is EventType.INTERACTION_RESPONSE and str(named := own_name(data)) in questions:
        data = {**data, INTERACTION_ID: questions[named]}
    return NewEvent(event.type, event.module_name, data, step_id=event.step_id)
