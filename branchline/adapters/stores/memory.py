"""A store that lasts as long as its process. A forked child has a copy of its own."""

import threading
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any
from uuid import UUID

from eventsourcing.persistence import IntegrityError, Notification, StoredEvent
from sortedcontainers import SortedDict

from branchline.adapters.stores.recorder import PolledRecorder, bounds
from branchline.application.process.forks import no_fork
from branchline.application.storage.store import KeyRange, Row, Slice, Store


class MemoryRecorder(PolledRecorder):
    """The library's own walks a whole stream for each read; this one slices it."""

    remains = None

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._log: SortedDict[int, Notification] = SortedDict()
        self._position = 0
        self._streams: dict[UUID | str, SortedDict[int, int]] = {}
        """By stream and version, each entry's position."""

    def insert_events(self, stored_events: Sequence[StoredEvent], **kwargs: Any) -> Sequence[int]:
        places = {(entry.originator_id, entry.originator_version) for entry in stored_events}
        with no_fork, self._lock:
            if len(places) < len(stored_events) or any(
                version <= self._head(stream) for stream, version in places
            ):
                raise IntegrityError("That version of the stream is already stored.")
            first = self._position + 1
            for entry in stored_events:
                self._position += 1
                self._put(entry, self._position)
            return range(first, self._position + 1)

    def erase(self, slices: Sequence[Slice]) -> None:
        with no_fork, self._lock:
            for name, first, last in slices:
                stream = self._streams.get(name) or SortedDict()
                for version in list(stream.irange(first, last)):
                    del self._log[stream.pop(version)]
                if not stream:
                    self._streams.pop(name, None)

    def replace(self, entries: Sequence[StoredEvent]) -> None:
        with no_fork, self._lock:
            for entry in entries:
                stream = self._streams.get(entry.originator_id)
                if stream and entry.originator_version in stream:
                    self._put(entry, stream[entry.originator_version])

    def scrub(self) -> None:
        """There are no files."""

    def _head(self, stream: UUID | str) -> int:
        return self._streams[stream].peekitem()[0] if stream in self._streams else -1

    def _put(self, entry: StoredEvent, position: int) -> None:
        stream, version = entry.originator_id, entry.originator_version
        self._log[position] = Notification(stream, version, entry.topic, entry.state, position)
        if stream not in self._streams:
            self._streams[stream] = SortedDict()
        self._streams[stream][version] = position

    def select_events(
        self,
        originator_id: UUID | str,
        *,
        gt: int | None = None,
        lte: int | None = None,
        desc: bool = False,
        limit: int | None = None,
    ) -> Sequence[StoredEvent]:
        with no_fork, self._lock:
            if (stream := self._streams.get(originator_id)) is None:
                return []
            versions = stream.irange(*bounds(gt, lte, low_included=False), reverse=desc)
            found = (self._log[stream[version]] for version in islice(versions, limit))
            return [
                StoredEvent(originator_id, e.originator_version, e.topic, e.state) for e in found
            ]

    def select_notifications(
        self,
        start: int | None,
        limit: int,
        stop: int | None = None,
        topics: Sequence[str] = (),
        *,
        inclusive_of_start: bool = True,
    ) -> Sequence[Notification]:
        first, last = bounds(start, stop, low_included=inclusive_of_start)
        with no_fork, self._lock:
            entries = map(self._log.__getitem__, self._log.irange(first, last))
            return list(islice((e for e in entries if not topics or e.topic in topics), limit))

    def max_notification_id(self) -> int | None:
        with no_fork, self._lock:
            return self._position or None


class MemoryViews:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._rows: SortedDict[bytes, bytes] = SortedDict()

    def scan(self, ranges: Sequence[KeyRange]) -> list[list[Row]]:
        with no_fork, self._lock:
            return [self._scan(keys) for keys in ranges]

    def count(self, start: bytes, stop: bytes) -> int:
        with no_fork, self._lock:
            return max(0, self._rows.bisect_left(stop) - self._rows.bisect_left(start))

    def write(
        self, changes: Mapping[bytes, bytes | None], expect: tuple[bytes, bytes | None] | None
    ) -> bool:
        with no_fork, self._lock:
            if expect is not None and self._rows.get(expect[0]) != expect[1]:
                return False
            for key, value in changes.items():
                if value is None:
                    self._rows.pop(key, None)
                else:
                    self._rows[key] = value
            return True

    def clear(self) -> None:
        with no_fork, self._lock:
            self._rows.clear()

    def _scan(self, keys: KeyRange) -> list[Row]:
        found = self._rows.irange(keys.start, keys.stop, (True, False), reverse=keys.descending)
        stop = None if keys.limit is None else keys.offset + keys.limit
        return [(key, self._rows[key]) for key in islice(found, keys.offset, stop)]


class MemoryStore(Store):
    def __init__(self) -> None:
        self.recorder = self.eraser = MemoryRecorder()
        self.views = MemoryViews()
        self.shelf = MemoryViews()

    def close(self) -> None:
        """There is nothing to release."""
