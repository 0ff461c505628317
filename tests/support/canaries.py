"""Looking for a text wherever a store could hold it."""

import sqlite3
import subprocess
from contextlib import closing, suppress
from pathlib import Path

import psycopg
import zstandard

from branchline.stores import KeyRange


def holding(store, url, text):
    """The rows and files that hold `text` in any case, compressed or not."""
    needle = text.lower().encode()
    return [name for name, value in contents(store, url) if needle in value]


def contents(store, url):
    """Each cell and each file, by name, decompressed and in lower case."""
    found = [(name, _plain(value).lower()) for name, value in _values(store, url)]
    if url.startswith("sqlite"):
        found += [(path.name, _read(path).lower()) for path in _files(url)]
    return found


def _values(store, url):
    if url.startswith("sqlite"):
        with closing(sqlite3.connect(_files(url)[0])) as connection:
            tables = "SELECT name FROM sqlite_master WHERE type = 'table'"
            yield from _cells(connection, tables)
    elif url.startswith("postgres"):
        with psycopg.connect(url) as connection:
            tables = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
            yield from _cells(connection, tables)
    else:
        for entry in store.recorder.select_notifications(None, 10**9):
            yield f"{entry.originator_id} {entry.topic}", entry.state
        for table in (store.views, store.shelf):
            for row in table.scan([KeyRange(b"", b"\xff")])[0]:
                yield from ((repr(row[0]), cell) for cell in row)


def _cells(connection, tables):
    for (table,) in connection.execute(tables).fetchall():
        for row in connection.execute(f'SELECT * FROM "{table}"').fetchall():
            yield from ((f"{table} {row!r:.200}", cell) for cell in row)


def _plain(value):
    value = bytes(value) if isinstance(value, bytes | memoryview) else str(value).encode()
    with suppress(zstandard.ZstdError):
        if value.startswith(zstandard.FRAME_HEADER):
            return zstandard.decompress(value)
    return value


def _files(url):
    path = Path(url.removeprefix("sqlite:///"))
    return [path, *path.parent.glob(f"{path.name}-wal")]


def _read(path):
    # In another process: closing the file here would drop this one's SQLite locks.
    return subprocess.run(["cat", path], capture_output=True, check=False).stdout
