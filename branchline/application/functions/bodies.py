"""One execution of a workflow function, which runs until it has to wait and then reports.

The engine hands it one result, and collects what it asks for next. A sync function has a thread,
and an async one is a task on the handlers' loop.
"""

import asyncio
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import Context, ContextVar, copy_context
from functools import cache, partial, wraps
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any, NoReturn, Protocol

from branchline.application.functions.values import check_size
from branchline.application.functions.waiters import (
    Finished,
    Message,
    Outcome,
    Took,
    Waiter,
    Withdrawn,
)
from branchline.domain.errors import BranchlineError
from branchline.domain.functions.invocations import Kind
from branchline.domain.json_values import Json, encode

if TYPE_CHECKING:
    from branchline.application.functions.declarations import Declared

running_body: ContextVar["Body | None"] = ContextVar("running_body", default=None)
in_trial: ContextVar[bool] = ContextVar("in_trial", default=False)
"""Whether this code runs inside a call that a trial makes."""

_MOST_REFUSALS = 1000


class Suspended(BaseException):
    """Unwinds a sync workflow function that has long to wait. It is replayed afterwards."""


class InvalidResult(Exception):
    """What a workflow function returned cannot be stored."""


class HasCode(Protocol):
    def code(self) -> str: ...


def current_body() -> "Body | None":
    return running_body.get()


@cache
def follow_into_thread_pools() -> None:
    """Have a pool's job know the workflow function or the trial that submitted it.

    Python does not pass a context to a pool, so a task there would silently be a plain call, and
    an effect would be made. Others' jobs are untouched.
    """
    submit: Any = ThreadPoolExecutor.submit

    @wraps(submit)
    def following(pool: ThreadPoolExecutor, job: Any, /, *args: Any, **kwargs: Any) -> Any:
        if (body := running_body.get()) is None:
            return submit(pool, partial(_in_trial, job) if in_trial.get() else job, *args, **kwargs)
        future = submit(pool, copy_context().run, job, *args, **kwargs)
        body.note_pool_job(future)
        return future

    ThreadPoolExecutor.submit = following  # type: ignore[assignment]


def _in_trial(job: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    context = copy_context()
    context.run(in_trial.set, True)
    return context.run(job, *args, **kwargs)


class Body(ABC):
    workflow_id = ""
    """Set before it starts."""
    _thread: threading.Thread | None = None

    def __init__(self, function: "Declared", stir: Callable[[], None], max_bytes: int) -> None:
        """`stir` is called when it has something to say and nobody is about to collect it."""
        follow_into_thread_pools()
        self.function = function
        self.max_bytes = max_bytes
        """Of its result, and of the arguments of one call."""
        self.is_closed = False
        self._stir = stir
        self._lock = threading.RLock()  # the collector of garbage may close it at any point
        self._outbox: list[Message] = []
        self._waiters: dict[Waiter, None] = {}
        self._is_busy = self._is_expected = True
        self._was_missed = False
        self._collector: threading.Lock | None = None
        self._jobs: set[object] = set()
        self._blocked = 0
        self._codes: dict[HasCode, str] = {}
        self._calls_under_way = self._refusals = 0
        self._context = Context()
        self._context.run(running_body.set, self)

    # The engine's side

    @abstractmethod
    def start(self, call: Callable[[], Any]) -> None: ...

    def collect(self, seconds: float) -> list[Message] | None:
        """What it has said, once it stands still. None if it is still busy: it then stirs."""
        with self._lock:
            gate = self._collector = threading.Lock() if self._is_busy else None
            if gate:
                gate.acquire()
        if gate:
            gate.acquire(timeout=seconds)
        with self._lock:
            # One that polls stands still only for a moment.
            is_busy = self._was_missed = gate is not None and self._collector is gate
            self._collector, self._is_expected = None, False
            if is_busy:
                return None
            messages, self._outbox = self._outbox, []
            return messages

    def hand(self, waiter: Waiter, outcome: Outcome) -> bool:
        """False if it has been closed."""
        with self._lock:
            if self.is_closed:
                return False
            if waiter in self._waiters:
                del self._waiters[waiter]
                self._is_busy = self._is_expected = self._leads_on(waiter)
                waiter.resume(outcome)
            return True

    def hand_early(self, waiter: Waiter, output: Json) -> None:
        """With nothing else awaited, no order can go wrong, so the engine need not be asked."""
        with self._lock:
            is_alone = len(self._waiters) == 1 and waiter in self._waiters and not self._outbox
            if is_alone and not self.is_closed and self._can_go_on(waiter):
                self._outbox.append(Took(waiter, output))
                self.hand(waiter, Outcome(output))

    def has_own_work(self) -> bool:
        """Whether it waits for something that the engine does not know of, such as a thread."""
        with self._lock:
            has_moved = self._is_busy or bool(self._outbox)
            is_elsewhere = not self._waiters or len(self._jobs) > self._blocked
            return not self.is_closed and (has_moved or is_elsewhere)

    def needs_a_result(self) -> bool:
        """Whether it is sure that nothing else can move it."""
        with self._lock:
            return not (self.has_own_work() or self._jobs or self._blocked)

    @property
    def thread_id(self) -> int | None:
        """Of the thread that it runs on."""
        return self._thread.ident if self._thread and self._thread.is_alive() else None

    def rest(self, results: int) -> None:  # noqa: B027
        """The engine has nothing for it just now. A replay would hand back that many results."""

    def run_here(self, waiter: Waiter, job: Callable[[], None]) -> bool:
        """Make a sync call on the thread that waits for it, if that is still there."""
        return False

    def call_began(self) -> None:
        with self._lock:
            self._calls_under_way += 1

    def call_ended(self) -> None:
        with self._lock:
            self._calls_under_way -= 1
            if self.is_closed and not self._calls_under_way:
                self._unwind()

    def close(self) -> None:
        """Calls under way finish first: they may use something that the function has open."""
        with self._lock:
            was_closed, self.is_closed = self.is_closed, True
            if not (was_closed or self._calls_under_way):
                self._unwind()

    def _unwind(self) -> None:
        waiters, self._waiters = self._waiters, {}
        for waiter in waiters:
            waiter.resume(None)

    def _leads_on(self, waiter: Waiter) -> bool:
        """Whether the body is sure to report again once this waiter has its result."""
        return True

    def _can_go_on(self, waiter: Waiter) -> bool:
        return not self._is_busy

    # The function's side

    def note_job(self, job: Future[Any] | asyncio.Future[Any]) -> None:
        def ended(_: object) -> None:
            with self._lock:
                self._jobs.discard(job)
                if len(self._jobs) <= self._blocked and not self.is_closed:
                    Context().run(self._stir)

        with self._lock:
            self._jobs.add(job)
        job.add_done_callback(ended)

    def note_pool_job(self, job: Future[Any]) -> None:  # noqa: B027
        """An async one ignores it, since its loop knows better when it has heard."""

    def code_of(self, declared: HasCode) -> str:
        if declared not in self._codes:
            self._codes[declared] = declared.code()
        return self._codes[declared]

    def wait(self, waiter: Waiter) -> Any:
        inbox: SimpleQueue[Outcome | Callable[[], None] | None] = SimpleQueue()
        waiter.resume = inbox.put
        is_job = threading.current_thread() is not self._thread
        with self._lock:
            self._blocked += is_job
        try:
            if not self._ask(waiter):
                self._refuse()
            while callable(item := self._next_in(inbox, waiter)):
                item()
        finally:
            with self._lock:
                self._blocked -= is_job
        if item is None:
            raise Suspended
        return waiter.value(item)

    async def wait_async(self, waiter: Waiter) -> Any:
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Outcome] = loop.create_future()
        waiter.resume, waiter.is_on_a_loop = partial(self._soon, loop, future), True
        if not self._ask(waiter):
            self._refusals += 1
            if self._refusals < _MOST_REFUSALS:
                raise asyncio.CancelledError
        try:
            outcome = await future
        except asyncio.CancelledError:
            self.withdraw(waiter)
            raise
        return waiter.value(outcome)

    def withdraw(self, waiter: Waiter) -> None:
        with self._lock:
            if not self.is_closed:
                self._waiters.pop(waiter, None)
                self._say(Withdrawn(waiter))

    def _ask(self, waiter: Waiter) -> bool:
        waiter.body = self
        if waiter.request.kind is Kind.TASK:
            waiter.context = copy_context()
            waiter.context.run(running_body.set, None)
        elif self._codes and waiter.request.kind not in (Kind.CHILD, Kind.TIMER):
            self._codes = {}  # the code may be edited during a wait, as in a notebook
        with self._lock:
            if self.is_closed:
                return False
            self._waiters[waiter] = None
            self._say(waiter)
        return True

    def _say(self, message: Message) -> None:
        self._outbox.append(message)
        self._stand_still()

    def _stand_still(self) -> None:
        with self._lock:
            was_expected, self._is_busy = self._is_expected, False
            if collector := self._collector:
                self._collector = None
                collector.release()
            elif not was_expected and (self._outbox or self._was_missed) and not self.is_closed:
                self._was_missed = False
                Context().run(self._stir)  # or the engine's own tasks would count as the function's

    def _finish(self, value: object, error: BaseException | None) -> None:
        output = None
        try:
            if error is None:
                output = self.function.signature.result.result(value)
                check_size(len(encode(output)), self.max_bytes)
        except BranchlineError as why:
            problem = why.within("result")
            output = None
            error = InvalidResult(f"Workflow {self.function.name} cannot return this. {problem}")
        with self._lock:
            if not self.is_closed:
                self._say(Finished(output, error))

    def _next_in(self, inbox: SimpleQueue[Any], waiter: Waiter) -> Any:
        return inbox.get()

    def _refuse(self) -> NoReturn:
        """A function that swallows every refusal is left asleep, rather than spinning."""
        self._refusals += 1
        if self._refusals > _MOST_REFUSALS:
            threading.Event().wait()
        raise Suspended

    def _soon(
        self, loop: asyncio.AbstractEventLoop, future: asyncio.Future[Outcome], item: Outcome | None
    ) -> None:
        try:
            loop.call_soon_threadsafe(self._settle, future, item, context=Context())
        except RuntimeError:  # the loop has closed
            return

    def _settle(self, future: asyncio.Future[Outcome], outcome: Outcome | None) -> None:
        if outcome is None:
            future.cancel()
        elif not future.done():
            future.set_result(outcome)
