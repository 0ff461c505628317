"""Taking entries out of a Postgres store's log."""

import logging
from collections.abc import Sequence

import psycopg
from eventsourcing.persistence import StoredEvent

from branchline.adapters.stores.postgres.arrays import packed_columns
from branchline.adapters.stores.postgres.database import SQL, Database
from branchline.adapters.stores.postgres.failures import cause_of
from branchline.application.storage.store import Slice

logger = logging.getLogger(__name__)


class PostgresEraser:
    remains = (
        "Postgres keeps erased rows in its files until a vacuum lets new ones take their place, "
        "and in its WAL, replicas and backups for as long as those are kept."
    )

    def __init__(self, database: Database) -> None:
        self._database = database

    def erase(self, slices: Sequence[Slice]) -> None:
        if slices:
            # A writer that was queued before the tombstone came must still find its version taken.
            self._database.ask(SQL["wait_for_writers"])
            self._change(SQL["erase_entries"], [list(one) for one in zip(*slices, strict=True)])

    def replace(self, entries: Sequence[StoredEvent]) -> None:
        if entries:
            self._change(SQL["replace_entries"], packed_columns(entries))

    def scrub(self) -> None:
        """Autovacuum frees the rows' space, but no page of an index that a tombstone is left on."""
        # A pooler would pass the session's lock timeout on to other clients.
        if (
            self._database.address.pgbouncer
            or not self._database.ask(SQL["needs_reindexing"])[0][0]
        ):
            return
        try:
            with self._database.connect() as connection:
                connection.execute(SQL["limit_lock_waits"])
                for (unfinished,) in connection.execute(SQL["unfinished_indexes"]).fetchall():
                    connection.execute(f"DROP INDEX CONCURRENTLY IF EXISTS {unfinished}")
                connection.execute(SQL["reindex_log"])
        except psycopg.Error as error:
            logger.warning("the log's indexes are left for a later purge: %s", cause_of(error))

    def _change(self, statement: str, arguments: Sequence[object]) -> None:
        with self._database.connection() as connection, connection.transaction():
            connection.execute(SQL["begin_erasure"], prepare=False)
            connection.execute(statement, arguments, prepare=False)
