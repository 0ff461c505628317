"""Empty stores to measure, and their size on disk."""

import sqlite3
import tempfile
from contextlib import ExitStack, closing
from typing import Self
from uuid import uuid4

import psycopg

from tests.support.postgres import Cluster


class Stores:
    def __init__(self, kind: str) -> None:
        self._cleanup = ExitStack()
        self._folder = self._cleanup.enter_context(tempfile.TemporaryDirectory())
        self._cluster = self._cleanup.enter_context(Cluster()) if kind == "postgres" else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def new(self) -> str:
        if self._cluster:
            return self._cluster.create_database()
        return f"sqlite:///{self._folder}/{uuid4()}.db"

    def bytes_in(self, url: str) -> int:
        """Tables and indexes with their free space, not vacuumed. Write-ahead logs are left out."""
        if self._cluster:
            with psycopg.connect(url) as connection:
                sql = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"
                return int(connection.execute(sql).fetchall()[0][0])
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as file:
            sql = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            return int(file.execute(sql).fetchone()[0])
