"""The client through which an engine's saver sees one branch as a thread's current one."""

from typing import Any, NoReturn

from msgspec.structs import replace

from branchline import Branch, Event, EventType, NotFound, Workflow, current_call
from branchline.bootstrap import Services
from branchline.client.embedded import EmbeddedClient
from branchline.integrations.langgraph.standing import CLAIM, own_record


class Stopped(Exception):
    """The branch is no longer this run's: it was cancelled, deleted or claimed by another."""


class PinnedClient(EmbeddedClient):
    """It records nothing once the run has lost the branch. Do not close it."""

    def __init__(self, services: Services, thread: Workflow, branch_id: str, claim: int) -> None:
        super().__init__(services, thread.owner_id)
        self.thread_id = thread.key or thread.id
        """A fork into a new workflow has no key."""
        self._thread = replace(thread, key=self.thread_id, metadata={"langgraph": True})
        self._branch_id = branch_id
        self._checked = claim
        self._call = current_call()

    def check(self) -> None:
        """Raises Stopped."""
        types = [EventType.WORKFLOW_CANCELLED, EventType.WORKFLOW_RESUMED]
        try:
            head = super().branch(self._branch_id).head_sequence
            events = [*self.events(self._branch_id, after_sequence=self._checked, types=types)]
        except NotFound:
            raise Stopped from None
        for event in events:
            if event.type is types[0] or CLAIM in (own_record(event.data) or ()):
                raise Stopped
        self._checked = max(self._checked, head)

    def workflow(self, *_: Any, **__: Any) -> Workflow:
        self.check()  # or the saver would make a deleted thread anew
        return self._thread

    def branch(self, *_: Any, **__: Any) -> Branch:
        return super().branch(self._branch_id)

    def record(self, branch: Any, *events: Any, **options: Any) -> list[Event]:
        if self._call.cancelled:
            raise Stopped
        # The commit needs the head that it expects, so nothing can slip in after the check.
        if branch != self._branch_id or options["expected_sequence"] != self._checked:
            self.check()
        recorded = super().record(branch, *events, **options)
        if branch == self._branch_id and recorded:
            self._checked = recorded[-1].sequence
        return recorded

    def fork(self, *_: Any, **__: Any) -> NoReturn:
        """The saver forks only if a program has put a checkpoint of its own on the branch."""
        raise Stopped

    switch = fork
