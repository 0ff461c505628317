"""Threads for sync handlers."""

import queue
import threading
from collections.abc import Callable

_IDLE_SECONDS = 30


class HandlerThreads:
    """Grows as needed, and never waits for a thread.

    A thread cannot be stopped. In a pool of fixed size each hung handler would keep its place, and
    the standard pool also holds up the process's exit until they all return.
    """

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._idle = threading.Semaphore(0)

    def submit(self, job: Callable[[], None]) -> None:
        if not self._idle.acquire(blocking=False):
            threading.Thread(target=self._work, name="branchline-handler", daemon=True).start()
        self._jobs.put(job)

    def close(self) -> None:
        while self._idle.acquire(blocking=False):
            self._jobs.put(None)

    def _work(self) -> None:
        while True:
            try:
                job = self._jobs.get(timeout=_IDLE_SECONDS)
            except queue.Empty:
                if self._idle.acquire(blocking=False):
                    return
                continue
            if job is None:
                return
            job()
            del job
            self._idle.release()
