"""Running one handler, so that nothing it does can fail more than its own module."""

import asyncio
import inspect
import time
from collections import ChainMap, defaultdict
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from contextvars import Context
from functools import partial
from typing import Any, cast

from branchline.adapters.dispatch.slots import Slots, share_of
from branchline.adapters.dispatch.threads import HandlerThreads
from branchline.application.execution.board import RunningCall
from branchline.application.execution.calls import (
    Call,
    Progressed,
    Report,
    Returned,
    as_failure,
    as_output,
    bound,
)
from branchline.application.execution.handlers import App, CallInfo, running_call
from branchline.application.execution.service import Execution
from branchline.application.execution.toolbox import Bill
from branchline.application.spans import Attributes
from branchline.domain.execution.evaluation import Failure
from branchline.domain.json_values import Json
from branchline.domain.measures import Metric, Subject

_SECONDS_BETWEEN_PROGRESS = 0.25


class Performer:
    def __init__(
        self, app: App, execution: Execution, concurrency: int, running: dict[object, RunningCall]
    ) -> None:
        """`running` is kept to the calls under way."""
        self._running = running
        self.accepting = True
        """Once False, calls that are still waiting for a slot are left for the next start."""
        self._app = app
        self._built_ins = execution.built_ins
        self.handlers: Collection[str] = ChainMap[str, Any](
            self._built_ins, cast(Any, app.handlers)
        )
        self._metric_values = execution.metric_values
        self.share = share_of(concurrency)
        """The most calls of one branch that run at once in a queue."""
        self._limits = execution.history.limits
        self._spans = execution.spans
        self._live_text = execution.live_text
        self._queues: defaultdict[str | None, Slots] = defaultdict(lambda: Slots(concurrency))
        self._threads = HandlerThreads()

    async def perform(
        self,
        call: Call,
        clearance: Callable[[Call, bool], Awaitable[None]],
        report: Callable[[Report], None],
        *,
        is_given: bool,
    ) -> None:
        """`clearance` is awaited just before the handler, with whether it waited for a slot.

        A call given by a pool was taken for a free slot, so its branch's share does not apply.
        """
        holder = call.request_id if is_given else call.branch_id
        slots = self._queues[call.module.queue]
        has_waited = await slots.take(holder, call.module.priority)
        try:
            await clearance(call, has_waited)
            if not self.accepting:
                return
            progress = _Progress(call, report)
            self._running[progress] = RunningCall(call.request_id, call.branch_id, call.module.name)
            bill, began = Bill(), time.perf_counter()
            try:
                result = await self._traced(call, progress, bill)
            except Failure as why:
                result = why
            finally:
                progress.close()
                del self._running[progress]
        finally:
            slots.give_back(holder)
        self._measure(call, bill, time.perf_counter() - began, isinstance(result, Failure))
        report(Returned(call.request_id, result, bill.usage))

    def _measure(self, call: Call, bill: Bill, seconds: float, failed: bool) -> None:
        values = {Metric.CALL_DURATION: round(seconds * 1e3, 3), Metric.CALL_ERRORS: int(failed)}
        if bill.usage:
            values[Metric.INPUT_TOKENS], values[Metric.OUTPUT_TOKENS] = bill.usage
            values[Metric.TOKENS] = sum(bill.usage)
        origin = call.origin
        subject = Subject(
            origin.owner_id,
            bill.owner_id or origin.owner_id,
            bill.tool_id or call.module.tool_id,
            bill.service_id,
            origin.plan.definition_id if origin.plan else None,
            origin.workflow_id,
        )
        self._metric_values.record(bill.source, values, subject)

    def close(self) -> None:
        self._threads.close()

    async def _traced(self, call: Call, progress: "_Progress", bill: Bill) -> Json | Failure:
        context, plan = Context(), call.origin.plan
        if self._spans is None:
            return await self._attempt(call, progress, bill, context)
        span = self._spans.call(f"call {call.module.handler}", plan.span if plan else None)
        context.run(span.make_current)
        result: Json | Failure = Failure("Aborted", "")
        try:
            result = await self._attempt(call, progress, bill, context)
        except Failure as why:
            result = why
        finally:
            attributes: Attributes = {
                "branchline.workflow": call.origin.workflow_id,
                "branchline.branch": call.branch_id,
                "branchline.module": call.module.name,
                "branchline.attempt": call.attempt,
            }
            span.end(attributes, result.kind if isinstance(result, Failure) else None)
        return result

    async def _attempt(
        self, call: Call, progress: "_Progress", bill: Bill, context: Context
    ) -> Json | Failure:
        built_in = self._built_ins.get(call.module.handler or "")
        handler = partial(built_in, call, bill) if built_in else bound(self._app, call)
        info = CallInfo(
            workflow_id=call.origin.workflow_id,
            branch_id=call.branch_id,
            module_name=call.module.name,
            attempt=call.attempt,
            _address=call.address,
            _report=progress.from_any_thread,
            _write=self._live_text.writer(call),
        )
        context.run(running_call.set, info)
        if call.module.timeout is None:
            return await self._invoke(call, handler, context)
        try:
            async with asyncio.timeout(call.module.timeout):
                return await self._invoke(call, handler, context)
        except TimeoutError:
            message = f"The handler did not return within {call.module.timeout:g} seconds."
            return Failure("Timeout", message, permanent=False)

    async def _invoke(
        self, call: Call, handler: Callable[[], Any], context: Context
    ) -> Json | Failure:
        name = call.module.handler or ""
        if name in self._built_ins or inspect.iscoroutinefunction(self._app.handlers[name]):
            return await self._on_loop(call, handler, context)
        result = await self._on_thread(call, handler, context)
        if inspect.isawaitable(result):  # an async function behind a plain decorator
            return await self._on_loop(call, lambda: result, context.copy())
        return result

    async def _on_loop(
        self, call: Call, handler: Callable[[], Awaitable[object]], context: Context
    ) -> Json | Failure:
        done: asyncio.Future[Json | Failure] = asyncio.get_running_loop().create_future()

        async def guarded() -> None:
            try:
                result = as_output(await handler(), self._limits)
            except BaseException as error:  # SystemExit would end the loop
                result = as_failure(error, call)
            _deliver(done, result)

        # A task of its own, which is left behind if it will not be cancelled.
        task = asyncio.create_task(guarded(), context=context)
        try:
            return await done
        except asyncio.CancelledError:
            task.cancel()
            raise

    async def _on_thread(self, call: Call, handler: Callable[[], Any], context: Context) -> Any:
        loop = asyncio.get_running_loop()
        done = loop.create_future()

        def job() -> None:
            try:
                value = context.run(handler)
                result = value if inspect.isawaitable(value) else as_output(value, self._limits)
            except BaseException as error:
                result = as_failure(error, call)
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(_deliver, done, result)

        try:
            self._threads.submit(job)
        except RuntimeError as error:
            return as_failure(error, call)
        return await done


def _deliver(done: asyncio.Future[Any], result: object) -> None:
    if not done.cancelled():
        done.set_result(result)


class _Progress:
    """Passes on the first report at once, and then at most the latest of each interval."""

    def __init__(self, call: Call, report: Callable[[Report], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._request_id = call.request_id
        self._report = report
        self._latest: Progressed | None = None
        self._sent: Progressed | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._is_idle = self._is_open = True

    def from_any_thread(self, percent: int, message: str | None) -> None:
        self._latest = Progressed(self._request_id, percent, message)
        if self._is_idle:
            self._is_idle = False
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._send)

    def close(self) -> None:
        self._is_open = False
        if self._timer:
            self._timer.cancel()

    def _send(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._is_idle = True
        if self._is_open and self._latest and self._latest != self._sent:
            self._is_idle, self._sent = False, self._latest
            self._report(self._sent)
            self._timer = self._loop.call_later(_SECONDS_BETWEEN_PROGRESS, self._send)
