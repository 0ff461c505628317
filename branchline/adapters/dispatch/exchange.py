"""One visit to the board: handing in what is due, and taking what there is room for."""

from collections import Counter
from collections.abc import Collection, Container, Iterable, Mapping
from dataclasses import dataclass, field

from cachetools import LRUCache

from branchline.application.execution.board import DEFAULT_QUEUE, Board, Job, Need, Profile, Task
from branchline.application.execution.service import Execution

# Taking a few at a time leaves some for the other workers.
_JOBS_A_VISIT = 16


@dataclass
class Errands:
    hinted: set[str] = field(default_factory=set)
    """Branches that may have work."""
    own: set[str] = field(default_factory=set)
    """The same, for those started or steered here, which are best led where they are cached."""
    posts: set[Job] = field(default_factory=set)
    finished: set[int] = field(default_factory=set)

    def add(self, other: "Errands") -> None:
        self.hinted |= other.hinted
        self.own |= other.own
        self.posts |= other.posts
        self.finished |= other.finished


class Exchange:
    def __init__(
        self,
        board: Board,
        execution: Execution,
        profile: Profile,
        handlers: Container[str],
        *,
        only_own: bool,
    ) -> None:
        self._board = board
        self._execution = execution
        self._profile = profile
        self._handlers = handlers
        self._only_own = only_own
        self._in_place: LRUCache[str, set[str]] = LRUCache(10_000)
        """By definition, the handlers that its leader calls."""

    def visit(
        self, worker_id: int, errands: Errands, held: Mapping[int, Job], *, recount: bool
    ) -> dict[int, Job]:
        """Return the jobs newly taken. `recount` also finds those whose reply was lost."""
        board = self._board
        # Posted first: if this worker dies in between, the jobs that it still holds are redone.
        board.post([*errands.posts, *self._leads(errands.hinted - errands.own)])
        board.finish(list(errands.finished))
        jobs = board.held(worker_id) if recount else dict(held)
        if not self._only_own:
            jobs |= self._take(worker_id, jobs.values())
        own = self._leads(errands.own)
        room = self._room(jobs.values(), Task.LEAD, DEFAULT_QUEUE)
        claimed = board.claim(worker_id, [job for job in own if self._meets(job.need)][:room])
        board.post(list(set(own) - set(claimed.values())))
        return {key: job for key, job in (jobs | claimed).items() if key not in held}

    def _take(self, worker_id: int, held: Collection[Job]) -> dict[int, Job]:
        pools: dict[tuple[Task, str], list[Need]] = {}
        for need in filter(self._meets, self._board.needs()):
            pools.setdefault((need.task, need.queue), []).append(need)
        taken: dict[int, Job] = {}
        for pool, needs in pools.items():
            taken |= self._board.take(worker_id, needs, min(self._room(held, *pool), _JOBS_A_VISIT))
        return taken

    def _room(self, held: Iterable[Job], task: Task, queue: str) -> int:
        counts = Counter((job.need.task, job.need.queue) for job in held)
        return max(self._profile.concurrency - counts[task, queue], 0)

    def _meets(self, need: Need) -> bool:
        if need.task is Task.WAKE:
            return True
        if self._profile.queues is not None and need.queue not in self._profile.queues:
            return False
        if need.task is Task.CALL:
            return need.subject in self._handlers
        if need.subject not in self._in_place:
            modules = self._execution.definitions.graph(need.subject).modules.values()
            self._in_place[need.subject] = {m.handler for m in modules if m.handler and not m.queue}
        return all(name in self._handlers for name in self._in_place[need.subject])

    def _leads(self, branch_ids: Collection[str]) -> list[Job]:
        return [
            Job(Need(Task.LEAD, subject=branch.origin.plan.definition_id), branch.id)
            for branch in self._execution.history.repository.known_branches(list(branch_ids))
            if branch.origin.plan and not branch.progress.status.has_ended
        ]
