"""Taking entries out of a Postgres store's log."""

from collections.abc import Sequence

from eventsourcing.persistence import StoredEvent

from branchline.adapters.stores.postgres.arrays import packed_columns
from branchline.adapters.stores.postgres.database import SQL, Database
from branchline.application.storage.store import Slice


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
        """Autovacuum does what can be done without locking the tables."""

    def _change(self, statement: str, arguments: Sequence[object]) -> None:
        with self._database.connection() as connection, connection.transaction():
            connection.execute(SQL["begin_erasure"], prepare=False)
            connection.execute(statement, arguments, prepare=False)
