"""Connections that do not wait for ever and stay with their process, and the pool of them."""

import os
import threading
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

import psycopg
from psycopg.abc import PQGen
from psycopg.rows import TupleRow
from psycopg_pool import ConnectionPool

from branchline.adapters.stores.postgres.arrays import Packed, PackedDumper
from branchline.adapters.stores.postgres.failures import not_connected, unreachable
from branchline.adapters.stores.postgres.url import PostgresUrl
from branchline.application.process.forks import after_fork, no_fork
from branchline.domain.errors import Unavailable

T = TypeVar("T")
_CHECKOUT_SECONDS = 2.5
_SECONDS_BETWEEN_RENEWALS = 1.0
_SECONDS_TRUSTED = 0.05


class NoReply(psycopg.OperationalError):
    pass


class Connection(psycopg.Connection[TupleRow]):
    """In a forked child it is closed, and the parent's session knows nothing of that."""

    # The server's own timeouts are no use when it hangs, or when the network drops its replies.
    reply_timeout: float | None = None
    used_at = 0.0
    _is_inherited = False

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._pid = os.getpid()
        super().__init__(*arguments, **options)
        after_fork(self._let_go)

    def __del__(self, *arguments: Any) -> None:
        self._let_go()  # a child may drop it, with its pool, before that is called
        super().__del__(*arguments)

    @classmethod
    def connect(cls, *arguments: Any, **options: Any) -> Self:
        with no_fork:  # until it is made, its socket is unknown
            return super().connect(*arguments, **options)

    @property
    def closed(self) -> bool:
        return self._is_inherited or super().closed

    @cached_property
    def appender(self) -> psycopg.Cursor[TupleRow]:
        """A cursor that repeats a statement keeps what it knows of its types, and its arguments."""
        return self.cursor(binary=True)

    @cached_property
    def reader(self) -> psycopg.Cursor[TupleRow]:
        """The same, for the commonest read."""
        return self.cursor(binary=True)

    def wait(self, gen: PQGen[T], interval: float = 0.1, timeout: float | None = None) -> T:
        try:
            return super().wait(gen, interval, timeout or self.reply_timeout)
        except psycopg.errors._WaitTimeout:
            if timeout:
                raise
            self.pgconn.finish()
            raise NoReply(f"no reply in {self.reply_timeout} seconds") from None

    def was_hung_up(self) -> bool:
        """As after `idle_session_timeout`, or a restart. It sends nothing and does not wait."""
        try:
            self.pgconn.consume_input()  # the server's last words
            self.pgconn.consume_input()
        except psycopg.OperationalError:
            return True
        return False

    def _let_go(self) -> None:
        # Closing would end the parent's session, and keeping the socket would make that session
        # outlive the parent. libpq remembers the descriptor's number, so it has to stay taken.
        if not self.closed and self._pid != os.getpid():
            self._is_inherited, self.lock = True, threading.Lock()
            with suppress(psycopg.OperationalError), Path(os.devnull).open("rb") as nothing:
                os.dup2(nothing.fileno(), self.fileno(), inheritable=False)


class Pool(ConnectionPool[Connection]):
    """Lends no connection that is known to be dead, and can say why it has none.

    It opens when first used, so a forked child that leaves it alone connects to nothing.
    """

    def __init__(self, address: PostgresUrl) -> None:
        self._pid = os.getpid()
        self._lent: set[Connection] = set()
        self._refusal: psycopg.Error | None = None
        self._renew_at = 0.0
        super().__init__(
            connection_class=Connection,
            kwargs={**address.options, "autocommit": True},
            configure=lambda connection: connection.adapters.register_dumper(Packed, PackedDumper),
            min_size=1,
            max_size=address.pool_size,
            timeout=_CHECKOUT_SECONDS,
            # The pool backs off ever further between attempts. When it gives up early instead, the
            # next request starts a new one, so recovery is prompt after an outage of any length.
            reconnect_timeout=1,
            open=False,
        )

    def __del__(self) -> None:
        # In a forked child it would wait for locks and threads that only the parent has.
        if self._pid == os.getpid():
            super().__del__()

    def take(self) -> Connection:
        if self.closed:
            self.open()
        connection = self.getconn()
        if time.monotonic() - connection.used_at > _SECONDS_TRUSTED and connection.was_hung_up():
            self.drain()
            self.putconn(connection)
            connection = self.getconn()
        self._lent.add(connection)
        return connection

    def give_back(self, connection: Connection) -> None:
        self._lent.discard(connection)
        connection.used_at = time.monotonic()
        self.putconn(connection)

    def renew(self) -> None:
        """Replace every connection, unless that was only just done."""
        if time.monotonic() >= self._renew_at:
            self._renew_at = time.monotonic() + _SECONDS_BETWEEN_RENEWALS
            self.drain()

    def why_empty(self) -> Unavailable:
        if len(self._lent) >= self.max_size:
            return Unavailable(
                f"Every connection to the database is busy (pool_size is {self.max_size}). "
                "Try again shortly."
            )
        return not_connected(self._refusal) if self._refusal else unreachable()

    def _connect(self, *arguments: Any, **options: Any) -> Connection:
        # The library connects on threads of its own, and only logs why that failed.
        try:
            connection = super()._connect(*arguments, **options)
        except psycopg.Error as error:
            self._refusal = error
            raise
        self._refusal = None
        return connection
