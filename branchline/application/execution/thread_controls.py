"""Steering a LangGraph thread.

Each control only records an event. The integration acts on it, wherever the graph is registered.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

from branchline.application.access.caller import Caller
from branchline.application.history.appending import Appending
from branchline.application.history.service import History
from branchline.application.storage.transactions import Decision
from branchline.domain.errors import BadInput, BranchlineError
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Draft, Event, EventType
from branchline.domain.history.interactions import INTERACTION_ID
from branchline.domain.json_schema import compile_schema
from branchline.domain.json_values import Json

ThreadControl: TypeAlias = Callable[[Branch], Draft | None]
"""Gives the event to record, unless the branch is already as it was asked to be."""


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
