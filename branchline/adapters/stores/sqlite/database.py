"""Connections to a SQLite file, and its tables."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from eventsourcing.persistence import IntegrityError

from branchline.adapters.stores.named_sql import migrations_after, named_queries
from branchline.adapters.stores.sqlite.read_only import (
    Stamp,
    how_to_read,
    is_read_only,
    may,
    stamp_of,
)
from branchline.application.process.forks import after_fork, before_fork, no_fork
from branchline.application.storage.store import ReadOnly
from branchline.domain.errors import BadInput, Unavailable

SQL = named_queries(__package__)

_PATIENCE_SECONDS = 5.0

_in_use_at_fork: set[Path] = set()


class _Connection(sqlite3.Connection):
    stamp: Stamp | None = None
    """If it takes no locks: how the file stood when it was opened."""


class Database:
    """One connection writes, and each concurrent reader has its own.

    None is open during a fork. SQLite keeps one record of a file's locks for a whole process, so a
    child that inherited it would take no locks, and others would delete the WAL that it writes to.
    """

    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        self.is_read_only = is_read_only(self._path)
        self._closed = False
        self._idle: list[_Connection] = []
        self._in_use: list[_Connection] = []
        self._write_lock = threading.Lock()
        self._writer: sqlite3.Connection | None = None
        before_fork(self._disconnect)
        after_fork(self._start_in_child)
        try:
            with no_fork:
                self._check_usable()
                self._writer = None if self.is_read_only else self._connect_for_writing()
            self._migrate()
        except BaseException:
            self.close()
            raise

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with no_fork, self._translating():
            connection = self._reader()
            self._in_use.append(connection)
            try:
                yield connection
            finally:
                self._in_use.remove(connection)
                connection.rollback()
                self._idle.append(connection)
                if self._closed:
                    self._close_idle()
                # Even a failure may only be the result of reading a file that was changing.
                if connection.stamp and connection.stamp[0] != stamp_of(self._path)[0]:
                    raise Unavailable("The store's file changed while it was read. Try again.")

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """A transaction that holds the file's write lock from its start."""
        with self._turn_to_write():
            writer = self._writer = self._writer or self._connect_for_writing()
            writer.execute("BEGIN IMMEDIATE")
            with writer:
                yield writer

    @contextmanager
    def alone(self) -> Iterator[sqlite3.Connection]:
        """A new connection with no transaction, while this process's other writers wait."""
        with self._turn_to_write(), closing(self._connect_for_writing()) as connection:
            yield connection

    @contextmanager
    def _turn_to_write(self) -> Iterator[None]:
        if self.is_read_only:
            raise self._read_only()
        with no_fork:
            if not self._write_lock.acquire(timeout=_PATIENCE_SECONDS):
                raise Unavailable("The store is busy with a long write. Try again shortly.")
            try:
                with self._translating():
                    yield
            finally:
                self._write_lock.release()

    def close(self) -> None:
        with no_fork, self._write_lock:
            self._closed = True
            self._close_idle()
            self._close_writer()

    def _disconnect(self) -> None:
        self._close_idle()
        if self._write_lock.acquire(blocking=False):
            self._close_writer()
            self._write_lock.release()

    def _start_in_child(self) -> None:
        if self._in_use or self._write_lock.locked():
            # The fork gave up waiting. To close these would roll back the parent's transaction.
            _in_use_at_fork.add(self._path)
            self._idle, self._writer, self._write_lock = [], None, threading.Lock()
        else:
            self._disconnect()  # for a fork made in C, which gave no warning

    def _close_writer(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.close()

    def _close_idle(self) -> None:
        idle, self._idle = self._idle, []
        for connection in idle:
            connection.close()

    def _check_usable(self) -> None:
        if self._closed:
            raise Unavailable("The store is closed.")
        if _in_use_at_fork and self._path in _in_use_at_fork:
            raise Unavailable(
                f"This process was forked during a long write to {self._path}, so SQLite cannot "
                "use that file safely here. Start the process again."
            )

    def _reader(self) -> _Connection:
        uri, stamp = how_to_read(self._path) if self.is_read_only else (None, None)
        with suppress(IndexError):
            while (connection := self._idle.pop()).stamp != stamp:
                connection.close()
            return connection
        connection = self._connect(uri)
        if stamp:
            connection.stamp = stamp
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")  # so that it needs no -shm
        return connection

    def _connect(self, uri: str | None = None) -> _Connection:
        return sqlite3.connect(
            uri or self._path,
            _PATIENCE_SECONDS,
            isolation_level=None,
            check_same_thread=False,
            factory=_Connection,
            uri=bool(uri),
        )

    def _connect_for_writing(self) -> sqlite3.Connection:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            connection = None
            try:
                connection = self._connect()
                connection.execute("PRAGMA journal_mode = WAL")
                connection.execute("PRAGMA synchronous = FULL")
                connection.execute("PRAGMA secure_delete = ON")
                connection.execute("PRAGMA journal_size_limit = 8388608")
            except sqlite3.Error as error:
                if connection:
                    connection.close()
                # When two processes switch a new file to WAL at once, one fails without waiting.
                busy = error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY
                if not busy or time.monotonic() > deadline:
                    cause = error if may(os.W_OK, self._path.parent) else "its folder is read-only"
                    message = f"Cannot open {self._path} as a SQLite store: {cause}."
                    raise (Unavailable if busy else BadInput)(message, field="store") from None
                time.sleep(0.01)
            else:
                return connection

    def _migrate(self) -> None:
        # An up-to-date store opens without the write lock, which a long import may be holding.
        with self.reading() as connection:
            if not _missing_migrations(connection):
                return
        if self.is_read_only:
            raise BadInput(
                f"The tables in {self._path} are missing or out of date, and it is read-only. "
                "Run `branchline migrate` on a copy that can be written.",
                field="store",
            )
        with self.writing() as connection:
            connection.execute(SQL["create_versions"])
            for version, script in _missing_migrations(connection):
                # executescript() would commit, and so give up the lock.
                for statement in script.split(";\n"):
                    connection.execute(statement)
                connection.execute(SQL["add_version"], (version,))

    @contextmanager
    def _translating(self) -> Iterator[None]:
        self._check_usable()
        try:
            yield
        except sqlite3.IntegrityError as error:
            raise IntegrityError(str(error)) from error
        except sqlite3.DatabaseError as error:
            if (failure := self._failure(error)) is None:
                raise
            raise failure from error
        except FileNotFoundError as error:
            raise Unavailable("The store's file has been moved or deleted.") from error

    def _failure(self, error: sqlite3.DatabaseError) -> Unavailable | None:
        match getattr(error, "sqlite_errorcode", 0) & 0xFF:
            case sqlite3.SQLITE_READONLY:
                return self._read_only()
            case sqlite3.SQLITE_FULL:
                return ReadOnly("The store's disk is full.")
            case sqlite3.SQLITE_BUSY:
                return Unavailable("The store is locked by another process. Try again shortly.")
            case sqlite3.SQLITE_CORRUPT | sqlite3.SQLITE_NOTADB:
                problem = f"The store's file is damaged: {error}. Restore it from a backup."
                return Unavailable(problem).lasting()
        if isinstance(error, sqlite3.OperationalError):
            return Unavailable(f"The store cannot be used just now: {error}.")
        return None

    def _read_only(self) -> ReadOnly:
        return ReadOnly(
            f"The store is read-only. To write to it, this user must be able to write "
            f"{self._path.name}, its -wal and -shm files, and its folder."
        ).lasting()


def _missing_migrations(connection: sqlite3.Connection) -> list[tuple[int, str]]:
    [versioned] = connection.execute(SQL["has_versions"]).fetchone()
    [version] = connection.execute(SQL["schema_version"]).fetchone() if versioned else [0]
    return migrations_after(__package__, version)
