"""Doing background work a little at a time, so that other writers hardly notice it."""

import time
from collections.abc import Callable, Iterator

# So that the work has a fifth of the time at most, and other writers the rest.
REST_FOR_EACH_SECOND_SPENT = 4
_SECONDS_A_STEP = 0.1


class Paced:
    """Begins the work again `seconds_between` after it has ended or failed."""

    def __init__(self, begin: Callable[[], Iterator[object]], seconds_between: float) -> None:
        self._begin = begin
        self._seconds_between = seconds_between
        self._work: Iterator[object] | None = None
        self._resume_at = 0.0

    def put_off(self) -> None:
        self._resume_at = time.monotonic() + self._seconds_between

    def step(self) -> bool:
        """A little of whatever there is to do, with a rest in proportion."""
        if (wait := self._resume_at - time.monotonic()) > 0:
            if wait > _SECONDS_A_STEP:
                return False
            time.sleep(wait)
        began, work, self._work = time.monotonic(), self._work or self._begin(), None
        self.put_off()
        try:
            next(work)
        except StopIteration:
            return False
        now = time.monotonic()
        self._work, self._resume_at = work, now + (now - began) * REST_FOR_EACH_SECOND_SPENT
        return True
