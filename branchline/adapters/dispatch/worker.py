"""Dispatch among any number of workers, each acting only on the jobs that it holds."""

import asyncio
import logging
import time
import uuid
from contextlib import suppress
from datetime import datetime
from functools import partial

from msgspec.structs import replace

from branchline.adapters.dispatch.assignment import HeldJobs
from branchline.adapters.dispatch.branch_runner import BranchRunner
from branchline.adapters.dispatch.job_polling import JobPoller, JobUpdates
from branchline.adapters.dispatch.lease import Lease
from branchline.adapters.dispatch.local import LocalDispatch
from branchline.application.execution.handlers import App
from branchline.application.execution.service import Execution
from branchline.application.storage.board import Board, Job, JobKind, Requirement, WorkerProfile
from branchline.domain.deletion import Tombstone
from branchline.domain.errors import BranchlineError
from branchline.domain.history.branch import Branch

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_POLLS = 0.25
_SECONDS_BETWEEN_RECOUNTS = 5
_SECONDS_BETWEEN_NOTICES = 0.05
_SECONDS_BETWEEN_FINGERPRINTS = 2
# So that a large project spends a hundredth of its time on them at most.
_REST_FOR_EACH_SECOND_SPENT = 100


class WorkerDispatch(LocalDispatch):
    """Every worker follows the log and posts what it finds, so no hint depends on one of them."""

    _CHECKS_HANDLERS = False  # A job is taken only if it can be done.

    def __init__(
        self,
        app: App,
        profile: WorkerProfile,
        drain_seconds: float,
        max_crashes: int,
        host_loop: asyncio.AbstractEventLoop | None,
        board: Board,
        *,
        only_own: bool,
    ) -> None:
        super().__init__(app, profile, drain_seconds, max_crashes, host_loop, only_own=only_own)
        self._board = board
        self._updates = JobUpdates()
        self._held: dict[int, Job] = {}
        self._assignments: dict[str, HeldJobs] = {}
        self._has_work = asyncio.Event()
        self._dues: dict[str, datetime | None] = {}
        self._heard, self._noticed = False, 0.0
        self._fingerprints_due = time.monotonic() + _SECONDS_BETWEEN_FINGERPRINTS

    def _prepare(self, execution: Execution) -> None:
        super()._prepare(execution)
        handlers, only_own = self._call_runner.handlers, self._own is not None
        functions = () if only_own else tuple(one.document for one in execution.programs.loaded)
        self._codes, self._published = execution.runs.codes, dict(self._app.handlers)
        profile = self._codes.own_profile = replace(
            self._current_profile(),
            functions=functions,
            codes={} if only_own else self._codes.published(),
            only_own=only_own,
            key=uuid.uuid4().hex,
        )
        self._published_codes = profile.codes
        self._poller = JobPoller(self._board, execution, profile, handlers, only_own=only_own)
        self._lease = Lease(self._board, profile, self.running_calls)

    def wake(self, branch_id: str) -> None:
        if self._own is not None:
            self._own.add(branch_id)
        self._soon(partial(self._wake, branch_id, own=True))

    async def _serve(self) -> None:
        polling = self._essential(self._keep_polling())
        try:
            with self._execution.history.journal.hearing_others(self._hear):
                await super()._serve()
        finally:
            polling.cancel()
            self._lease.end()

    def _hear(self) -> None:
        if not self._heard:
            self._heard = True
            self._soon(self._notice)

    def _notice(self) -> None:
        """Look at once, but at most once an interval however many commits there are."""
        if (wait := self._noticed + _SECONDS_BETWEEN_NOTICES - time.monotonic()) > 0:
            self._loop.call_later(wait, self._notice)
            return
        self._heard, self._noticed = False, time.monotonic()
        self._has_work.set()
        self._log_grew.set()

    def _wake(self, branch_id: str, *, own: bool = False) -> None:
        if self._stopping.is_set() or not self._is_ours(branch_id):
            return
        if branch_id in self._runners:
            self._runners[branch_id][0].wake()
            if self._assignments[branch_id].leads:
                return
        is_own = own or self._own is not None
        (self._updates.own if is_own else self._updates.hinted).add(branch_id)
        self._has_work.set()

    def _is_of_concern(self, branch: Branch) -> bool:
        return True  # one that has ended may have left jobs behind

    def _let_go(self, deleted: list[Tombstone]) -> None:
        super()._let_go(deleted)
        for gone in deleted:
            self._dues.pop(gone.originator_id, None)
            self._wake(gone.originator_id)  # so that its waiting jobs are removed

    def _post(self, job: Job) -> None:
        self._updates.posts.add(job)
        self._has_work.set()

    def _finish(self, job_id: int) -> None:
        job = self._held.pop(job_id)
        self._updates.finished.add(job_id)
        if job.requirement.kind is not JobKind.LEAD:
            self._updates.own.add(job.branch_id)
        elif due := self._dues.pop(job.branch_id, None):
            self._post(Job(Requirement(JobKind.WAKE), job.branch_id, due=due))
        self._has_work.set()

    async def _keep_polling(self) -> None:
        worker_id, counted = self._lease.worker_id, time.monotonic()
        while True:
            self._has_work.clear()
            if worker_id != self._lease.worker_id:
                worker_id = self._lease.worker_id
                await self._drop_everything()
            updates, self._updates = self._updates, JobUpdates()
            if recount := time.monotonic() - counted > _SECONDS_BETWEEN_RECOUNTS:
                counted = time.monotonic()
                # Nobody else may be there to post them, if their last holder died.
                updates.own |= (self._own or set()) - self._runners.keys()
            taken: dict[int, Job] = {}
            poll = partial(self._poller.poll, worker_id, updates, dict(self._held))
            try:
                if self._stopping.is_set():
                    await asyncio.to_thread(self._poller.hand_in, worker_id, updates)
                else:
                    if self._own is None and self._may_be_edited():
                        await asyncio.to_thread(self._publish)
                    taken = await asyncio.to_thread(poll, recount=recount)
            except Exception as error:
                if not (isinstance(error, BranchlineError) and error.retryable):
                    logger.exception("polling for jobs failed")
                self._updates.add(updates)
                counted = float("-inf")
                await asyncio.sleep(_SECONDS_BETWEEN_POLLS)
                continue
            if not self._stopping.is_set():
                for job_id, job in taken.items():
                    self._begin(worker_id, job_id, job)
            if not taken:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_SECONDS_BETWEEN_POLLS):
                        await self._has_work.wait()

    def _may_be_edited(self) -> bool:
        """As by a notebook's cell or a reload. Nothing tells of an edit to a helper alone."""
        return self._published != self._app.handlers or time.monotonic() >= self._fingerprints_due

    def _publish(self) -> None:
        handlers, began = dict(self._app.handlers), time.thread_time()
        codes = self._codes.published()
        rest = (time.thread_time() - began) * _REST_FOR_EACH_SECOND_SPENT
        if codes != self._published_codes:
            self._lease.publish(codes)
        self._published, self._published_codes = handlers, codes
        self._fingerprints_due = time.monotonic() + max(rest, _SECONDS_BETWEEN_FINGERPRINTS)

    def _begin(self, worker_id: int, job_id: int, job: Job) -> None:
        branch_id = job.branch_id
        self._held[job_id] = job
        if job.requirement.kind is JobKind.WAKE:
            self._finish(job_id)
            self._wake(branch_id, own=True)
            return
        if branch_id not in self._runners:
            assignment = self._assignments[branch_id] = HeldJobs(
                self._lease, worker_id, self._post, self._finish
            )
            self._launch(branch_id, partial(self._set_timer, branch_id), assignment)
        self._assignments[branch_id].jobs[job.request_id] = job_id
        if job.was_held:
            self._assignments[branch_id].held_before.add(job.request_id)
        self._runners[branch_id][0].wake()

    def _set_timer(self, branch_id: str, due: datetime | None) -> None:
        self._wake_at(branch_id, due)
        self._dues[branch_id] = due

    async def _drive(self, branch_id: str, runner: BranchRunner) -> None:
        try:
            await super()._drive(branch_id, runner)
        finally:
            runner.abandon()
            assignment = self._assignments.pop(branch_id)
            # A lead that did not come to rest, or made no decisions while stopping, left work.
            if assignment.leads or self._stopping.is_set():
                self._updates.hinted.add(branch_id)
            assignment.release(list(assignment.jobs))

    async def _drop_everything(self) -> None:
        """The jobs are now another worker's, which makes their calls again."""
        await asyncio.sleep(0)  # a task that is cancelled before it begins never cleans up
        if tasks := [task for _, task in self._runners.values()]:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
