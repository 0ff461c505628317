"""One LangGraph thread, as this process reads and writes it."""

import asyncio
import random
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from typing import Literal, TypeVar
from weakref import WeakValueDictionary

from branchline import AsyncClient, BranchlineError, Client, Conflict, NotFound
from branchline.application.storage.cache import Cache
from branchline.client.interface import blocking
from branchline.domain.errors import BadInput, LimitExceeded, quoted
from branchline.integrations.langgraph import storing
from branchline.integrations.langgraph.changes import Change, Put
from branchline.integrations.langgraph.codec import Memo
from branchline.integrations.langgraph.mirror import Incomplete, Mirror
from branchline.integrations.langgraph.outbox import Outbox, Parcel
from branchline.integrations.langgraph.planning import Plan, Sealed
from branchline.integrations.langgraph.storing import Stale
from branchline.integrations.langgraph.visits import Visits

T = TypeVar("T")

Freshness = Literal["as it is", "current", "all"]
"""Which of a thread's branches a read looks at in the store first."""

_CACHE_BYTES = 128 * 1024 * 1024
_RACE_SECONDS = 20.0
_SEAL_SECONDS = 5.0


class Thread:
    def __init__(self, thread_id: str, threads: "Threads") -> None:
        self.id = thread_id
        self.memo = Memo()
        self.visits = Visits()
        self.outbox = Outbox(self.visits)
        self.lock = threading.RLock()
        self._threads = threads
        self._mirror: Mirror | None = None
        self._size_as_read = 0
        self._current_id: str | None = None
        self._commits = 0
        """Odd while one is under way."""

    @property
    def client(self) -> Client:
        return blocking(self._threads.client)

    def read(self, question: Callable[[Mirror], T], freshness: Freshness) -> T | None:
        """None if there is no such thread."""
        with self.lock:
            return self._retrying(lambda mirror, _: question(mirror), freshness)

    def forget(self) -> None:
        with self.lock:
            self._mirror, self.memo = None, Memo()

    def save(self, change: Change, *, may_linger: bool = False) -> None:
        parcel = self.outbox.add(change, may_linger=may_linger)
        try:
            while parcel.delay:
                commits = self._commits
                with suppress(TimeoutError):
                    parcel.outcome.exception(parcel.delay)
                if not self._should_wait(parcel, commits):
                    break
        finally:
            self._flush(parcel)
        parcel.outcome.result()

    def save_all(self, changes: Sequence[Change]) -> None:
        """In this order, and for no run that is under way."""
        with self.lock:
            self._commit(changes)

    async def asave(self, change: Change, *, may_linger: bool = False) -> None:
        """It holds no thread while it waits, since a run may be far ahead of its checkpoints."""
        parcel = self.outbox.add(change, may_linger=may_linger)
        loop, outcome = asyncio.get_running_loop(), asyncio.wrap_future(parcel.outcome)
        try:
            while parcel.delay:
                commits = self._commits
                await asyncio.wait([outcome], timeout=parcel.delay)
                if not self._should_wait(parcel, commits):
                    break
        finally:
            if not parcel.is_taken:
                loop.run_in_executor(None, self._flush, parcel)
        await outcome

    def _should_wait(self, parcel: Parcel, commits: int) -> bool:
        is_moving = commits != self._commits or commits % 2 == 1
        return is_moving and not parcel.is_taken

    def _flush(self, own: Parcel) -> None:
        if own.is_taken:
            return
        with self.lock:
            if own.is_taken:
                return
            self._commits += 1
            try:
                self._settle(self.outbox.take(own))
            finally:
                self._commits += 1

    def _settle(self, parcels: Sequence[Parcel]) -> None:
        try:
            self._commit([parcel.change for parcel in parcels])
        except BaseException as error:
            if isinstance(error, BadInput | LimitExceeded) and len(parcels) > 1:
                for parcel in parcels:  # the fault may be one change's, or the size of them all
                    self._settle([parcel])
                return
            self.outbox.is_running = False
            for parcel in parcels:
                parcel.outcome.set_exception(error)
        else:
            for parcel in parcels:
                parcel.outcome.set_result(None)

    def _commit(self, changes: Sequence[Change]) -> None:
        def write(mirror: Mirror, waited: float) -> bool:
            was_current = mirror.current
            plan = Plan(mirror, self.visits, heeds_seals=waited < _SEAL_SECONDS)
            for change in changes:
                plan.add(change)
            has_switched = storing.send(client := self.client, plan.batches, mirror.current)
            if mirror.current is not was_current and not has_switched:
                client.switch(mirror.current.id)
            self._current_id = mirror.current.id
            for put in (change for change in changes if isinstance(change, Put)):
                self.visits.at(put.key).branch_id = mirror.versions_of(put.key)[-1].line.id
                self.visits.passed((put.record.ns, put.record.parent or ""))
            return True

        # A run holds the whole state, and would bring back all that was deleted.
        creates = not (self.visits.was_stored and any(change.is_live for change in changes))
        if not self._retrying(write, "as it is", creates=creates):
            raise NotFound(f"Thread {quoted(self.id)} was deleted while its graph was running.")

    def _retrying(
        self, work: Callable[[Mirror, float], T], freshness: Freshness, *, creates: bool = False
    ) -> T | None:
        began, needs_whole = time.monotonic(), freshness == "all"
        for tries in count():
            waited, mirror = time.monotonic() - began, None
            try:
                mirror = self._open(freshness, needs_whole=needs_whole, creates=creates)
                result = None if mirror is None else work(mirror, waited)
                self._keep(mirror)
                return result
            except Incomplete:
                self.forget()
                if needs_whole:
                    raise BranchlineError(
                        f"Thread {quoted(self.id)} has an event whose checkpoint is missing. "
                        "Fork from before it."
                    ) from None
                needs_whole = True
            except (Conflict, NotFound, Stale, Sealed) as error:
                self.forget()
                if waited > _RACE_SECONDS:
                    message = f"Other writers kept changing thread {quoted(self.id)}."
                    raise Conflict(message, retry_after=1) from error
                time.sleep(random.uniform(0, min(0.002 * tries, 0.1)))
            except BaseException:
                self.forget()
                raise
        raise AssertionError

    def _open(self, freshness: Freshness, *, needs_whole: bool, creates: bool) -> Mirror | None:
        mirror = self._mirror
        if mirror is None or (needs_whole and not mirror.is_whole):
            if mirror:
                self.forget()
            client = self.client
            if workflow := storing.thread_workflow(client, self.id):
                read = storing.read_whole if needs_whole else storing.read_end
                mirror = read(client, workflow.id)
            elif creates:
                mirror = storing.start(client, self.id)
            else:
                return None
            self._size_as_read = mirror.size
        elif freshness == "all":
            storing.read_branches(self.client, mirror)
        elif freshness == "current":
            storing.read_current(self.client, mirror)
        if self._current_id not in (None, mirror.current.id):
            self.visits.left.add(self._current_id or "")
        self._mirror, self._current_id = mirror, mirror.current.id
        self.visits.was_stored = True
        return mirror

    def _keep(self, mirror: Mirror | None) -> None:
        size = mirror.size + 2 * self.memo.size if mirror else 0
        if size > max(_CACHE_BYTES // 2, 8 * self._size_as_read):
            self.forget()  # the end of its branch is much less than all that has been written
        self._threads.recent.put(self.id, self, min(size, _CACHE_BYTES // 2))


class Threads:
    """Those in use, and as many of the last used as fit in memory."""

    def __init__(self, client: Client | AsyncClient) -> None:
        self.client = client
        self.recent: Cache[Thread] = Cache(_CACHE_BYTES)
        self._all: WeakValueDictionary[str, Thread] = WeakValueDictionary()
        self._lock = threading.Lock()

    def named(self, thread_id: object) -> Thread:
        with self._lock:
            if (thread := self._all.get(name := str(thread_id))) is None:
                thread = self._all[name] = Thread(name, self)
        return thread
