"""What a process may do for one branch."""

import asyncio
from collections.abc import Callable, Collection

from branchline.adapters.dispatch.lease import Lease
from branchline.application.execution.attempts import Call
from branchline.application.execution.dispatch import DEFAULT_CONCURRENCY
from branchline.application.storage.board import Job, JobKind, Requirement

_SECONDS_BETWEEN_LOOKS = 0.05


class Assignment:
    """Everything, as for the only engine of a store."""

    @property
    def leads(self) -> bool:
        """Whether it makes the branch's decisions."""
        return True

    @property
    def requests(self) -> frozenset[str]:
        """The calls that it has been given by name."""
        return frozenset()

    def was_held_before(self, request_id: str) -> bool:
        """Whether another process may have begun a call that was given by name."""
        return False

    def most_calls(self, share: int, queue: str | None) -> int:
        """How many calls to keep open in a queue, given the branch's share of the slots here."""
        return share

    def pass_on(self, call: Call) -> bool:
        """Hand a call of a branch that it leads to a pool. False if it is to be made in place."""
        return False

    def release(self, request_ids: Collection[str]) -> None:
        """Give up calls that were given by name: they have ended, or must not begin."""

    def rest(self) -> None:
        """There is nothing to decide, and no call in place."""

    def drop(self) -> None:
        """Give up all of it, since the branch has been deleted."""

    async def confirmed(self) -> None:
        """Wait while it is in doubt whether another process has taken over."""


class HeldJobs(Assignment):
    """What the jobs that a worker holds for a branch allow."""

    def __init__(
        self,
        lease: Lease,
        worker_id: int,
        post: Callable[[Job], None],
        finish: Callable[[int], None],
    ) -> None:
        self._lease = lease
        self._worker_id = worker_id
        self._post = post
        self._finish = finish
        self.jobs: dict[str | None, int] = {}
        """Their ids, by request. The lead has none."""
        self.held_before: set[str | None] = set()

    @property
    def leads(self) -> bool:
        return None in self.jobs

    @property
    def requests(self) -> frozenset[str]:
        return frozenset(filter(None, self.jobs))

    def was_held_before(self, request_id: str) -> bool:
        return request_id in self.held_before

    def most_calls(self, share: int, queue: str | None) -> int:
        # A pool may have many more slots than this worker has.
        return share if queue is None else max(share, DEFAULT_CONCURRENCY)

    def pass_on(self, call: Call) -> bool:
        module = call.module
        if module.queue is None:
            return False
        requirement = Requirement(JobKind.CALL, module.queue, module.handler or "")
        self._post(Job(requirement, call.branch_id, call.request_id, module.priority))
        return True

    def release(self, request_ids: Collection[str | None]) -> None:
        for request_id in request_ids:
            self._finish(self.jobs.pop(request_id))

    def rest(self) -> None:
        self.release([None])

    def drop(self) -> None:
        self.release(list(self.jobs))

    async def confirmed(self) -> None:
        while not self._lease.holds(self._worker_id):  # noqa: ASYNC110
            await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
