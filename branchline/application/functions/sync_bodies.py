"""A sync workflow function, which has a thread until it has long to wait."""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, ClassVar

from branchline.application.functions.bodies import Body
from branchline.application.functions.waiters import (
    Waiter,
)
from branchline.domain.functions.invocations import Kind

_SECONDS_BETWEEN_LOOKS = 0.25


class SyncBody(Body):
    """It keeps its thread through a short wait, and for longer the more a replay would cost."""

    _cheap_waits: ClassVar[set["SyncBody"]] = set()
    _MOST_CHEAP_WAITS = 8
    _CHEAP_REPLAY = 10
    _SECONDS_A_RESULT, _SHORTEST_STAY, _LONGEST_STAY = 0.05, 1, 60

    _leaves_at: float | None = None
    _own: Waiter | None = None
    """The one that its own thread waits for. The function may have started other threads."""
    _loop: asyncio.AbstractEventLoop | None = None
    """One that ran on its thread. A library's sync wrapper may keep it for the thread's life."""

    def start(self, call: Callable[[], Any]) -> None:
        run = partial(self._context.run, self._run, call)
        self._thread = threading.Thread(target=run, name="branchline-workflow", daemon=True)
        self._thread.start()

    def needs_a_result(self) -> bool:
        with self._lock:
            return self._own in self._waiters and super().needs_a_result()

    def rest(self, results: int) -> None:
        with self._lock:
            own = self._own
            if own is None or own not in self._waiters or self._leaves_at is not None:
                return
            if own.declared and own.declared.signature.has_ignored(own.given):
                return  # its call would get something that the function had closed
            if results < self._CHEAP_REPLAY and own.request.kind is not Kind.TASK:
                if len(self._cheap_waits) >= self._MOST_CHEAP_WAITS:
                    self.close()
                    return
                self._cheap_waits.add(self)
            stay = max(self._SHORTEST_STAY, results * self._SECONDS_A_RESULT)
            self._leaves_at = time.monotonic() + min(stay, self._LONGEST_STAY)

    def run_here(self, waiter: Waiter, job: Callable[[], None]) -> bool:
        with self._lock:
            if is_waiting := waiter in self._waiters and not waiter.is_on_a_loop:
                self._leaves_at = None
                waiter.resume(job)  # type: ignore[arg-type]
            return is_waiting

    def note_pool_job(self, job: Future[Any]) -> None:
        self.note_job(job)

    def _run(self, call: Callable[[], Any]) -> None:
        try:
            value = call()
        except BaseException as error:
            self._finish(None, error)
        else:
            self._finish(value, None)
        finally:
            self._cheap_waits.discard(self)
            if self._loop and self._loop is _loop_of_thread():
                self._loop.close()

    def _ask(self, waiter: Waiter) -> bool:
        if threading.current_thread() is self._thread:
            if loop := asyncio._get_running_loop():
                self._loop = loop
            else:
                self._own, self._leaves_at = waiter, None
                self._cheap_waits.discard(self)
        return super()._ask(waiter)

    def _leads_on(self, waiter: Waiter) -> bool:
        return waiter is self._own

    def _can_go_on(self, waiter: Waiter) -> bool:
        return waiter is self._own

    def _next_in(self, inbox: SimpleQueue[Any], waiter: Waiter) -> Any:
        while True:
            try:
                return inbox.get(timeout=_SECONDS_BETWEEN_LOOKS)
            except Empty:
                with self._lock:
                    is_due = self._leaves_at is not None and time.monotonic() > self._leaves_at
                    if is_due and waiter in self._waiters and not self._calls_under_way:
                        self.close()


def _loop_of_thread() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_event_loop()
    except RuntimeError:
        return None
