"""Connections to Postgres that fail within seconds and come back by themselves."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from eventsourcing.persistence import IntegrityError
from psycopg.abc import Params
from psycopg_pool import PoolClosed, PoolTimeout

from branchline.adapters.stores.named_sql import named_queries
from branchline.adapters.stores.postgres import tables
from branchline.adapters.stores.postgres.arrays import Packed
from branchline.adapters.stores.postgres.connections import Connection, NoReply, Pool
from branchline.adapters.stores.postgres.failures import GRANTS, cause_of, explained, unreachable
from branchline.adapters.stores.postgres.url import PostgresUrl
from branchline.application.process.forks import after_fork, notice_fork
from branchline.domain.errors import BadInput, Unavailable

logger = logging.getLogger(__name__)

SQL = named_queries(__package__)

_FAIL_FAST_SECONDS = 0.5
_MOST_BYTES_KEPT = 64 * 1024
_MOST_REPEATS = 50
_SECONDS_BETWEEN_RECHECKS = 2.0


class ConnectionLost(Unavailable):
    """The connection broke, so a write sent on it may or may not have been committed."""


class Database:
    def __init__(self, url: str) -> None:
        self.address = PostgresUrl.parse(url)
        self._down_until, self._outage = 0.0, ""
        self._queue: tables.Survey | None = None
        found = self._open_tables()
        if found.chosen_schema not in (None, found.schema):
            message = "using the store in the schema %s; for one in %s, set search_path to it alone"
            logger.warning(message, found.schema, found.chosen_schema)
        self._closed = False
        self._start_pool()
        after_fork(self._start_pool)

    def connect(self) -> Connection:
        """A connection outside the pool, in autocommit, for the caller to close.

        It raises the driver's errors, and waits for replies until given a `reply_timeout`.
        """
        return Connection.connect(**self.address.options, autocommit=True)

    def ask(self, statement: str, arguments: Params = ()) -> list[Any]:
        """Run a statement that is safe to repeat, again if its connection turns out to be dead."""
        try:
            return self.run(statement, arguments)
        except ConnectionLost:
            return self.run(statement, arguments)

    def run(self, statement: str, arguments: Params = ()) -> list[Any]:
        with self.connection() as connection:
            return _rows(lambda: connection.execute(statement, arguments, binary=True))

    def append(self, statement: str, columns: list[Packed]) -> list[Any]:
        """`run`, for the commonest statement."""
        if sum(map(len, columns)) > _MOST_BYTES_KEPT:
            return self.run(statement, columns)
        with self.connection() as connection:
            return _rows(lambda: connection.appender.execute(statement, columns))

    def read_last(self, statement: str, columns: list[Packed]) -> list[Any]:
        """`ask`, for the commonest read."""
        with suppress(ConnectionLost), self.connection() as connection:
            rows = _rows(lambda: connection.reader.execute(statement, columns))
            if sum([len(row[-1]) for row in rows]) > _MOST_BYTES_KEPT:
                del connection.reader  # it holds on to its last result
            return rows
        return self.run(statement, columns)

    @contextmanager
    def connection(self, *, patient: bool = False) -> Iterator[Connection]:
        notice_fork()
        if self._closed:
            raise Unavailable("The store is closed.")
        if time.monotonic() < self._down_until:
            raise Unavailable(self._outage)
        connection = None
        try:
            connection = self._pool.take()
            connection.reply_timeout = None if patient else self.address.reply_timeout
            yield connection
        except psycopg.errors.UniqueViolation as error:
            raise IntegrityError("That version of the stream is already stored.") from error
        except psycopg.Error as error:
            if (failure := self._failure(error, connection)) is None:
                raise
            if failure.retryable:
                logger.warning("postgres failed: %s", cause_of(error))
            raise failure from error
        finally:
            if connection is not None:
                self._pool.give_back(connection)

    def run_on_queue(self, statement: str, arguments: Params = ()) -> list[Any]:
        with self.connection() as connection:
            found = self._queue = self._queue or tables.need_queue(connection)

            def execute() -> psycopg.Cursor[Any]:
                with tables.own_queue(connection, found):
                    return connection.execute(statement, arguments, binary=True)

            return _rows(execute)

    def recheck(self) -> None:
        if self.is_read_only and time.monotonic() >= self._recheck_at:
            self._open_tables()
            if not self.is_read_only:
                self._pool.drain()

    def migrate(self) -> None:
        with self._setting_up() as connection:
            if not tables.make_tables(connection):
                raise BadInput(
                    "Workers of this store are using the Procrastinate tables of another schema. "
                    "Stop them and migrate again, to give the store a queue of its own.",
                    field="store",
                )

    def close(self) -> None:
        notice_fork()
        self._closed = True
        self._pool.close()

    def _open_tables(self) -> tables.Survey:
        # On a new connection, since an old one may be to a server that is no longer the primary.
        with self._setting_up() as connection:
            found = tables.open_tables(connection)
        self.is_read_only: bool = found.is_read_only or not found.may_append
        self._recheck_at = time.monotonic() + _SECONDS_BETWEEN_RECHECKS
        return found

    def _start_pool(self) -> None:
        self._pool = Pool(self.address)

    def _failure(self, error: psycopg.Error, connection: Connection | None) -> Unavailable | None:
        if isinstance(error, PoolClosed):
            return Unavailable("The store is closed.")
        if isinstance(error, PoolTimeout | NoReply):
            failure = self._pool.why_empty() if connection is None else self._no_reply()
            # Requests queued behind this one would each wait as long again.
            self._outage, self._down_until = failure.message, time.monotonic() + _FAIL_FAST_SECONDS
            return failure
        if connection is None or connection.broken:
            # After a restart its idle siblings are dead too.
            self._pool.drain()
            return unreachable(ConnectionLost)
        if isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
            # A session stays read-only after the setting is lifted, or the address has moved on.
            self._pool.renew()
        return explained(error, opened_read_only=self.is_read_only)

    def _no_reply(self) -> Unavailable:
        return Unavailable(
            f"The database gave no reply in {self.address.reply_timeout} seconds. "
            "It cannot be reached, or is too busy. Try again shortly."
        )

    @contextmanager
    def _setting_up(self) -> Iterator[Connection]:
        try:
            connection = self.connect()
        except psycopg.OperationalError as error:
            raise Unavailable(f"Cannot connect to Postgres: {cause_of(error)}") from None
        except psycopg.Error as error:
            problem = f"The Postgres URL is malformed: {cause_of(error)}"
            raise BadInput(problem, field="store") from None
        try:
            with connection:
                connection.reply_timeout = self.address.reply_timeout
                yield connection
        except psycopg.errors.InsufficientPrivilege as error:
            problem = f"The database role may not read the store: {cause_of(error)}. {GRANTS}"
            raise BadInput(problem, field="store") from None
        except psycopg.Error as error:
            problem = f"Cannot set up the tables: {cause_of(error)}."
            if isinstance(error, psycopg.OperationalError):
                raise Unavailable(problem) from None
            raise BadInput(problem, field="store") from None


def _rows(execute: Callable[[], psycopg.Cursor[Any]]) -> list[Any]:
    """Where the default isolation is stricter, or a replica is replaying, a statement can lose."""
    for _ in range(_MOST_REPEATS):
        with suppress(psycopg.errors.SerializationFailure):
            return execute().fetchall()
    return execute().fetchall()
