"""How an event moves a run's status."""

from branchline.domain.history.events import EventType, Progress, Status

_ENDINGS = {
    EventType.WORKFLOW_COMPLETED: Status.COMPLETED,
    EventType.WORKFLOW_FAILED: Status.ERROR,
}
# These tidy up or edit. They do not show that an ended or failed run is at work again.
_NOT_WORK = {
    EventType.STEP_COMPLETED,
    EventType.MODULE_SKIPPED,
    EventType.MODULE_ABORTED,
    EventType.STATE_EDITED,
}


def advance(before: Progress, event_type: EventType, sequence: int, closes: str | None) -> Progress:
    opened = event_type is EventType.INTERACTION_REQUESTED
    waiting = before.open_interactions + opened - (closes is not None)
    completed = event_type is EventType.MODULE_COMPLETED
    return Progress(
        status=_status(before.status, event_type, waiting),
        open_interactions=waiting,
        last_completion=sequence if completed else before.last_completion,
    )


def _status(before: Status, event_type: EventType, waiting: int) -> Status:
    if event_type in _ENDINGS:
        return _ENDINGS[event_type]
    if event_type in _NOT_WORK and before in _ENDINGS.values():
        return before
    if waiting:
        return Status.AWAITING_INPUT
    return Status.ERROR if event_type is EventType.MODULE_ERROR else Status.PROCESSING
