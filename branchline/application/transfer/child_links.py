"""A parent names its child before the file comes to it, so these pointers are checked last."""

from collections.abc import Container

from branchline.domain.errors import BadInput, quoted
from branchline.domain.history.branch import Origin
from branchline.domain.history.events import Event, EventType
from branchline.domain.ids import IdKind


class ChildLinks:
    def __init__(self, deleted: Container[str]) -> None:
        self._deleted = deleted
        self._cut_off: set[str] = set()
        """The workflows whose tie to a parent went with a deleted branch."""
        self._parents: dict[str, str] = {}
        """By child workflow, the branch that started it."""
        self._started: dict[str, tuple[str, str]] = {}
        """By child workflow, the branch and the event that claim to have."""
        self._reused: dict[str, str] = {}
        """By child workflow, an event that takes its result."""
        self._refused: Event | None = None
        """The start of a child that could not be opened. Its error is due."""

    def open(self, oldest: Origin, *, is_first: bool) -> None:
        """Take a workflow's oldest branch, which is its first unless that was deleted."""
        parent = oldest.plan.parent if oldest.plan else None
        if parent:
            self._parents[oldest.workflow_id] = parent
        if parent in self._deleted or not (parent or is_first):
            self._cut_off.add(oldest.workflow_id)

    def take(self, event: Event) -> None:
        data, refused = event.data, self._refused
        if refused and event.type is EventType.MODULE_ERROR and data.get("requestId") == refused.id:
            self._refused = None
        self._check_refusal()
        is_start = event.type is EventType.MODULE_STARTED
        if "childId" not in data:
            self._refused = event if is_start and data.get("kind") == "CHILD" else None
        elif is_start:
            if data.get("kind") != "CHILD" or data["childId"] in self._started:
                problem = "Only the start of a child has this, and each starts another."
                raise BadInput(problem, field="data.childId")
            self._started[data["childId"]] = event.branch_id, event.id
        else:
            self._reused[data["childId"]] = event.id

    def finish(self) -> None:
        self._check_refusal()
        for child_id, (branch_id, event_id) in self._started.items():
            if self._parents.get(child_id) != branch_id and not self._is_excused(child_id):
                raise _no_child(event_id, child_id)
        for child_id, event_id in self._reused.items():
            if child_id not in self._started and not self._is_excused(child_id):
                raise _no_child(event_id, child_id)

    def _is_excused(self, child_id: str) -> bool:
        is_deleted = child_id.startswith(IdKind.WORKFLOW) and child_id in self._deleted
        return is_deleted or child_id in self._cut_off

    def _check_refusal(self) -> None:
        if self._refused:
            raise BadInput(f"Event {self._refused.id} starts a child, and has no `childId`.")


def _no_child(event_id: str, child_id: str) -> BadInput:
    return BadInput(
        f"Event {event_id} has the childId {quoted(child_id)}, and the file has no such child."
    )
