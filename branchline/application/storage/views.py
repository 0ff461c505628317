"""A view that follows the log from a stored position."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import msgspec

from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Table, end_of, exactly, number, past
from branchline.application.storage.paging import (
    Contents,
    Page,
    page_size,
    read_cursor,
    write_cursor,
)
from branchline.application.storage.store import Change, KeyRange, Row
from branchline.application.storage.tombstones import despite_deletions

T = TypeVar("T")

_ENTRIES_A_STEP = 20_000
_STREAMS_A_STEP = 200

_decode_keys = msgspec.msgpack.Decoder(list[bytes]).decode


class View(ABC):
    """Its position moves in the same write as its rows.

    It is brought up to date by whoever is about to read it, so writers do not pay for it and
    readers see their own writes from any process.
    """

    def __init__(self, journal: Journal, position: Table) -> None:
        self._journal = journal
        self._views = journal.store.views
        self._position_key: bytes = position.value
        self._stepping = threading.Lock()

    @abstractmethod
    def step(self, target: int) -> bool:
        """Move some way towards a position of the log. Return False if already there."""

    def scan(self, keys: KeyRange) -> list[Row]:
        """Read rows that reflect every commit made before this call."""
        return self.scan_all([keys])[0]

    def scan_all(self, ranges: Sequence[KeyRange]) -> list[list[Row]]:
        target = self._journal.position()
        while True:
            position, *rows = self._views.scan([exactly(self._position_key), *ranges])
            if _as_number(position) >= target:
                return rows
            self.catch_up(target)

    def page(
        self,
        name: str,
        prefix: bytes,
        first: int | None,
        after: str | None,
        load: Callable[[list[str]], list[T]],
    ) -> Page[T]:
        """A page of a list whose rows share a prefix and hold ids."""
        size = page_size(first, "first")
        whole = keys = KeyRange(prefix, end_of(prefix), size + 1)
        if after is not None:
            keys = past(whole, prefix + read_cursor(name, after, "after"))

        def contents() -> Contents[T]:
            rows = self.scan(keys)
            return Contents(
                items=load([value.decode() for _, value in rows[:size]]),
                cursors=[write_cursor(name, key[len(prefix) :]) for key, _ in rows[:size]],
                has_previous=after is not None,
                has_next=len(rows) > size,
            )

        return Page(size, contents, lambda: self.count(whole))

    def count(self, keys: KeyRange) -> int:
        self.catch_up()
        return self._views.count(keys.start, keys.stop)

    def catch_up(self, target: int | None = None) -> None:
        target = self._journal.position() if target is None else target
        while self.step(target):
            pass

    def position(self) -> int:
        return _as_number(self._views.scan([exactly(self._position_key)])[0])


class Projection(View):
    """A view whose rows follow from how the streams that changed stand now."""

    _stretch = _ENTRIES_A_STEP

    @abstractmethod
    def _rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        """The rows to write or delete, from how these streams stand now."""

    def step(self, target: int) -> bool:
        with self._stepping:
            [stored] = self._views.scan([exactly(self._position_key)])
            if _as_number(stored) >= target:
                return False
            reached, changes = self._journal.read_changes(_as_number(stored), self._stretch)
            if len(changes) > _STREAMS_A_STEP:
                reached, changes = changes[_STREAMS_A_STEP].position - 1, changes[:_STREAMS_A_STEP]
                # Or a log of many short streams would be looked through a hundred times.
                self._stretch = min(2 * (reached - _as_number(stored)), _ENTRIES_A_STEP)
            else:
                self._stretch = min(2 * self._stretch, _ENTRIES_A_STEP)
            rows = despite_deletions(lambda: self._rows(changes))
            rows[self._position_key] = number(reached)
            # If another process got there first, its rows are at least as new as these.
            self._views.write(rows, (self._position_key, stored[0][1] if stored else None))
            return True

    def keys_of(self, table: Table, subjects: Sequence[str]) -> list[bytes]:
        """Of the rows that `_replacing` gave these subjects."""
        found = self.scan_all([exactly(table + one.encode()) for one in subjects])
        return [key for rows in found for _, keys in rows for key in _decode_keys(keys)]

    def _replacing(
        self, table: Table, new: Mapping[str, Mapping[bytes, bytes]]
    ) -> dict[bytes, bytes | None]:
        """Give each subject these rows in place of those it had, which `table` keeps a list of."""
        lists = [table + subject.encode() for subject in new]
        rows: dict[bytes, bytes | None] = {}
        for key, old, own in zip(
            lists, self._views.scan([*map(exactly, lists)]), new.values(), strict=True
        ):
            rows |= dict.fromkeys(_decode_keys(old[0][1]) if old else ())
            if own or old:
                rows[key] = msgspec.msgpack.encode(list(own)) if own else None
        return rows | {key: value for own in new.values() for key, value in own.items()}


def _as_number(position: list[Row]) -> int:
    return int.from_bytes(position[0][1][:8]) if position else 0
