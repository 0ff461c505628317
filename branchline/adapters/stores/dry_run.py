"""A store that reads another's log, and never changes that store."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar
from uuid import UUID

from eventsourcing.persistence import Notification, StoredEvent

from branchline.adapters.stores.recorder import PolledRecorder
from branchline.adapters.stores.sqlite.scratch import ScratchDatabase
from branchline.adapters.stores.sqlite.store import SqliteViews
from branchline.application.storage.store import Change, Slice, Store
from branchline.domain.ids import IdKind

E = TypeVar("E", bound=StoredEvent)


class _DryRunLog(PolledRecorder):
    """What is erased or replaced reads as such from then on.

    What is inserted is dropped. So orders to erase stay, for a real purge to finish.
    """

    remains = None

    def __init__(self, real: Store) -> None:
        self._real = real.recorder
        self._erased: dict[UUID | str, list[range]] = {}
        self._replaced: dict[tuple[UUID | str, int], StoredEvent] = {}

    def insert_events(self, stored_events: Sequence[StoredEvent], **kwargs: Any) -> None:
        return None

    def erase(self, slices: Sequence[Slice]) -> None:
        for stream, first, last in slices:
            if stream.startswith(IdKind.ERASURE):
                continue
            ranges = self._erased.setdefault(stream, [])
            stop = ranges.pop().stop if ranges and ranges[-1].start == last + 1 else last + 1
            ranges.append(range(first, stop))

    def replace(self, entries: Sequence[StoredEvent]) -> None:
        self._replaced |= {(one.originator_id, one.originator_version): one for one in entries}

    def scrub(self) -> None:
        """It has no files."""

    def select_events(
        self,
        originator_id: UUID | str,
        *,
        gt: int | None = None,
        lte: int | None = None,
        desc: bool = False,
        limit: int | None = None,
    ) -> Sequence[StoredEvent]:
        select = self._real.select_events
        found = select(originator_id, gt=gt, lte=lte, desc=desc, limit=limit)
        if len(seen := self.as_changed(found)) < len(found) == limit:
            return self.as_changed(select(originator_id, gt=gt, lte=lte, desc=desc))[:limit]
        return seen

    def select_notifications(
        self,
        start: int | None,
        limit: int,
        stop: int | None = None,
        topics: Sequence[str] = (),
        *,
        inclusive_of_start: bool = True,
    ) -> Sequence[Notification]:
        seen: list[Notification] = []
        while len(seen) < limit:
            found = self._real.select_notifications(
                start, limit, stop, topics, inclusive_of_start=inclusive_of_start
            )
            seen += self.as_changed(found)
            if len(found) < limit:
                break
            start, inclusive_of_start = found[-1].id, False
        return seen[:limit]

    def max_notification_id(self) -> int | None:
        return self._real.max_notification_id()

    def as_changed(self, entries: Sequence[E]) -> list[E]:
        seen = []
        for entry in entries:
            stream, version = entry.originator_id, entry.originator_version
            if stream in self._erased and any(version in part for part in self._erased[stream]):
                continue
            new = self._replaced.get((stream, version))
            seen.append(replace(entry, topic=new.topic, state=new.state) if new else entry)
        return seen


class DryRunStore(Store):
    """Its views and shelf are its own, and start empty. Closing it leaves the other open."""

    recorder: _DryRunLog

    def __init__(self, real: Store) -> None:
        self._real = real
        self._scratch = ScratchDatabase()
        self.recorder = self.eraser = _DryRunLog(real)
        self.views = SqliteViews(self._scratch, "views")
        self.shelf = SqliteViews(self._scratch, "shelf")

    def close(self) -> None:
        self._scratch.close()

    def read_slices(self, slices: Sequence[Slice]) -> list[Sequence[StoredEvent]]:
        return [self.recorder.as_changed(found) for found in self._real.read_slices(slices)]

    def read_last(self, streams: Sequence[str]) -> list[StoredEvent | None]:
        lasts, search = self._real.read_last(streams), super().read_last
        return [
            last and (self.recorder.as_changed([last]) or search([stream]))[0]
            for stream, last in zip(streams, lasts, strict=True)
        ]

    def read_changes(self, after: int, limit: int) -> tuple[int, list[Change]]:
        """Erased streams among them are as those that a purge erases just after this read."""
        return self._real.read_changes(after, limit)
