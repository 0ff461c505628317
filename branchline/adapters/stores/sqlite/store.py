"""The log and the views, on SQLite."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import starmap
from pathlib import Path
from uuid import UUID

from eventsourcing.persistence import Notification, StoredEvent

from branchline.adapters.stores.fan_out_tables.store import SqlFanOutStore
from branchline.adapters.stores.named_sql import for_table
from branchline.adapters.stores.overlay import OverlaidViews
from branchline.adapters.stores.recorder import LARGEST, GroupingRecorder, as_row, bounds, reached
from branchline.adapters.stores.sqlite.claims import FileClaims
from branchline.adapters.stores.sqlite.database import SQL, Database
from branchline.adapters.stores.sqlite.dialect import SqliteDialect
from branchline.adapters.stores.sqlite.eraser import SqliteEraser
from branchline.adapters.stores.sqlite.read_only import may
from branchline.adapters.stores.sqlite.scratch import ScratchDatabase
from branchline.application.storage.store import (
    Change,
    KeyRange,
    Row,
    Slice,
    Store,
    at_ends,
    open_ended,
)
from branchline.domain.errors import BadInput

_NO_LIMIT = -1


class SqliteRecorder(GroupingRecorder):
    def __init__(self, database: Database) -> None:
        super().__init__()
        self._database = database

    def commit(self, stored_events: Iterable[StoredEvent]) -> Sequence[int]:
        with self._database.writing() as connection:
            added = connection.executemany(SQL["insert_entry"], map(as_row, stored_events)).rowcount
            [last] = connection.execute(SQL["last_position"]).fetchone()
        return range(last - added + 1, last + 1) if added > 0 else []

    def select_events(
        self,
        originator_id: UUID | str,
        *,
        gt: int | None = None,
        lte: int | None = None,
        desc: bool = False,
        limit: int | None = None,
    ) -> Sequence[StoredEvent]:
        first, last = bounds(gt, lte, low_included=False)
        arguments = (str(originator_id), first, last, _NO_LIMIT if limit is None else limit)
        with self._database.reading() as connection:
            rows = connection.execute(SQL["entries_backwards" if desc else "entries"], arguments)
            return list(starmap(StoredEvent, rows))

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
        arguments = {"first": first, "last": last, "topics": json.dumps(topics), "limit": limit}
        with self._database.reading() as connection:
            return list(starmap(Notification, connection.execute(SQL["notifications"], arguments)))

    def max_notification_id(self) -> int | None:
        with self._database.reading() as connection:
            position: int | None = connection.execute(SQL["last_position"]).fetchone()[0]
        return position


class SqliteViews:
    def __init__(self, database: Database | ScratchDatabase, table: str) -> None:
        self._sql = for_table(SQL, table)
        self._database = database

    def scan(self, ranges: Sequence[KeyRange]) -> list[list[Row]]:
        with self._database.reading() as connection:
            connection.execute("BEGIN")
            return [
                connection.execute(
                    self._sql["rows_backwards" if descending else "rows"],
                    (start, stop, _NO_LIMIT if limit is None else limit, offset),
                ).fetchall()
                for start, stop, limit, descending, offset in ranges
            ]

    def count(self, start: bytes, stop: bytes) -> int:
        with self._database.reading() as connection:
            count: int = connection.execute(self._sql["count_rows"], (start, stop)).fetchone()[0]
        return count

    def write(
        self, changes: Mapping[bytes, bytes | None], expect: tuple[bytes, bytes | None] | None
    ) -> bool:
        with self._database.writing() as connection:
            if (
                expect
                and connection.execute(self._sql["get_row"], expect[:1]).fetchone() != expect[1:]
            ):
                return False
            rows = changes.items()
            connection.executemany(
                self._sql["delete_row"], (row[:1] for row in rows if row[1] is None)
            )
            connection.executemany(
                self._sql["put_row"], (row for row in rows if row[1] is not None)
            )
        return True

    def clear(self) -> None:
        with self._database.writing() as connection:
            connection.execute(self._sql["clear_rows"])


class SqliteStore(Store):
    recorder: SqliteRecorder

    def __init__(self, url: str, *, create: bool = True) -> None:
        path = _path_in(url)
        if not (create or path.exists()):
            raise BadInput(f"There is no store at {path}.", field="store")
        self._database = Database(path)
        self.is_read_only = self._database.is_read_only
        self.recorder = SqliteRecorder(self._database)
        self.views = OverlaidViews(SqliteViews(self._database, "views"))
        self.shelf = SqliteViews(self._database, "shelf")
        self.claims = FileClaims(path)
        self.eraser = SqliteEraser(self._database, path)
        self.token_store = SqlFanOutStore(SqliteDialect(self._database))

    def close(self) -> None:
        self._database.close()

    def read_slices(self, slices: Sequence[Slice]) -> list[Sequence[StoredEvent]]:
        with self._database.reading() as connection:
            return [
                list(starmap(StoredEvent, connection.execute(SQL["entries"], (*part, LARGEST))))
                for part in slices
            ]

    def read_changes(self, after: int, limit: int) -> tuple[int, list[Change]]:
        with self._database.reading() as connection:
            return reached(after, connection.execute(SQL["changes"], (after, limit)).fetchall())

    def insert_all(self, entries: Iterable[StoredEvent]) -> None:
        self.recorder.commit(entries)

    def insert_at_ends(self, entries: Sequence[StoredEvent]) -> None:
        with self._database.writing() as connection:
            placed = at_ends(entries, self.read_last(open_ended(entries)))
            connection.executemany(SQL["insert_entry"], map(as_row, placed))


def _path_in(url: str) -> Path:
    host, _, name = url.partition("://")[2].partition("/")
    if host or name in ("", ":memory:"):
        raise BadInput(
            "A SQLite store is sqlite:///relative.db or sqlite:////absolute/path.db. "
            "For one with no file, use memory://.",
            field="store",
        )
    # Resolved now, because connections are opened later and the process may change directory.
    path = Path(name).expanduser().absolute()
    if not may(os.X_OK, folder := next(filter(os.path.exists, path.parents))):
        raise BadInput(f"This user may not look in {folder}.", field="store")
    if re.search(r"\?\w+=", name) and not path.exists():
        raise BadInput("A SQLite store's URL takes no options after a ?.", field="store")
    if not path.parent.is_dir():
        raise BadInput(
            f"The folder {path.parent} does not exist. "
            "Three slashes after sqlite: start a relative path, and four an absolute one.",
            field="store",
        )
    return path
