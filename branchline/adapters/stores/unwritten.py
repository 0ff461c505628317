"""A store that reads another as if that were read-only."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn
from uuid import UUID

from eventsourcing.persistence import Notification, StoredEvent

from branchline.adapters.stores.overlay import OverlaidViews
from branchline.adapters.stores.recorder import PolledRecorder
from branchline.application.storage.store import (
    Change,
    KeyRange,
    ReadOnly,
    Row,
    Slice,
    Store,
    Views,
)


def _refuse() -> NoReturn:
    raise ReadOnly("This command only reads the store.").lasting()


class _UnwrittenLog(PolledRecorder):
    def __init__(self, real: Store) -> None:
        self._real = real.recorder

    def insert_events(self, stored_events: Sequence[StoredEvent], **kwargs: Any) -> NoReturn:
        _refuse()

    def select_events(self, originator_id: UUID | str, **bounds: Any) -> Sequence[StoredEvent]:
        return self._real.select_events(originator_id, **bounds)

    def select_notifications(self, *args: Any, **kwargs: Any) -> Sequence[Notification]:
        return self._real.select_notifications(*args, **kwargs)

    def max_notification_id(self) -> int | None:
        return self._real.max_notification_id()


class _UnwrittenViews:
    def __init__(self, real: Views) -> None:
        self._real = real

    def scan(self, ranges: Sequence[KeyRange]) -> list[list[Row]]:
        return self._real.scan(ranges)

    def count(self, start: bytes, stop: bytes) -> int:
        return self._real.count(start, stop)

    def write(
        self, changes: Mapping[bytes, bytes | None], expect: tuple[bytes, bytes | None] | None
    ) -> NoReturn:
        _refuse()

    def clear(self) -> NoReturn:
        _refuse()


class UnwrittenStore(Store):
    """It starts from the other's views, and keeps what it adds in memory. It closes the other."""

    is_read_only = True

    def __init__(self, real: Store) -> None:
        self._real = real
        self.recorder = _UnwrittenLog(real)
        self.views = OverlaidViews(_UnwrittenViews(real.views))
        self.shelf = _UnwrittenViews(real.shelf)

    def close(self) -> None:
        self._real.close()

    def read_slices(self, slices: Sequence[Slice]) -> list[Sequence[StoredEvent]]:
        return self._real.read_slices(slices)

    def read_last(self, streams: Sequence[str]) -> list[StoredEvent | None]:
        return self._real.read_last(streams)

    def read_changes(self, after: int, limit: int) -> tuple[int, list[Change]]:
        return self._real.read_changes(after, limit)
