"""Steering a LangGraph thread: the one kind of recorded workflow that an engine can carry on.

Each control only records an event. The integration acts on it, wherever the graph is registered.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

from branchline.application.access.caller import Caller
from branchline.application.history.appending import Appending
from branchline.application.history.opening import Opening
from branchline.application.history.service import History
from branchline.application.storage.transactions import Decision
from branchline.domain.calls.events import THREAD_RECORD
from branchline.domain.errors import BadInput, BranchlineError
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Draft, Event, EventType, Status
from branchline.domain.history.interactions import INTERACTION_ID
from branchline.domain.json_schema import compile_schema
from branchline.domain.json_values import Json

ThreadControl: TypeAlias = Callable[[Branch], Draft | None]
"""Gives the event to record, unless the branch is already as it was asked to be."""

RESUMED = Draft(EventType.WORKFLOW_RESUMED, None, None, {})
_STOPPED = (Status.ERROR, Status.PAUSED, Status.CANCELLED)


def is_thread(history: History, branch: Branch) -> bool:
    if branch.is_executed:
        return False
    [details] = history.repository.details([branch.origin.workflow_id])
    if isinstance(details.metadata, dict) and "langgraph" in details.metadata:
        return True
    first = history.lineages.at(branch.origin, [1]) if branch.head else []
    return any(isinstance(one.data, dict) and THREAD_RECORD in one.data for one in first)


def steered(
    history: History, caller: Caller, branch: Branch, control: ThreadControl
) -> Decision[Branch]:
    if (draft := control(branch)) is None:
        return Decision([], branch, branch.id)
    added = Appending(history.snapshots, branch)
    added.add(draft, history.clock(), caller.trace)
    return Decision([branch], branch, branch.id, added.committed)


def response(question: Event, value: Json) -> Draft:
    schema = None
    if isinstance(question.data, dict) and "schema" in question.data:
        with suppress(BranchlineError):  # the graph then judges the answer itself
            schema = compile_schema(question.data["schema"])
    if schema and (problem := schema.problem(value)):
        raise BadInput(f"The answer does not fit the question's schema: {problem}", field="value")
    data = {INTERACTION_ID: question.id, "value": value}
    return Draft(EventType.INTERACTION_RESPONSE, question.step_id, question.module_name, data)


def must_resume(history: History, opening: Opening) -> bool:
    """A fork goes on however its parent stood, and its status must say so from the start."""
    return (
        opening.source is not None
        and opening.origin.cut.progress.status in _STOPPED
        and all(draft.type is EventType.STATE_EDITED for draft in opening.inject)
        and is_thread(history, opening.source)
    )
