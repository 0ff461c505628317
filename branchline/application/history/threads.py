"""Telling a LangGraph thread: the one kind of recorded workflow that an engine can carry on."""

from collections.abc import Sequence

from branchline.application.history.lineages import Lineages
from branchline.application.history.repository import Repository
from branchline.domain.calls.events import THREAD_RECORD
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Draft, Event, EventType, Status

RESUMED = Draft(EventType.WORKFLOW_RESUMED, None, None, {})


class Threads:
    def __init__(self, repository: Repository, lineages: Lineages) -> None:
        self._repository = repository
        self._lineages = lineages

    def is_thread(self, branch: Branch) -> bool:
        if branch.is_executed:
            return False
        [details] = self._repository.details([branch.origin.workflow_id])
        if isinstance(details.metadata, dict) and "langgraph" in details.metadata:
            return True
        return branch.head > 0 and _is_savers(self._lineages.at(branch.origin, [1])[0])

    def resumption(self, branch: Branch, status: Status, drafts: Sequence[Draft]) -> list[Draft]:
        """What follows a fork or edits of a stopped thread, so that it shows as at work."""
        has_stopped = status in (Status.ERROR, Status.PAUSED, Status.CANCELLED)
        are_edits = all(
            one.type is EventType.STATE_EDITED and not _is_savers(one) for one in drafts
        )
        return [RESUMED] if has_stopped and are_edits and self.is_thread(branch) else []


def _is_savers(event: Event | Draft) -> bool:
    return isinstance(event.data, dict) and THREAD_RECORD in event.data
