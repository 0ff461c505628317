"""The events of a recording. They are call events, so the call graph and the debugger read them."""

from datetime import UTC, datetime

from branchline.client.new_events import NewEvent
from branchline.domain.calls.events import SENT_AS, STORED_AS, CallEventType
from branchline.domain.json_values import Json

RECORDING, VERSION = "recording", 1
"""The key that marks a workflow, a branch or a call's start as ours, and its value."""
CONTINUES = "continues"
"""On the starts in a file of unsaved calls: the branch that has the run's other calls."""


def now() -> str:
    return datetime.now(UTC).isoformat()


def call_event(
    kind: CallEventType, name: str, request_id: str, timestamp: str, data: dict[str, Json]
) -> NewEvent:
    head = {SENT_AS: kind.value, "requestId": request_id, "timestamp": timestamp}
    return NewEvent(STORED_AS[kind], name, head | data)
