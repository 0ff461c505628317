"""Views and a shelf in a file that has no name, so that not even a kill leaves it behind."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from branchline.adapters.stores.named_sql import migrations_after
from branchline.domain.errors import Unavailable


class ScratchDatabase:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._connection = sqlite3.connect("", check_same_thread=False)
        for _, script in migrations_after(__package__, 0):
            self._connection.executescript(script)

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._connection:
                yield self._connection
        except sqlite3.OperationalError as error:
            raise Unavailable(f"A temporary file cannot be used: {error}. Set TMPDIR.") from error

    reading = writing

    def close(self) -> None:
        self._connection.close()
