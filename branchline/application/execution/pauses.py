"""A branch's last pause, and whether a jump caused it."""

from branchline.application.history.event_index import EventFilter
from branchline.application.history.service import History
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Event, EventType

_PAUSES = EventFilter([EventType.WORKFLOW_PAUSED])


def last_pause(history: History, branch: Branch) -> Event | None:
    """It may be inherited."""
    return next(iter(history.events.page(branch, _PAUSES, last=1).items), None)


def is_jump_from(branch: Branch, pause: Event | None) -> bool:
    """Whether a jump or a rerun made this pause as it left the branch."""
    return pause is not None and pause.branch_id == branch.id and "jumpedTo" in pause.data
