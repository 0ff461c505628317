"""Dispatch inside this process, on an event loop of its own."""

import asyncio
import logging
import threading
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

from msgspec.structs import replace

from branchline.adapters.dispatch.assignment import Assignment
from branchline.adapters.dispatch.branch_runner import BranchRunner
from branchline.adapters.dispatch.call_runner import CallRunner
from branchline.adapters.dispatch.event_loops import cancel_other_tasks, run_until
from branchline.adapters.dispatch.tick_batching import TickBatcher
from branchline.application.execution.attempts import Call
from branchline.application.execution.handlers import App
from branchline.application.execution.service import Execution
from branchline.application.execution.sessions import plan_of
from branchline.application.execution.ticks import may_have_work
from branchline.application.storage.board import (
    DEFAULT_QUEUE,
    QueueDepth,
    RunningCall,
    Worker,
    WorkerProfile,
)
from branchline.domain.deletion import Tombstone
from branchline.domain.errors import BranchlineError
from branchline.domain.history.branch import Branch
from branchline.domain.ids import IdKind

logger = logging.getLogger(__name__)

_SWEEP_SECONDS = 0.25
_SWEEPS_A_VIEW_UPDATE = 40
_ENTRIES_A_SWEEP = 20_000
_TICK_THREADS = 16
_HEAD_START_SECONDS = 0.1
# Timers are set by the monotonic clock but due by the wall's, and the two drift apart.
_LONGEST_SLEEP_SECONDS = 3600


class LocalDispatch:
    """A branch that waits for a person or a timer has no task and no thread, at most a timer."""

    name = "engine"
    _CHECKS_HANDLERS = True

    def __init__(
        self,
        app: App,
        profile: WorkerProfile,
        drain_seconds: float,
        max_crashes: int,
        host_loop: asyncio.AbstractEventLoop | None,
        *,
        only_own: bool,
    ) -> None:
        self._own: set[str] | None = set() if only_own else None
        self.closers: list[Callable[[], Awaitable[None]]] = []
        """For what built-in handlers keep open on the engine's loop."""
        self.is_outdated: Callable[[], bool] | None = None
        """Whether the app's code has been edited since it was loaded, if anything watches it."""
        self._app = app
        self._profile = profile
        self._max_crashes = max_crashes
        self._host_loop = host_loop
        self._drain_seconds = drain_seconds
        self._thread = threading.Thread(target=self._run, name="branchline-engine", daemon=True)
        self._stopping = asyncio.Event()
        self._log_grew = asyncio.Event()
        self._runners: dict[str, tuple[BranchRunner, asyncio.Task[None]]] = {}
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._left_to_others: set[str] = set()
        """Branches to try again at the next sweep, since their engine may stop."""
        self._unserved: set[str] = set()
        """Branches that wait for handlers which are not loaded here."""

    @property
    def has_started(self) -> bool:
        return self._thread.ident is not None

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive() and not self._stopping.is_set()

    @property
    def active_branches(self) -> int:
        return len(self._runners)

    def is_driving(self, branch_id: str) -> bool:
        """Whether the branch has a call or a decision under way here."""
        return branch_id in self._runners

    def running_calls(self) -> list[RunningCall]:
        calls = self._call_runner.running.copy().values()
        return [RunningCall(call.request_id, call.branch_id, call.module.name) for call in calls]

    def workers(self) -> list[Worker]:
        profile, now = self._current_profile(), self._execution.history.clock()
        return [Worker(1, profile, self.running_calls(), now, self.is_running)]

    def depths(self) -> list[QueueDepth]:
        def by_queue(calls: Iterable[Call]) -> Counter[str]:
            return Counter(call.module.queue or DEFAULT_QUEUE for call in calls)

        running = by_queue(self._call_runner.running.copy().values())
        waiting = by_queue(self._call_runner.waiting.copy().values())
        for runner, _ in self._runners.copy().values():
            for queue, count in runner.unstarted_calls().items():
                waiting[queue or DEFAULT_QUEUE] += count
        unserved = self._execution.history.repository.branches(list(self._unserved.copy()))
        waiting[DEFAULT_QUEUE] += sum(map(may_have_work, filter(None, unserved)))
        return [
            QueueDepth(name, waiting[name], running[name]) for name in sorted(waiting + running)
        ]

    def _current_profile(self) -> WorkerProfile:
        return replace(self._profile, handlers=tuple(sorted(self._call_runner.handlers)))

    def start(self, execution: Execution) -> None:
        self._prepare(execution)
        self._loop = asyncio.new_event_loop()
        self._thread.start()

    def _prepare(self, execution: Execution) -> None:
        self._execution = execution
        self._claims = execution.history.journal.store.claims
        self._call_runner = CallRunner(
            self._app, execution, self._profile.concurrency, self._max_crashes, self._host_loop
        )
        self._batcher = TickBatcher(execution.ticks, lambda: len(self._runners) == 1)

    def stop(self) -> None:
        """Give calls under way a short while to finish. The rest run again at the next start."""
        with suppress(RuntimeError):  # stopped already
            self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join(self._drain_seconds + 5)

    def wake(self, branch_id: str) -> None:
        if self._own is not None:
            self._own.add(branch_id)
        self._soon(partial(self._wake, branch_id))

    def _soon(self, callback: Callable[[], None]) -> None:
        if self.has_started:  # when it starts, it finds all the work there is
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(callback)

    def _run(self) -> None:
        loop, ticks = self._loop, ThreadPoolExecutor(_TICK_THREADS, "branchline-tick")
        loop.set_default_executor(ticks)
        try:
            run_until(loop, loop.create_task(self._serve()))
        except BaseException:
            logger.exception("the engine has stopped")
        finally:
            for branch_id in list(self._runners):  # those that were cancelled before they began
                self._forget(branch_id)
            self._call_runner.close()
            ticks.shutdown(cancel_futures=True)
            loop.close()

    async def _serve(self) -> None:
        following = self._essential(self._follow_the_log())
        await self._stopping.wait()
        following.cancel()
        self._call_runner.accepting = False
        ending = [task for _, task in self._runners.values()]
        ending += [asyncio.create_task(runner.drain()) for runner, _ in self._runners.values()]
        if ending:
            await asyncio.wait(ending, timeout=self._drain_seconds)
        await cancel_other_tasks()
        for close in self.closers:
            await close()

    def _essential(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """An engine without this task would only seem to work. Stopped, it fails readiness."""

        def ended(_: object) -> None:
            if not self._stopping.is_set():
                error = None if task.cancelled() else task.exception()
                logger.error("the engine has lost a part, and stops", exc_info=error)
                self._stopping.set()

        task = asyncio.create_task(work)
        task.add_done_callback(ended)
        return task

    def _wake(self, branch_id: str) -> None:
        if self._stopping.is_set() or not self._is_ours(branch_id):
            return
        if branch_id in self._runners:
            self._runners[branch_id][0].wake()
            return
        if self._claims is None or self._claims.take(branch_id):
            self._launch(branch_id, partial(self._wake_at, branch_id), Assignment())
        else:
            self._left_to_others.add(branch_id)

    def _launch(
        self,
        branch_id: str,
        wake_at: Callable[[datetime | None], None],
        assignment: Assignment,
    ) -> None:
        runner = BranchRunner(
            branch_id, self._execution, self._call_runner, wake_at, assignment, self._batcher
        )
        self._runners[branch_id] = (runner, asyncio.create_task(self._drive(branch_id, runner)))

    def _is_ours(self, branch_id: str) -> bool:
        return self._own is None or branch_id in self._own

    async def _drive(self, branch_id: str, runner: BranchRunner) -> None:
        try:
            if self.is_outdated and self.is_outdated():  # the process is about to be replaced
                await self._stopping.wait()
                return
            await runner.drive(check_handlers=self._CHECKS_HANDLERS)
        except Exception:
            logger.exception(
                "a branch was left as it stood", extra={"fields": {"branch": branch_id}}
            )
        finally:
            self._forget(branch_id)

    def _forget(self, branch_id: str) -> None:
        runner, _ = self._runners.pop(branch_id)
        (self._unserved.add if runner.lacks_handlers else self._unserved.discard)(branch_id)
        if self._claims:
            self._claims.give_back(branch_id)

    def _wake_at(self, branch_id: str, due: datetime | None) -> None:
        if timer := self._timers.pop(branch_id, None):
            timer.cancel()
        if due is not None:
            seconds = (due - self._execution.history.clock()).total_seconds()
            delay = min(seconds, _LONGEST_SLEEP_SECONDS)
            self._timers[branch_id] = self._loop.call_later(delay, self._wake, branch_id)

    async def _follow_the_log(self) -> None:
        """Take up every unfinished branch, and then each that any process writes to."""
        position, sweeps = None, 0
        while True:
            self._log_grew.clear()
            try:
                if position is None:
                    position = await self._recover()
                position, changed, deleted = await asyncio.to_thread(self._sweep, position)
                self._take_up(changed)
                self._let_go(deleted)
                # Only the next start reads the view. This keeps it from having far to catch up.
                if (sweeps := sweeps + 1) % _SWEEPS_A_VIEW_UPDATE == 0:
                    await asyncio.to_thread(self._execution.view.step, position)
            except Exception as error:
                if not (isinstance(error, BranchlineError) and error.retryable):
                    logger.exception("looking for work failed")
                await asyncio.sleep(4 * _SWEEP_SECONDS)
            with suppress(TimeoutError):
                async with asyncio.timeout(_SWEEP_SECONDS):
                    await self._log_grew.wait()

    def _take_up(self, changed: list[Branch]) -> None:
        again, self._left_to_others = self._left_to_others, set()
        for branch_id in again - self._runners.keys():
            self._wake(branch_id)
        now = self._execution.history.clock()
        for branch in changed:
            if branch.progress.status.has_ended and (parent := plan_of(branch).parent):
                self._wake(parent)
            driven = self._runners.get(branch.id)
            is_new = (now - branch.created_on).total_seconds() < _HEAD_START_SECONDS
            if self._claims and is_new and not driven:  # the engine that opened it goes first
                self._left_to_others.add(branch.id)
            elif not (driven and driven[0].has_seen(branch.head)):
                self._wake(branch.id)

    def _let_go(self, deleted: list[Tombstone]) -> None:
        """A runner finds out at its next tick, and so does a parent that waits for one of them."""
        gone = {one.originator_id for one in deleted}
        for branch_id in gone:
            self._wake_at(branch_id, None)
            self._unserved.discard(branch_id)
            if branch_id in self._runners:
                self._wake(branch_id)
        for parent in IdKind.BRANCH.among(
            {key for one in deleted for key in one.containers} - gone
        ):
            self._wake(parent)

    async def _recover(self) -> int:
        position = await asyncio.to_thread(self._execution.history.journal.position)
        unfinished = await asyncio.to_thread(list, self._execution.view.unfinished_branches())
        # A few at a time, so that a store full of waiting branches is never all in memory.
        for count, branch_id in enumerate(unfinished, start=1):
            self._wake(branch_id)
            if count % _TICK_THREADS == 0:
                await asyncio.to_thread(self._execution.history.journal.position)
        return position

    def _sweep(self, position: int) -> tuple[int, list[Branch], list[Tombstone]]:
        position, changes = self._execution.history.journal.read_changes(position, _ENTRIES_A_SWEEP)
        branches, deleted = self._execution.view.executed_among(changes)
        for gone in deleted:
            self._execution.runs.forget(gone.originator_id)
        return position, list(filter(self._is_of_concern, branches)), deleted

    def _is_of_concern(self, branch: Branch) -> bool:
        # An ended branch may still have calls to stop, if another process cancelled it.
        is_child = plan_of(branch).parent is not None
        return is_child or branch.id in self._runners or not branch.progress.status.has_ended
