"""Version control for running workflows and AI agents.

    import branchline

    with branchline.connect("sqlite:///runs.db") as client:
        run = client.start("pitch")
        client.record(run, branchline.completed("draft", set={"text": "Hello"}))

The names below, `branchline.stores` and `branchline.testing` are the public Python interface.
"""

from branchline.client import connect
from branchline.client.base import Client
from branchline.client.new_events import NewEvent, completed, edited
from branchline.client.values import (
    Branch,
    Diff,
    Event,
    Interaction,
    LineageSegment,
    Position,
    StateChange,
    Workflow,
)
from branchline.domain.errors import (
    BadInput,
    BranchlineError,
    Conflict,
    Forbidden,
    LimitExceeded,
    NotFound,
    RuleViolation,
    Timeout,
    Unauthenticated,
    Unavailable,
)
from branchline.domain.history.diff import ChangeKind
from branchline.domain.history.events import EventType, Status

__all__ = [
    "BadInput",
    "Branch",
    "BranchlineError",
    "ChangeKind",
    "Client",
    "Conflict",
    "Diff",
    "Event",
    "EventType",
    "Forbidden",
    "Interaction",
    "LimitExceeded",
    "LineageSegment",
    "NewEvent",
    "NotFound",
    "Position",
    "RuleViolation",
    "StateChange",
    "Status",
    "Timeout",
    "Unauthenticated",
    "Unavailable",
    "Workflow",
    "completed",
    "connect",
    "edited",
]
