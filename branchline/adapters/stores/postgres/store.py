"""The log and the views, on Postgres. Each call is one round trip."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import starmap
from typing import Any
from uuid import UUID

from eventsourcing.persistence import IntegrityError, Notification, StoredEvent

from branchline.adapters.stores.fan_out_tables.store import SqlFanOutStore
from branchline.adapters.stores.named_sql import for_table
from branchline.adapters.stores.overlay import OverlaidViews
from branchline.adapters.stores.postgres.arrays import (
    Packed,
    packed_columns,
    packed_streams,
    packed_tails,
)
from branchline.adapters.stores.postgres.board import PostgresBoard
from branchline.adapters.stores.postgres.database import SQL, ConnectionLost, Database
from branchline.adapters.stores.postgres.dialect import PostgresDialect
from branchline.adapters.stores.postgres.eraser import PostgresEraser
from branchline.adapters.stores.postgres.notify import Listener, Notifier
from branchline.adapters.stores.recorder import LARGEST, GroupingRecorder, as_row, bounds, reached
from branchline.application.process.forks import after_fork
from branchline.application.storage.store import (
    Change,
    KeyRange,
    Row,
    Slice,
    Store,
    at_ends,
    open_ended,
)


class PostgresRecorder(GroupingRecorder):
    def __init__(self, database: Database) -> None:
        super().__init__()
        self._database = database
        self.notifier = Notifier(database)

    def commit(self, stored_events: Sequence[StoredEvent]) -> Sequence[int]:
        columns, tails = packed_columns(stored_events), packed_tails(stored_events)
        try:
            if self.notifier.is_due():
                rows = self._append_and_notify(columns, tails)
            else:
                rows = _added(self._database.append(SQL["append"], columns + tails))
                self.notifier.owe()
        except ConnectionLost:
            rows = self._append_again(columns, tails, len(stored_events))
        return [position for (position,) in rows]

    def _append_and_notify(self, columns: list[Packed], tails: list[Packed]) -> list[Any]:
        arguments = [*columns, self.notifier.name, *tails]
        return _added(self._database.run(SQL["append_and_notify"], arguments))

    def _append_again(self, columns: list[Packed], tails: list[Packed], count: int) -> list[Any]:
        try:
            return self._append_and_notify(columns, tails)
        except IntegrityError:
            # The conflict may be with the first try, if only its reply was lost.
            rows = self._database.ask(SQL["positions_if_stored"], columns)
            if len(rows) < count:
                raise
            return rows

    def select_events(
        self,
        originator_id: UUID | str,
        *,
        gt: int | None = None,
        lte: int | None = None,
        desc: bool = False,
        limit: int | None = None,
    ) -> Sequence[StoredEvent]:
        part = Slice(str(originator_id), *bounds(gt, lte, low_included=False))
        return self.select_slices([part], limit, desc)[0]

    def select_slices(
        self, slices: Sequence[Slice], limit: int | None = None, backwards: bool = False
    ) -> list[Sequence[StoredEvent]]:
        found: list[list[StoredEvent]] = [[] for _ in slices]
        if slices:
            for part, *entry in self._database.ask(
                SQL["read_log"], [*_columns(slices), limit, backwards]
            ):
                found[part - 1].append(StoredEvent(slices[part - 1].stream, *entry))
        return list(found)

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
        arguments = {"first": first, "last": last, "topics": list(topics), "limit": limit}
        return list(starmap(Notification, self._database.ask(SQL["notifications"], arguments)))

    def max_notification_id(self) -> int | None:
        position: int | None = self._database.ask(SQL["last_position"])[0][0]
        return position


class PostgresViews:
    def __init__(self, database: Database, table: str) -> None:
        self._sql = for_table(SQL, table)
        self._database = database

    def scan(self, ranges: Sequence[KeyRange]) -> list[list[Row]]:
        found: list[list[Row]] = [[] for _ in ranges]
        if ranges:
            for part, key, value in self._database.ask(self._sql["read_views"], _columns(ranges)):
                found[part - 1].append((key, value))
        return found

    def count(self, start: bytes, stop: bytes) -> int:
        count: int = self._database.ask(self._sql["count_rows"], (start, stop))[0][0]
        return count

    def write(
        self, changes: Mapping[bytes, bytes | None], expect: tuple[bytes, bytes | None] | None
    ) -> bool:
        arguments = [list(changes), list(changes.values()), *(expect or (None, None))]
        written: bool = self._database.ask(self._sql["write_views"], arguments)[0][0]
        return written

    def clear(self) -> None:
        with self._database.connection(patient=True) as connection:
            connection.execute(self._sql["clear_rows"])


class PostgresStore(Store):
    recorder: PostgresRecorder

    def __init__(self, url: str) -> None:
        self._database = Database(url)
        self.is_read_only = self._database.is_read_only
        self.recorder = PostgresRecorder(self._database)
        self.views = OverlaidViews(PostgresViews(self._database, "views"))
        self.shelf = PostgresViews(self._database, "shelf")
        self.board = PostgresBoard(self._database)
        self.eraser = PostgresEraser(self._database)
        self._dialect = PostgresDialect(url)
        self.token_store = SqlFanOutStore(self._dialect)
        self._listeners: list[Listener] = []
        after_fork(self._forget_listeners)

    def _forget_listeners(self) -> None:
        self._listeners = []

    def recheck(self) -> None:
        self._database.recheck()
        self.is_read_only = self._database.is_read_only

    def migrate(self) -> None:
        self._database.migrate()

    def listen(self, heard: Callable[[], None]) -> None:
        if not self._database.address.pgbouncer:
            self._listeners.append(Listener(self._database, self.recorder.notifier.name, heard))

    def close(self) -> None:
        for listener in self._listeners:
            listener.close()
        self.recorder.notifier.close()
        self._dialect.close()
        self._database.close()

    def read_slices(self, slices: Sequence[Slice]) -> list[Sequence[StoredEvent]]:
        return self.recorder.select_slices(slices)

    def read_last(self, streams: Sequence[str]) -> list[StoredEvent | None]:
        found: list[StoredEvent | None] = [None] * len(streams)
        if streams:
            for part, *entry in self._database.read_last(SQL["read_last"], packed_streams(streams)):
                found[part - 1] = StoredEvent(streams[part - 1], *entry)
        return found

    def read_changes(self, after: int, limit: int) -> tuple[int, list[Change]]:
        return reached(after, self._database.ask(SQL["changes"], (after, limit)))

    def insert_all(self, entries: Iterable[StoredEvent]) -> None:
        with self._database.connection(patient=True) as connection, connection.transaction():
            # With a temporary table, other writers wait only for the last statement, and not while
            # the entries are sent.
            [(staged,)] = connection.execute(SQL["may_stage"])
            connection.execute(SQL["create_staging" if staged else "lock_log"])
            with connection.cursor().copy(
                SQL["copy_to_staging" if staged else "copy_to_log"]
            ) as copy:
                copy.set_types(["text", "bigint", "text", "bytea"])
                for entry in entries:
                    copy.write_row(as_row(entry))
            if staged:
                connection.execute(SQL["append_staged"])

    def insert_at_ends(self, entries: Sequence[StoredEvent]) -> None:
        if not (slices := [Slice(stream, 0, LARGEST) for stream in open_ended(entries)]):
            self.recorder.insert_events(entries)
            return
        with self._database.connection() as connection, connection.transaction():
            connection.execute(SQL["read_committed"])
            connection.execute(SQL["lock_log"])
            found = connection.execute(SQL["read_log"], [*_columns(slices), 1, True])
            lasts = {part: StoredEvent("", *entry) for part, *entry in found}
            placed = at_ends(entries, map(lasts.get, range(1, len(slices) + 1)))
            columns, name = packed_columns(placed), self.recorder.notifier.name
            arguments = [*columns, name, *packed_tails(placed)]
            _added(connection.execute(SQL["append_and_notify"], arguments).fetchall())


def _added(rows: list[Any]) -> list[Any]:
    if not rows:
        raise IntegrityError("That version of the stream is already stored.")
    return rows


def _columns(rows: Iterable[Sequence[Any]]) -> list[list[Any]]:
    return [list(column) for column in zip(*rows, strict=True)]
