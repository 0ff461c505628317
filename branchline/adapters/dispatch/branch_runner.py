"""Driving one branch for as long as it has calls under way or decisions to make."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from functools import partial

from msgspec.structs import replace

from branchline.adapters.dispatch.assignment import Assignment
from branchline.adapters.dispatch.call_runner import CallRunner
from branchline.adapters.dispatch.tick_batching import TickBatcher
from branchline.application.execution.attempts import Call, Report, Returned
from branchline.application.execution.service import Execution
from branchline.application.execution.ticks import Tick, TickRequest
from branchline.domain.deletion import WasDeleted
from branchline.domain.errors import BranchlineError
from branchline.domain.execution.run import Run
from branchline.domain.ids import IdKind

logger = logging.getLogger(__name__)

_REPORTS_A_TICK = 500
_PAUSE_SECONDS = 0.5
_FAULTS_BEFORE_GIVING_UP = 3


class BranchRunner:
    def __init__(
        self,
        branch_id: str,
        execution: Execution,
        call_runner: CallRunner,
        wake_at: Callable[[datetime | None], None],
        assignment: Assignment,
        batcher: TickBatcher,
    ) -> None:
        self._batcher = batcher
        self._assignment = assignment
        self._branch_id = branch_id
        self._ticks = execution.ticks
        self._controls = execution.controls
        self._unwanted_children: list[str] = []
        self._call_runner = call_runner
        self._wake_at = wake_at
        # Holding it keeps the run in memory between ticks, however large it is.
        self._cached = execution.runs.cached(branch_id)
        self._calls: dict[str, asyncio.Task[None]] = {}
        """Each stays until its result is committed, or it would be taken for one to start."""
        self._begun: set[str] = set()
        self._reports: list[Report] = []
        self._has_work = asyncio.Event()
        self._wakes, self._wakes_seen = 1, 0
        self._ticked = asyncio.Event()
        self._missing: set[str] | None = None
        self._seen = -1
        self._is_computing = False
        self._gone: set[str] = set()

    def has_seen(self, head: int) -> bool:
        """Whether it has acted on every event up to there, so that they need not wake it."""
        return head <= self._seen and self._assignment.leads

    @property
    def lacks_handlers(self) -> bool:
        return bool(self._missing)

    def unstarted_calls(self) -> Counter[str | None]:
        """How many modules wait for room in each queue. Not for the engine's loop: it may wait."""
        with self._cached.lock:
            run, program = self._cached.run, self._cached.program
            if run is None or run.paused:
                return Counter()
            if isinstance(run, Run):
                return run.scheduler.ready.waiting()
            return program.replay.unstarted_calls() if program else Counter()

    def wake(self) -> None:
        self._wakes += 1
        self._has_work.set()

    async def drive(self, *, check_handlers: bool) -> None:
        faults = 0
        while True:
            self._has_work.clear()
            try:
                if check_handlers and not await self._has_handlers():
                    return
                await self._take_tick()
                if children := self._unwanted_children:
                    await asyncio.to_thread(self._controls.cancel_children, children)
                    self._unwanted_children = []
                faults = 0
            except Exception as error:
                if isinstance(error, WasDeleted) and error.thing_id == self._branch_id:
                    self.abandon()
                    self._assignment.drop()
                    return
                if isinstance(error, WasDeleted) and error.thing_id.startswith(IdKind.DEFINITION):
                    self.abandon()
                    fail = self._ticks.fail_without
                    await asyncio.to_thread(fail, self._branch_id, error.thing_id)
                    self._assignment.drop()
                    return
                self.wake()
                # Results wait in memory through an outage, so their calls are not made again.
                if isinstance(error, WasDeleted) and error.thing_id not in self._gone:
                    self._gone.add(error.thing_id)  # the next tick goes on without it
                elif not (isinstance(error, BranchlineError) and error.retryable):
                    faults += 1
                    logger.exception(
                        "advancing failed", extra={"fields": {"branch": self._branch_id}}
                    )
                if faults >= _FAULTS_BEFORE_GIVING_UP:
                    self.abandon()
                    await asyncio.to_thread(self._ticks.give_up, self._branch_id)
                    return
                await asyncio.sleep(_PAUSE_SECONDS)
            if not (self._reports or self._has_work.is_set()):
                if not (self._calls or self._is_computing):
                    return
                await self._has_work.wait()

    def abandon(self) -> None:
        self._stop(list(self._calls))

    async def _has_handlers(self) -> bool:
        if self._missing is None:
            find, loaded = self._ticks.missing_handlers, self._call_runner.handlers
            self._missing = await asyncio.to_thread(find, self._branch_id, loaded)
            if self._missing:
                fields = {"branch": self._branch_id, "handlers": sorted(self._missing)[:20]}
                logger.warning(
                    "a branch waits for handlers not loaded here", extra={"fields": fields}
                )
        return not self._missing

    async def _take_tick(self) -> None:
        await self._assignment.confirmed()
        reports, wakes = self._reports[:_REPORTS_A_TICK], self._wakes
        # What is granted during the tick may be for a later state of the branch than it saw.
        leads, given = self._assignment.leads, self._assignment.requests
        asked = TickRequest(
            self._branch_id,
            reports,
            frozenset(self._calls) if wakes > self._wakes_seen or given else None,
            partial(self._assignment.most_calls, self._call_runner.share),
            leads and self._call_runner.accepting,
        )
        is_short = asked.under_way is None and len(self._calls) == 1 and bool(reports)
        tick = await self._batcher.take(
            asked, is_short=is_short and isinstance(reports[-1], Returned)
        )
        if tick is None:
            self.wake()
            return
        if leads and (asked.under_way is not None or tick.found_at == self._seen):
            self._seen = tick.left_at
        del self._reports[: len(reports)]
        for report in reports:
            if isinstance(report, Returned):
                self._calls.pop(report.request_id, None)
                self._begun.discard(report.request_id)
                self._call_runner.settle(report.request_id)
        self._follow(tick, leads, given)
        self._assignment.release(given - self._calls.keys())
        self._is_computing = tick.is_computing
        if leads and wakes == self._wakes and self._calls.keys() <= given and not tick.is_computing:
            self._assignment.rest()
        self._wakes_seen = wakes
        self._ticked.set()
        self._ticked.clear()

    def _follow(self, tick: Tick, leads: bool, given: frozenset[str]) -> None:
        self._unwanted_children += tick.cancel
        self._stop(tick.stop)
        self._stop([request_id for request_id in tick.hold if request_id not in self._begun])
        if not self._call_runner.accepting:
            return
        for call in sorted(tick.start, key=lambda call: -call.module.priority):
            if call.request_id in self._calls:  # its function was replayed meanwhile
                continue
            if call.request_id in given or (leads and not self._assignment.pass_on(call)):
                if is_given := call.request_id in given:
                    call = replace(
                        call, is_resumed=self._assignment.was_held_before(call.request_id)
                    )
                running_call = self._call_runner.run_call(
                    call, self._clearance, self._report, is_given=is_given
                )
                self._calls[call.request_id] = asyncio.create_task(running_call)
        if leads:
            self._wake_at(tick.due)

    async def _clearance(self, call: Call, has_waited: bool) -> None:
        """A wake may be a pause or a cancellation, so wait for the tick that looks into it.

        A call that found a slot free begins as part of the tick that started it.
        """
        await self._assignment.confirmed()
        wakes = self._wakes
        while has_waited and self._wakes_seen < wakes:
            await self._ticked.wait()
        self._begun.add(call.request_id)

    def _stop(self, request_ids: list[str]) -> None:
        for request_id in request_ids:
            self._begun.discard(request_id)
            if task := self._calls.pop(request_id, None):
                task.cancel()
                if self._call_runner.accepting:  # or else the next process makes it again
                    self._call_runner.settle(request_id)

    def _report(self, report: Report) -> None:
        self._reports.append(report)
        self._has_work.set()

    async def drain(self) -> None:
        """Let the calls that have begun return, so that `drive` ends once they are recorded."""
        if self._calls:
            await asyncio.wait(self._calls.values())
        returned = {report.request_id for report in self._reports}
        self._stop([request_id for request_id in self._calls if request_id not in returned])
        self._has_work.set()
