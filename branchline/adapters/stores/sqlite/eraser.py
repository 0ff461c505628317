"""Taking entries out of a SQLite store's log, and then out of its files."""

import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from eventsourcing.persistence import StoredEvent

from branchline.adapters.stores.recorder import as_row
from branchline.adapters.stores.sqlite.database import SQL, Database
from branchline.adapters.stores.sqlite.page_gaps import MOST_PAGES, PageGaps
from branchline.application.storage.store import Slice
from branchline.domain.errors import Unavailable

_PATIENCE_SECONDS = 5.0
# Writers wait while a checkpoint waits for readers.
_MILLISECONDS_A_TRY = 50
_PAGES_A_LOCK = 1000


class SqliteEraser:
    remains = None

    def __init__(self, database: Database, path: Path) -> None:
        self._database = database
        self._path = path.resolve()

    def erase(self, slices: Sequence[Slice]) -> None:
        with self._database.writing() as connection:
            connection.executemany(SQL["erase_entries"], slices)

    def replace(self, entries: Sequence[StoredEvent]) -> None:
        with self._database.writing() as connection:
            connection.executemany(SQL["replace_entry"], map(as_row, entries))

    def scrub(self) -> None:
        with self._without_wal() as connection:
            page_size, pages, has_pointer_maps = connection.execute(SQL["page_layout"]).fetchone()
        if pages >= MOST_PAGES or has_pointer_maps or not hasattr(os, "pread"):
            with self._database.alone() as connection:
                connection.execute("VACUUM")
            with self._without_wal():
                return
        gaps = PageGaps(self._path, page_size)
        unclean = list(gaps.unclean())
        for first in range(0, len(unclean), _PAGES_A_LOCK):
            with self._without_wal() as connection:
                gaps.zero(unclean[first : first + _PAGES_A_LOCK])
                # A commit makes other connections drop their copies of the pages.
                [version] = connection.execute("PRAGMA user_version").fetchone()
                connection.execute(f"PRAGMA user_version = {int(version)}")

    @contextmanager
    def _without_wal(self) -> Iterator[sqlite3.Connection]:
        """A write transaction that begins with every page in the file itself."""
        wal, deadline = Path(f"{self._path}-wal"), time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            with self._database.alone() as connection:
                connection.execute(f"PRAGMA busy_timeout = {_MILLISECONDS_A_TRY}")
                if not connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                    connection.execute(f"PRAGMA busy_timeout = {round(_PATIENCE_SECONDS * 1000)}")
                    connection.execute("BEGIN IMMEDIATE")
                    with connection:
                        if not wal.stat().st_size:
                            yield connection
                            return
            time.sleep(2 * _MILLISECONDS_A_TRY / 1000)
        raise Unavailable(
            f"Erased content is still in {wal.name}, which another connection keeps in use. "
            "Purge again once that has finished."
        )
