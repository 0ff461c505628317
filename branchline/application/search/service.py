"""Search's use cases, and the engine's part in keeping its index near the log's end."""

import math
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from branchline.application.access.caller import Caller, Scope
from branchline.application.history.lists import RowSource
from branchline.application.history.service import History
from branchline.application.search.finding import Finding
from branchline.application.search.index import ENTRIES_A_STEP, TextIndex
from branchline.application.search.listing import rows_found
from branchline.application.storage.subject import Follower, Subject
from branchline.domain.search.words import Search

_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_TO_GATHER = 5
# While others write, indexing has a tenth of the time at most.
_REST_FOR_EACH_SECOND_SPENT = 9


class Found(NamedTuple):
    rows: RowSource
    """For `Lists.workflows`."""
    finding: Finding


class TextSearch(Subject):
    def __init__(self, history: History, cache_bytes: int) -> None:
        self._history = history
        self.index = TextIndex(history, cache_bytes)
        self.views = [self.index]
        self.followers = [Follower("text searches", self._follow)]
        self._look_at = 0.0
        self._rest_until = 0.0
        self._gather_until = math.inf
        self._last_end = 0

    def find(self, caller: Caller, text: str | None) -> Found | None:
        """None for a blank text, which narrows nothing."""
        caller.require(Scope.READ)
        if text is None:
            return None
        search = Search(text)
        if not text.strip():
            return None
        finding = Finding(self._history, self.index, caller.user_id, search)
        return Found(partial(rows_found, finding), finding)

    def erase(self, owner_id: str, ids: Sequence[str]) -> Iterator[None]:
        return self.index.sweep(owner_id)

    def _follow(self) -> bool:
        """A large batch costs far less for each event than a small one, so it lets them gather."""
        if (now := time.monotonic()) < self._look_at:
            return False
        self._look_at = now + _SECONDS_BETWEEN_LOOKS
        end = self._history.journal.position()
        is_busy, self._last_end = end != self._last_end, end
        if end == (indexed := self.index.position()):
            self._gather_until = math.inf
            return False
        self._gather_until = min(self._gather_until, now + _SECONDS_TO_GATHER)
        if is_busy and now < self._rest_until:
            return False
        if end - indexed < ENTRIES_A_STEP and now < self._gather_until:
            return False
        began = time.thread_time()
        self.index.step(end)
        spent = time.thread_time() - began
        self._rest_until = time.monotonic() + spent * _REST_FOR_EACH_SECOND_SPENT
        if self.index.position() >= end:
            self._gather_until = math.inf
        elif not is_busy:
            self._look_at = 0.0
            return True
        return False
