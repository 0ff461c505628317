"""Waiting, on the caller's thread, for a sweep to stop."""

import threading
import time

from eventsourcing.persistence import Recording

from branchline.application.access.caller import Caller
from branchline.application.history.service import History
from branchline.application.sweeps.events import state_of
from branchline.domain.errors import Timeout
from branchline.domain.history.events import Status
from branchline.domain.history.workflow import Workflow
from branchline.domain.sweeps.state import SweepState

_SECONDS_BETWEEN_LOOKS = 0.1


class Waiting:
    def __init__(self, history: History) -> None:
        self._history = history

    def until_stopped(self, caller: Caller, sweep: Workflow, seconds: float) -> SweepState:
        """How it stands once it has ended or paused. Raises Timeout, or NotFound if it goes."""
        history, branch_id, moved = self._history, sweep.current_branch_id, threading.Event()

        def hear(recordings: list[Recording[str]]) -> None:
            if any(one.domain_event.originator_id == branch_id for one in recordings):
                moved.set()

        deadline = time.monotonic() + seconds
        history.journal.after_commit.append(hear)
        try:
            while time.monotonic() < deadline:
                moved.clear()
                branch = history.repository.branch(caller, branch_id, "id")
                if branch.progress.status is not Status.PROCESSING:
                    return state_of(history, branch)
                moved.wait(_SECONDS_BETWEEN_LOOKS)
        finally:
            history.journal.after_commit.remove(hear)
        raise Timeout(f"Sweep {sweep.id} is still at work after {seconds:g} seconds.")
