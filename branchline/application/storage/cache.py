"""Caches bounded in bytes: of any values, and of aggregates that are folded from a stream."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Generic, Protocol, TypeVar
from weakref import WeakValueDictionary

from branchline.application.storage.journal import Journal
from branchline.application.storage.store import Slice
from branchline.domain.deletion import Tombstone
from branchline.domain.facts import Fact

V = TypeVar("V")

_ENTRY_OVERHEAD = 600
_FACTS_A_READ = 1000


class Cache(Generic[V]):
    """Drops what was least recently used. A value is shared by all who `get` it.

    It is used several times a module, so it is kept to a few steps.
    """

    def __init__(self, max_bytes: int) -> None:
        self._lock = threading.Lock()
        self._entries: OrderedDict[Hashable, tuple[V, int]] = OrderedDict()
        self._max_bytes = max_bytes
        self._bytes = 0

    def get(self, key: Hashable) -> V | None:
        with self._lock:
            entry = self._entries.get(key)
            if entry is None:
                return None
            self._entries.move_to_end(key)
            return entry[0]

    def put(self, key: Hashable, value: V, size: int) -> bool:
        """False if it is too large to keep."""
        size += _ENTRY_OVERHEAD
        with self._lock:
            if old := self._entries.pop(key, None):
                self._bytes -= old[1]
            if size <= self._max_bytes:
                self._entries[key] = (value, size)
                self._bytes += size
            while self._bytes > self._max_bytes:
                self._bytes -= self._entries.popitem(last=False)[1][1]
        return size <= self._max_bytes

    def take(self, key: Hashable) -> V | None:
        """Remove a value and return it."""
        with self._lock:
            entry = self._entries.pop(key, None)
            if entry is None:
                return None
            self._bytes -= entry[1]
            return entry[0]

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._bytes = 0


class Foldable(Protocol):
    version: int

    def apply(self, fact: Fact) -> None: ...


F = TypeVar("F", bound=Foldable)


class _Held(Generic[F]):
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.fold: F | None = None


class AggregateCache(Generic[F]):
    """Each aggregate is caught up with its stream on each use."""

    def __init__(
        self,
        journal: Journal,
        begin: Callable[[Fact], F],
        size: Callable[[F], int],
        cache_bytes: int,
    ) -> None:
        """`begin` folds a stream's first fact, or the first after a tombstone."""
        self._journal = journal
        self._begin = begin
        self._size = size
        self._cache_bytes = cache_bytes
        self._recent: Cache[_Held[F]] = Cache(cache_bytes)
        self._all: WeakValueDictionary[str, _Held[F]] = WeakValueDictionary()
        self._lock = threading.Lock()

    @contextmanager
    def open(self, stream: str) -> Iterator[F | None]:
        """Sole use of it within this process, as of every commit so far. None if there is none."""
        with self._lock:
            held = self._all.setdefault(stream, _Held())
        with held.lock:
            fold = self._caught_up(stream, held)
            if fold:
                # One that outgrows the cache is kept all the same: else each use would replay it.
                self._recent.put(stream, held, min(self._size(fold), self._cache_bytes // 2))
            yield fold

    def _caught_up(self, stream: str, held: _Held[F]) -> F | None:
        # Erasure leaves gaps, so only the stream's head says whether there is more to read.
        while (head := self._journal.heads([stream])[0]).version and not head.is_deleted:
            fold, held.fold = held.fold, None  # half of a fact must not stay applied
            done = fold.version if fold else 0
            for first in range(done + 1, head.version + 1, _FACTS_A_READ):
                part = Slice(stream, first, min(first + _FACTS_A_READ - 1, head.version))
                for fact in self._journal.read([part])[0]:
                    if isinstance(fact, Tombstone):
                        fold, done = None, fact.originator_version
                    elif fact.originator_version == done + 1:
                        fold, done = self._folded(fold, fact), done + 1
            if done >= head.version:
                held.fold = fold
                return fold
            if self._journal.heads([stream]) == [head]:
                raise self._journal.missing(stream)
        held.fold = None
        return None

    def _folded(self, fold: F | None, fact: Fact) -> F:
        if fold is None:
            return self._begin(fact)
        fold.apply(fact)
        return fold
