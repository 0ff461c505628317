"""What a replay reads of a run, wherever that is kept, and how it is read from a store."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple, Protocol

from branchline.application.access.caller import Caller
from branchline.application.execution.service import Execution
from branchline.application.history.lists import branch_order
from branchline.application.replaying.outcomes import Ending
from branchline.application.storage.keys import under, walk
from branchline.domain.definitions.graph import Graph
from branchline.domain.history.branch import Cut, Origin
from branchline.domain.history.events import Draft, Event, Progress, Trace
from branchline.domain.history.execution_plan import Plan
from branchline.domain.history.interactions import may_close, own_name
from branchline.domain.json_values import Json


class Recording(NamedTuple):
    """One branch, as it stood when it was read."""

    branch_id: str
    workflow_id: str
    title: str | None
    definition_id: str | None
    """None if no engine of ours ran it."""
    input: Json
    base: int
    head: int
    is_thread: bool = False

    def origin(self, base: int) -> Origin:
        """With no source, so that nothing is reused or guarded."""
        plan = Plan(self.definition_id or "")
        return Origin(self.branch_id, self.workflow_id, "", Cut(base), plan=plan)


class Recordings(Protocol):
    def recording(self, branch_id: str) -> Recording: ...

    def events(self, recording: Recording) -> Iterable[Event]:
        """Its whole lineage."""

    def ending(self, recording: Recording) -> Ending | None: ...

    def branches_of(self, workflow_id: str) -> Iterable[str]:
        """The current one, then the others from the newest. Empty if the workflow is gone."""

    def graph(self, definition_id: str) -> Graph: ...

    def latest(self, definition_id: str) -> Graph:
        """The latest version of its name."""

    def tool_code(self, tool_id: str) -> str | None:
        """None if it cannot be had from here."""


def bare_event(draft: Draft, event_id: str, branch_id: str, sequence: int, at: datetime) -> Event:
    """With all that a run's fold reads. The engine's events name the question that they close."""
    return Event(
        id=event_id,
        branch_id=branch_id,
        sequence=sequence,
        type=draft.type,
        step_id=draft.step_id,
        module_name=draft.module_name,
        data=draft.data,
        timestamp=at,
        trace=_NO_TRACE,
        progress=_NO_PROGRESS,
        closes=own_name(draft.data) if may_close(draft, executed=True) else None,
    )


_NO_TRACE, _NO_PROGRESS = Trace(), Progress()


class StoredRecordings:
    """It checks no access: its user has the whole store."""

    def __init__(self, execution: Execution) -> None:
        self._runs = execution.runs
        self._history = execution.history
        self._repository = execution.history.repository
        self._definitions = execution.definitions

    def recording(self, branch_id: str) -> Recording:
        [branch] = self._repository.known_branches([branch_id])
        origin, plan = branch.origin, branch.origin.plan
        [details] = self._repository.details([origin.workflow_id])
        return Recording(
            branch_id,
            origin.workflow_id,
            details.title,
            plan.definition_id if plan else None,
            self._runs.input_of(plan, origin.workflow_id) if plan else None,
            origin.cut.base,
            branch.head,
            self._history.threads.is_thread(branch),
        )

    def events(self, recording: Recording) -> Iterator[Event]:
        [origin] = self._repository.origins([recording.branch_id])
        return self._history.lineages.stream(origin, 1, recording.head)

    def ending(self, recording: Recording) -> Ending | None:
        [origin] = self._repository.origins([recording.branch_id])
        last = self._history.lineages.between(origin, max(recording.head, 1), recording.head)
        return Ending.of(last[0] if last else None)

    def branches_of(self, workflow_id: str) -> Iterator[str]:
        if workflow := self._repository.workflows([workflow_id])[0]:
            yield workflow.current_branch_id
            rows = list(walk(self._history.list_view.scan, under(branch_order(workflow_id))))
            ids = (value.decode() for _, value in reversed(rows))
            yield from (one for one in ids if one != workflow.current_branch_id)

    def graph(self, definition_id: str) -> Graph:
        return self._definitions.graph(definition_id)

    def latest(self, definition_id: str) -> Graph:
        saved = self._definitions.known(definition_id)
        latest = self._definitions.named(Caller(saved.owner_id), saved.name, None) or saved
        return self.graph(latest.originator_id)

    def tool_code(self, tool_id: str) -> str | None:
        return self._runs.codes.tools.code_of(tool_id)
