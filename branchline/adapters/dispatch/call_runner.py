"""Running one handler, so that nothing it does can fail more than its own module."""

import asyncio
import logging
import threading
import time
from collections import ChainMap, defaultdict
from collections.abc import Awaitable, Callable, Collection
from contextlib import nullcontext
from contextvars import Context
from functools import partial
from typing import Any, cast

from branchline.adapters.dispatch.concurrency import Slots, share_of
from branchline.adapters.dispatch.crash_guard import CrashGuard
from branchline.adapters.dispatch.handler_invocation import Invoker
from branchline.adapters.dispatch.progress import Progress
from branchline.application.execution.attempts import (
    Attempt,
    Call,
    CallCost,
    Report,
    Returned,
    as_failure,
)
from branchline.application.execution.handler_codes import options_of
from branchline.application.execution.handlers import App, CallInfo, running_call, workflows_of
from branchline.application.execution.service import Execution
from branchline.application.functions.bodies import follow_into_thread_pools, in_trial
from branchline.application.functions.declarations import Task
from branchline.application.monitoring.tracing import Attributes
from branchline.domain.execution.effects import refused_in_trial
from branchline.domain.execution.evaluation import Failure
from branchline.domain.json_values import Json
from branchline.domain.metrics import Dimensions, Metric

logger = logging.getLogger(__name__)

_NO_LIMIT = nullcontext()


class CallRunner:
    def __init__(
        self,
        app: App,
        execution: Execution,
        concurrency: int,
        max_crashes: int,
        host_loop: asyncio.AbstractEventLoop | None,
    ) -> None:
        self.running: dict[Progress, Call] = {}
        """The calls under way."""
        self.waiting: dict[str, Call] = {}
        """The calls that have been started, and have yet to begin."""
        self.accepting = True
        """Once False, calls that are still waiting for a slot are left for the next start."""
        self._app = app
        self._built_ins = execution.built_ins
        self._services = execution.services
        self.handlers: Collection[str] = ChainMap[str, Any](
            self._built_ins, cast(Any, app.handlers), workflows_of(app)
        )
        self._metric_values = execution.metric_values
        self.share = share_of(concurrency)
        """The most calls of one branch that run at once in a queue."""
        self._spans = execution.spans
        self._live_text = execution.live_text
        self._queues: defaultdict[str | None, Slots] = defaultdict(lambda: Slots(concurrency))
        self._invoker = Invoker(execution.history.limits, concurrency, host_loop)
        self._limits = execution.history.limits
        self._programs = execution.programs
        self._programs.loop = cast(Any, self._invoker.own_loop.loop)
        self._task_slots: dict[tuple[str, int], asyncio.Semaphore] = {}
        self._crashes = CrashGuard(execution.history.journal.store.shelf, max_crashes)

    async def run_call(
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
        slots, cost = self._queues[call.module.queue], CallCost()
        self.waiting[call.request_id] = call
        body, task_slots = call.waiter.body if call.waiter else None, self._slots_of_task(call)
        if body:
            body.call_began()
        try:
            has_waited = bool(task_slots and task_slots.locked())
            async with task_slots or _NO_LIMIT:
                has_waited |= await slots.take(holder, call.module.priority)
                try:
                    has_waited |= await self._crashes.admit(call)
                    await clearance(call, has_waited)
                    if not self.accepting:
                        return
                    result = await self._timed(call, report, cost)
                finally:
                    slots.give_back(holder)
        except Exception as error:  # or the module would stay RUNNING for ever
            result = as_failure(error, call)
        finally:
            self.waiting.pop(call.request_id, None)
            if body:
                body.call_ended()
        await self._live_text.flush(call)
        code = call.waiter.request.code if call.waiter else cost.code
        is_reusable = call.waiter is None or call.waiter.is_reusable
        report(Returned(call.request_id, result, cost.usage, code, is_reusable))

    def _slots_of_task(self, call: Call) -> asyncio.Semaphore | None:
        name = call.module.handler or ""
        task = call.waiter.declared if call.waiter else self._programs.task(name)
        if not isinstance(task, Task) or task.concurrency is None:
            return None
        key = name, task.concurrency
        return self._task_slots.setdefault(key, asyncio.Semaphore(task.concurrency))

    def settle(self, request_id: str) -> None:
        """The call's result is stored, or is not wanted."""
        self._crashes.settle(request_id)

    async def _timed(
        self, call: Call, report: Callable[[Report], None], cost: CallCost
    ) -> Json | Failure:
        progress, began = Progress(call, report), time.perf_counter()
        self.running[progress] = self.waiting.pop(call.request_id, call)
        try:
            result = await self._traced(call, progress, cost)
        except Failure as why:
            result = why
        finally:
            progress.close()
            del self.running[progress]
        try:
            self._measure(call, cost, time.perf_counter() - began, isinstance(result, Failure))
        except Exception:  # the result has been paid for
            logger.exception("a call was not measured")
        return result

    def _measure(self, call: Call, cost: CallCost, seconds: float, failed: bool) -> None:
        values = {Metric.CALL_DURATION: round(seconds * 1e3, 3)}
        if call.origin.trial is None:  # an experiment that fails is nothing to raise an alert for
            values[Metric.CALL_ERRORS] = int(failed)
        if cost.usage and cost.usage.total:
            given, made, *_ = cost.usage
            values[Metric.INPUT_TOKENS], values[Metric.OUTPUT_TOKENS] = given, made
            values[Metric.TOKENS] = given + made
        origin = call.origin
        subject = Dimensions(
            origin.owner_id,
            cost.owner_id or origin.owner_id,
            cost.tool_id or call.module.tool_id,
            cost.service_id,
            origin.plan.definition_id if origin.plan else None,
            origin.workflow_id,
        )
        self._metric_values.record(cost.source, values, subject)

    def close(self) -> None:
        self._invoker.close()
        self._crashes.close()

    async def _traced(self, call: Call, progress: Progress, cost: CallCost) -> Json | Failure:
        callers = call.waiter.context if call.waiter else None
        context, plan = Context() if callers is None else callers.copy(), call.origin.plan
        if self._spans is None:
            return await self._attempt(call, progress, cost, context)
        span = self._spans.call(f"call {call.module.handler}", plan.span if plan else None)
        context.run(span.make_current)
        result: Json | Failure = Failure("Aborted", "")
        try:
            result = await self._attempt(call, progress, cost, context)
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
        self, call: Call, progress: Progress, cost: CallCost, context: Context
    ) -> Json | Failure:
        cancelled = threading.Event()
        info = CallInfo(
            workflow_id=call.origin.workflow_id,
            branch_id=call.branch_id,
            module_name=call.module.name,
            attempt=call.attempt,
            _address=call.address,
            _report=progress.from_any_thread,
            _write=self._live_text.writer(call),
            _spend=cost.spend,
            _cancelled=cancelled,
            _services=self._services,
        )
        context.run(running_call.set, info)
        context.run(in_trial.set, call.origin.trial is not None)
        if call.origin.trial:
            follow_into_thread_pools()
        try:
            if call.module.timeout is None:
                return await self._invoke(call, cost, context)
            async with asyncio.timeout(call.module.timeout):
                return await self._invoke(call, cost, context)
        except TimeoutError:
            cancelled.set()
            message = f"The handler did not return within {call.module.timeout:g} seconds."
            return Failure("Timeout", message, permanent=False)
        except asyncio.CancelledError:
            cancelled.set()
            raise

    def _is_effect(self, call: Call) -> bool:
        """Whoever started the call may have lacked its code, or had another version of it."""
        if call.waiter:
            return call.waiter.request.options.effect
        options = options_of(self._app.handlers.get(call.module.handler or ""))
        return options is not None and options.effect

    async def _invoke(self, call: Call, cost: CallCost, context: Context) -> Json | Failure:
        name = call.module.handler or ""
        if call.origin.trial and self._is_effect(call):
            return refused_in_trial(name)
        if built_in := self._built_ins.get(name):
            return await self._invoker.built_in(call, partial(built_in, call, cost), context)
        handler = None if call.waiter else self._app.handlers[name]
        return await self._invoker.handler(Attempt(call, handler, cost, self._limits), context)
