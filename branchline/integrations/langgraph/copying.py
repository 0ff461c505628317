"""Copying a thread, event for event, into a workflow of its own."""

from contextlib import suppress
from itertools import islice

from branchline import BranchlineError, Client, Event, EventType, NewEvent, Workflow
from branchline.domain.history.interactions import INTERACTION_ID, own_name
from branchline.integrations.langgraph.records import THREAD_METADATA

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
        copy_id = target.current_branch_id
        if copies:
            copy_id = client.fork(
                copies.get(branch.parent_branch_id, copy_id),
                at_sequence=branch.fork_sequence,
                reason=branch.reason,
                metadata=branch.metadata,
            ).id
        copies[branch.id] = copy_id
        events = client.events(branch, after_sequence=branch.fork_sequence)
        while part := list(islice(events, _EVENTS_A_COMMIT)):
            unsent: list[NewEvent] = []
            for event in part:
                unsent.append(_copy_of(event, questions))
                if event.type is EventType.INTERACTION_REQUESTED:  # its answer needs its new id
                    questions[event.id] = client.record(copy_id, *unsent)[-1].id
                    unsent = []
            client.record(copy_id, *unsent)
    client.switch(copies[source.current_branch_id])


def _copy_of(event: Event, questions: dict[str, str]) -> NewEvent:
    data = event.data
    if event.type is EventType.INTERACTION_RESPONSE and str(named := own_name(data)) in questions:
        data = {**data, INTERACTION_ID: questions[named]}
    return NewEvent(event.type, event.module_name, data, step_id=event.step_id)
