"""One poll to the board: handing in what is due, and taking what there is room for."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from cachetools import LRUCache

from branchline.application.execution.service import Execution
from branchline.application.execution.ticks import may_have_work
from branchline.application.storage.board import (
    Board,
    Job,
    JobKind,
    Requirement,
    WorkerProfile,
    serves,
)
from branchline.domain.deletion import WasDeleted
from branchline.domain.errors import Unavailable

logger = logging.getLogger(__name__)

K = TypeVar("K")
T = TypeVar("T")

# Taking a few at a time leaves some for the other workers.
_JOBS_A_POLL = 16


@dataclass
class JobUpdates:
    hinted: set[str] = field(default_factory=set)
    """Branches that may have work."""
    own: set[str] = field(default_factory=set)
    """The same, for those started or steered here, which are best led where they are cached."""
    posts: set[Job] = field(default_factory=set)
    finished: set[int] = field(default_factory=set)

    def add(self, other: "JobUpdates") -> None:
        self.hinted |= other.hinted
        self.own |= other.own
        self.posts |= other.posts
        self.finished |= other.finished


class JobPoller:
    def __init__(
        self,
        board: Board,
        execution: Execution,
        profile: WorkerProfile,
        handlers: Container[str],
        *,
        only_own: bool,
    ) -> None:
        self._board = board
        self._execution = execution
        self._profile = profile
        self._handlers = handlers
        self._only_own = only_own
        self._in_place: LRUCache[str, set[str] | None] = LRUCache(10_000)
        """By definition, the handlers that its leader calls."""

    def hand_in(self, worker_id: int, updates: JobUpdates) -> None:
        """For a worker that is stopping, and takes nothing."""
        self._hand_in(worker_id, updates, updates.posts, updates.hinted | updates.own)

    def poll(
        self, worker_id: int, updates: JobUpdates, held: Mapping[int, Job], *, recount: bool
    ) -> dict[int, Job]:
        """Return the jobs newly taken. `recount` also finds those whose reply was lost."""
        board = self._board
        wanted = {
            job for job in updates.posts if self._only_own and job.requirement.kind is JobKind.CALL
        }
        self._hand_in(worker_id, updates, updates.posts - wanted, updates.hinted - updates.own)
        jobs = board.held(worker_id) if recount else dict(held)
        if not self._only_own:
            jobs |= self._take(worker_id, jobs.values())
        wanted = {*wanted, *self._leads(updates.own)}
        claimed = board.claim(worker_id, self._fitting(wanted, jobs.values()))
        board.post(list(wanted - set(claimed.values())))
        return {key: job for key, job in (jobs | claimed).items() if key not in held}

    def _hand_in(
        self, worker_id: int, updates: JobUpdates, posts: set[Job], hinted: set[str]
    ) -> None:
        # Posted first: if this worker dies in between, the jobs that it still holds are redone.
        self._board.post([*posts, *self._leads(hinted)])
        self._board.finish(worker_id, list(updates.finished))

    def _fitting(self, wanted: set[Job], held: Iterable[Job]) -> list[Job]:
        counts, fitting = Counter(_pool(job.requirement) for job in held), []
        for job in sorted(wanted, key=lambda job: (-job.priority, job.request_id or "")):
            if (
                self._meets(job.requirement)
                and counts[_pool(job.requirement)] < self._profile.concurrency
            ):
                counts[_pool(job.requirement)] += 1
                fitting.append(job)
        return fitting

    def _take(self, worker_id: int, held: Iterable[Job]) -> dict[int, Job]:
        pools: dict[tuple[JobKind, str], list[Requirement]] = {}
        for requirement in filter(self._meets, self._board.requirements()):
            pools.setdefault(_pool(requirement), []).append(requirement)
        counts = Counter(_pool(job.requirement) for job in held)
        taken: dict[int, Job] = {}
        for pool, requirements in pools.items():
            room = self._profile.concurrency - counts[pool]
            taken |= self._board.take(worker_id, requirements, min(room, _JOBS_A_POLL))
        return taken

    def _meets(self, requirement: Requirement) -> bool:
        if requirement.kind is JobKind.WAKE:
            return True
        if not serves(self._profile.queues, requirement.queue):
            return False
        if requirement.kind is JobKind.CALL:
            return requirement.subject in self._handlers
        if requirement.subject not in self._in_place:
            self._in_place[requirement.subject] = _if_readable(
                self._called_in_place, requirement.subject
            )
        names = self._in_place[requirement.subject]
        return names is not None and all(name in self._handlers for name in names)

    def _called_in_place(self, definition_id: str) -> set[str]:
        try:
            graph = self._execution.definitions.graph(definition_id)
        except WasDeleted:  # any worker can fail its branches
            return set()
        if graph.function is not None:
            return set(graph.handlers)
        return {one.handler for one in graph.modules.values() if one.handler and not one.queue}

    def _leads(self, branch_ids: Collection[str]) -> list[Job]:
        load = self._execution.history.repository.branches
        found = _if_readable(lambda ids: dict(zip(ids, load(ids), strict=True)), list(branch_ids))
        if found is None:
            found = {key: one for key in branch_ids for one in _if_readable(load, [key]) or ()}
        # One that is retried meanwhile is met again in the log, and its jobs are posted afresh.
        self._board.forget(
            [k for k, one in found.items() if not one or one.progress.status.has_ended]
        )
        return [
            Job(Requirement(JobKind.LEAD, subject=branch.origin.plan.definition_id), branch.id)
            for branch in found.values()
            if branch and branch.origin.plan and may_have_work(branch)
        ]


def _pool(requirement: Requirement) -> tuple[JobKind, str]:
    return requirement.kind, requirement.queue


def _if_readable(read: Callable[[K], T], key: K) -> T | None:
    """What this worker cannot read is left for another, and stops none of its other work."""
    try:
        return read(key)
    except Unavailable:
        raise
    except Exception:
        logger.exception("work was passed over", extra={"fields": {"of": key}})
        return None
