"""An async workflow function, and the event loop that can tell when one stands still."""

import asyncio
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import Context, copy_context
from functools import partial
from typing import Any
from weakref import ref

from branchline.application.functions.bodies import Body, running_body
from branchline.application.functions.values import conversion_for
from branchline.application.functions.waiters import Message, Outcome, Waiter
from branchline.domain.definitions.language import MAX_SECONDS
from branchline.domain.execution.evaluation import digest
from branchline.domain.functions.invocations import Kind, Request

_TIMER = "asyncio.sleep"
_MOST_SPINS = 1000


class BodyLoop(asyncio.SelectorEventLoop):
    """To all other code it is an ordinary loop.

    Every callback has the context of whatever caused it, which says whose it is. A body's timers
    become durable waits, so that a replay skips them, and a timeout strikes where it did at first.
    """

    def __init__(self) -> None:
        super().__init__()
        self._iterated_by: dict[int, ref[AsyncBody]] = {}
        """By an async generator's address. Those are used again, so this stays small."""

    def call_soon(self, callback: Any, *args: Any, context: Context | None = None) -> Any:  # type: ignore[override]
        if body := self._body(context):
            body.stay_busy()
        return super().call_soon(callback, *args, context=context)

    def call_at(self, when: float, callback: Any, *args: Any, context: Any = None) -> Any:  # type: ignore[override]
        body = self._body(context)
        if body is None or body.is_closed:
            return super().call_at(when, callback, *args, context=context)
        return _Timer(body, when, callback, args, context or copy_context())

    def time(self) -> float:
        """It stands still while a body runs, so that a delay is the same on every replay."""
        body = self._body(None)
        return body.now if body and not body.is_closed else super().time()

    def create_task(self, coro: Any, **options: Any) -> Any:
        task = super().create_task(coro, **options)
        if body := self._body(options.get("context")):
            body.tasks.add(task)
            task.add_done_callback(body.tasks.discard, context=Context())
        return task

    def run_in_executor(self, executor: Any, func: Any, *args: Any) -> Any:  # type: ignore[override]
        future = super().run_in_executor(executor, func, *args)
        if body := self._body(None):
            body.note_job(future)
        return future

    def _asyncgen_firstiter_hook(self, generator: Any) -> None:
        if body := self._body(None):
            self._iterated_by[id(generator)] = ref(body)
        else:
            self._iterated_by.pop(id(generator), None)
        super()._asyncgen_firstiter_hook(generator)  # type: ignore[misc]

    def _asyncgen_finalizer_hook(self, generator: Any) -> None:
        """It may be collected anywhere, where a task in its `finally` would be a plain call."""
        context, owner = copy_context(), self._iterated_by.pop(id(generator), None)
        body = owner() if owner else None
        if owner and body is None:
            body = AsyncBody(None, lambda: None, sys.maxsize, self)
            body.is_closed = True
        context.run(running_body.set, body)
        context.run(super()._asyncgen_finalizer_hook, generator)  # type: ignore[misc]

    def _body(self, context: Context | None) -> "AsyncBody | None":
        body = running_body.get() if context is None else context.get(running_body)
        if body is None:  # as for every handler, and asking an abstract class is slow
            return None
        return body if isinstance(body, AsyncBody) and body.loop is self else None


class AsyncBody(Body):
    loop: BodyLoop
    now = 0.0
    is_lost = False
    """Whether other code on the loop cancelled it."""

    def __init__(
        self, function: Any, stir: Callable[[], None], max_bytes: int, loop: BodyLoop
    ) -> None:
        super().__init__(function, stir, max_bytes)
        self.loop = loop
        self.tasks: set[asyncio.Task[Any]] = set()
        self._ours = Context()
        self._thread_id: int | None = None
        self._is_watched = self._has_moved = False
        self._spins = 0

    def start(self, call: Callable[[], Any]) -> None:
        def begin() -> None:
            self._thread_id = threading.get_ident()
            self._main = self.loop.create_task(self._run(call), context=self._context)

        self.loop.call_soon_threadsafe(begin, context=Context())

    @property
    def thread_id(self) -> int | None:
        return self._thread_id

    def stay_busy(self) -> None:
        """A callback of the body's is about to be queued."""
        self._has_moved = True
        if not self._is_watched:
            self._is_watched = self._is_busy = True
            self._spins, self.now = 0, asyncio.SelectorEventLoop.time(self.loop)
            self.loop.call_soon(self._watch, context=self._ours)

    def wait(self, waiter: Waiter) -> Any:
        if threading.get_ident() != self._thread_id:
            return super().wait(waiter)
        name = waiter.request.name
        if declared := waiter.declared:
            raise TypeError(
                f"{name} is a sync {declared.noun}, and calling it would block the async workflow "
                f"{self.function.name}. Make it `async def`, or use "
                f"`await asyncio.to_thread({name}, …)`."
            )
        twin = f"branchline.{waiter.request.kind.lower()}_async"
        raise TypeError(f"Workflow {self.function.name} is async. Use `await {twin}(…)` in it.")

    async def _run(self, call: Callable[[], Any]) -> None:
        try:
            value = await call()
        except BaseException as error:
            self.is_lost = self._main.cancelling() > 0 and not isinstance(error, Exception)
            self._finish(None, error)
        else:
            self._finish(value, None)

    def _watch(self) -> None:
        """Callbacks run in order, so if none was queued since this was, none is left."""
        self._spins += 1
        if self._has_moved and self._spins < _MOST_SPINS:  # it may poll with sleep(0)
            self._has_moved = False
            self.loop.call_soon(self._watch, context=self._ours)
        else:
            self._is_watched = False
            self._stand_still()

    def _say(self, message: Message) -> None:
        self._outbox.append(message)
        if threading.get_ident() == self._thread_id:
            self.stay_busy()
        else:
            with suppress(RuntimeError):  # the loop has closed
                self.loop.call_soon_threadsafe(self.stay_busy, context=Context())

    def _settle(self, future: asyncio.Future[Outcome], outcome: Outcome | None) -> None:
        super()._settle(future, outcome)
        if future.get_loop() is self.loop:
            self.stay_busy()

    def _leads_on(self, waiter: Waiter) -> bool:
        resume = waiter.resume
        return isinstance(resume, partial) and resume.args[0] is self.loop

    def _unwind(self) -> None:
        def cancel() -> None:
            for task in list(self.tasks):
                task.cancel()

        with suppress(RuntimeError):  # the loop has closed
            self.loop.call_soon_threadsafe(cancel, context=Context())
        super()._unwind()


class _Timer(asyncio.TimerHandle):
    __slots__ = ("_body", "_waiter")

    def __init__(
        self, body: AsyncBody, when: float, callback: Any, args: tuple[Any, ...], context: Context
    ) -> None:
        super().__init__(when, callback, args, body.loop, context)
        given = {"seconds": round(min(max(when - body.now, 0), MAX_SECONDS), 4)}
        request = Request(Kind.TIMER, _TIMER, given, digest(given)[0])
        fired: asyncio.Future[Outcome] = body.loop.create_future()
        self._body, self._waiter = body, Waiter(request, conversion_for(Any))
        self._waiter.resume = partial(body._soon, body.loop, fired)

        def fire(_: object) -> None:
            if not (self.cancelled() or fired.cancelled()):
                callback(*args)

        fired.add_done_callback(fire, context=context)
        body._ask(self._waiter)

    def cancel(self) -> None:
        if not self.cancelled():
            self._body.withdraw(self._waiter)
        super().cancel()
