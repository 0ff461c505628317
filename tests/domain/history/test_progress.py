import pytest

from branchline.domain.history.events import EventType, Progress
from branchline.domain.history.progress import advance


@pytest.mark.parametrize(
    ("types", "status"),
    [
        ("", "PROCESSING"),
        ("INTERACTION_REQUESTED", "AWAITING_INPUT"),
        ("INTERACTION_REQUESTED MODULE_COMPLETED", "AWAITING_INPUT"),
        ("INTERACTION_REQUESTED INTERACTION_REQUESTED INTERACTION_RESPONSE", "AWAITING_INPUT"),
        ("INTERACTION_REQUESTED INTERACTION_RESPONSE", "PROCESSING"),
        ("INTERACTION_REQUESTED WORKFLOW_COMPLETED", "COMPLETED"),
        ("MODULE_ERROR STEP_COMPLETED", "ERROR"),
        ("MODULE_ERROR MODULE_COMPLETED", "PROCESSING"),
        ("WORKFLOW_FAILED", "ERROR"),
        ("WORKFLOW_FAILED MODULE_STARTED", "PROCESSING"),
        ("WORKFLOW_COMPLETED STATE_EDITED", "COMPLETED"),
    ],
)
def test_status_follows_the_events(types, status):
    progress = Progress()
    for sequence, name in enumerate(types.split(), start=1):
        closes = "a request" if name == "INTERACTION_RESPONSE" else None
        progress = advance(progress, EventType(name), sequence, closes, executed=False)
    assert progress.status == status
