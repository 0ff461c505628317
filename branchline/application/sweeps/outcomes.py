"""Telling when a sample's branch has stopped, and what it took."""

from contextlib import suppress
from datetime import datetime, timedelta

from msgspec.structs import replace

from branchline.application.access.caller import Caller
from branchline.application.execution.service import Execution
from branchline.application.execution.trials import Hold
from branchline.domain.errors import Forbidden, NotFound, RuleViolation
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import EventType, Status
from branchline.domain.sweeps.samples import Sample, SampleStatus

_ENDINGS = {
    Status.COMPLETED: SampleStatus.COMPLETED,
    Status.ERROR: SampleStatus.FAILED,
    Status.CANCELLED: SampleStatus.CANCELLED,
}
_HOLDS = {Hold.EFFECT: SampleStatus.HELD, Hold.PERSON: SampleStatus.WAITING}
_DEEPEST = 100
_LONGEST_WAIT = timedelta(minutes=1)


def ending_of(branch: Branch) -> SampleStatus | None:
    return _ENDINGS.get(branch.progress.status)


class Outcomes:
    def __init__(self, execution: Execution) -> None:
        self._execution = execution
        self._history = execution.history

    def set_aside(self, branch: Branch, first_waits: dict[str, datetime]) -> SampleStatus | None:
        """WAITING or HELD, once nothing but a person can move an unended branch.

        A wait that times out would go on to spend unseen. So it gets a minute from the branch's
        first such wait, which is noted in `first_waits`, and is otherwise paused.
        """
        if branch.progress.status is Status.PAUSED:
            with self._execution.runs.session(branch.id) as session:
                return None if session.calls else SampleStatus.WAITING
        if (found := self._execution.trials.standstill(branch)) is None:
            return None
        if found.timeouts:
            since = first_waits.setdefault(branch.id, self._history.clock())
            if min(found.timeouts.values()) <= since + _LONGEST_WAIT:
                return None
        for branch_id in found.timeouts:
            with suppress(RuleViolation, NotFound, Forbidden):  # it has ended, or is gone
                self._execution.controls.pause(Caller(branch.origin.owner_id), branch_id)
        return _HOLDS[found.hold]

    def measured(self, sample: Sample, branch: Branch, status: SampleStatus) -> Sample:
        cost, (calls, duration) = self._execution.costs.of(branch), self._work(branch, _DEEPEST)
        return replace(
            sample,
            status=status,
            spent=cost.spent,
            saved=cost.saved,
            calls=calls,
            duration_ms=duration / timedelta(milliseconds=1),
        )

    def _work(self, branch: Branch, room: int) -> tuple[int, timedelta]:
        """One that was made paused has worked only since it was first resumed."""
        origin, calls, child_ids = branch.origin, 0, list[str]()
        began = None if origin.plan and origin.plan.paused else branch.created_on
        for event in self._history.lineages.stream(origin, origin.cut.base + 1, branch.head):
            if event.type is EventType.WORKFLOW_RESUMED:
                began = began or event.timestamp
            elif event.type is EventType.MODULE_STARTED:
                calls += not branch.is_executed or "attempt" in event.data
                if branch.is_executed and room and "childId" in event.data:
                    child_ids.append(event.data["childId"])
        calls += sum(self._work(child, room - 1)[0] for child in self._current(child_ids))
        return calls, max(branch.modified_on - (began or branch.created_on), timedelta(0))

    def _current(self, workflow_ids: list[str]) -> list[Branch]:
        repository = self._history.repository
        workflows = filter(None, repository.workflows(workflow_ids))
        return [*filter(None, repository.branches([one.current_branch_id for one in workflows]))]
