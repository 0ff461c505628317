"""Telling when a sample's branch has stopped, and what it took."""

from datetime import timedelta

from msgspec.structs import replace

from branchline.application.execution.service import Execution
from branchline.application.execution.trials import Hold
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


def ending_of(branch: Branch) -> SampleStatus | None:
    return _ENDINGS.get(branch.progress.status)


class Outcomes:
    def __init__(self, execution: Execution) -> None:
        self._execution = execution
        self._history = execution.history

    def standstill(self, branch: Branch) -> SampleStatus | None:
        """WAITING or HELD, if nothing but a person can move an unended branch."""
        if branch.progress.status is Status.PAUSED:
            with self._execution.runs.session(branch.id) as session:
                return None if session.calls else SampleStatus.WAITING
        hold = self._execution.trials.held_by(branch)
        return _HOLDS[hold] if hold else None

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
