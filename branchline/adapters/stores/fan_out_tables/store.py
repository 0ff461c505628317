"""The fan-out tables, their catalog, and the notes of how far they have come.

The notes are rows of `branchline_views`, so deleting the views starts this one over too.
"""

import logging
import struct
from collections.abc import Collection, Iterator, Sequence
from typing import Any
from uuid import uuid4

from branchline.adapters.stores.fan_out_tables import statements
from branchline.adapters.stores.fan_out_tables.statements import Connection, Dialect
from branchline.adapters.stores.named_sql import named_queries
from branchline.application.storage.fan_out_store import Batch, Bookmark, ViewPosition
from branchline.application.storage.keys import end_of
from branchline.application.storage.tombstones import TOMBSTONE
from branchline.domain.fan_out_tables.column_types import ColumnType
from branchline.domain.fan_out_tables.layout import Layout, Table

logger = logging.getLogger(__name__)

SQL = named_queries(__package__)

# The keys of other views start with a small version number.
_NOTES = b"tokens/"
_POSITION = _NOTES + b"standing"
_POSITION_FORMAT = struct.Struct(">16sQ")
_BOOKMARK_FORMAT = struct.Struct(">QQ")
_ROWS_AN_ERASURE = 500


class SqlFanOutStore:
    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect

    def view_position(self) -> ViewPosition | None:
        with self._dialect.reading() as connection:
            return _view_position(connection)

    def is_intact(self) -> bool:
        queries = self._dialect.queries
        with self._dialect.reading() as connection:
            [(has_catalog,)] = connection.run(queries["has_fan_out_catalog"])
            return bool(has_catalog) and connection.run(queries["missing_fan_out_tables"]) == [(0,)]

    def start_over(self, generation: bytes | None) -> None:
        with self._dialect.writing() as connection:
            if _generation(connection) == generation:
                # IF NOT EXISTS is not enough: it needs the right to create, even so.
                if connection.run(self._dialect.queries["has_fan_out_catalog"]) == [(0,)]:
                    connection.run(SQL["create_catalog"])
                connection.run(SQL["clear_catalog"])
                connection.run(SQL["clear_notes"], (_NOTES, end_of(_NOTES)))
                fresh = _POSITION_FORMAT.pack(uuid4().bytes, 0)
                connection.run(SQL["put_note"], (_POSITION, fresh))

    def advance(self, to: ViewPosition) -> None:
        with self._dialect.writing() as connection:
            stored = _view_position(connection)
            if stored and stored.generation == to.generation and stored < to:
                connection.run(SQL["replace_note"], (_POSITION_FORMAT.pack(*to), _POSITION))

    def bookmark(self, branch_id: str) -> Bookmark:
        with self._dialect.reading() as connection:
            return _bookmark(connection, branch_id)

    def write(self, generation: bytes, batch: Batch, old: Bookmark, new: Bookmark) -> bool:
        branch_id, ranges, rows = batch.origin.branch_id, list(_ranges(batch)), _rows(batch)
        with self._dialect.writing() as connection:
            if _generation(connection) != generation or _bookmark(connection, branch_id) != old:
                return False
            streams = (branch_id, batch.layout.definition.originator_id)
            if any(_is_deleted(connection, stream) for stream in streams):
                return False
            self._install(connection, batch.layout)
            for table in batch.layout.tables:
                connection.run_each(statements.deletion(table.name), ranges)
                connection.run_each(statements.insertion(table), rows[table])
            connection.run(SQL["put_note"], (_key(branch_id), _BOOKMARK_FORMAT.pack(*new)))
        return True

    def erase_rows(self, branch_ids: Sequence[str]) -> Iterator[None]:
        # Writers take turns, so each that comes after this one finds the tombstones.
        with self._dialect.writing() as connection:
            connection.run_each(SQL["delete_note"], [(_key(one),) for one in branch_ids])
            tables = connection.run(self._dialect.queries["all_fan_out_tables"])
        for name, _ in tables:
            yield
            while self._erase_some(name, branch_ids):
                yield

    def drop_tables(self, names: Collection[str]) -> None:
        queries, children = self._dialect.queries, tuple(f"{name}_" for name in names)
        with self._dialect.writing() as connection:
            has_catalog = connection.run(queries["has_fan_out_catalog"]) != [(0,)]
            for name, may_drop in connection.run(queries["all_fan_out_tables"]):
                if name not in names and not name.startswith(children):
                    continue
                if may_drop:
                    connection.run(queries["drop_fan_out_table"].format(name))
                else:
                    connection.run(statements.emptying(name))
                    logger.warning("%s is now empty, but only its owner can drop it", name)
                connection.run(SQL["delete_note"], (_key(name),))
                if has_catalog:
                    connection.run(SQL["remove_from_catalog"], (name,))

    def _erase_some(self, name: str, branch_ids: Sequence[str]) -> bool:
        """Return whether there may be more."""
        with self._dialect.writing() as connection:
            if connection.run(self._dialect.queries["has_fan_out_table"], (name,)) == [(0,)]:
                return False
            query = statements.first_arms(name, len(branch_ids), _ROWS_AN_ERASURE)
            arms = connection.run(query, branch_ids)
            connection.run_each(statements.deletion(name), list(set(arms)))
        return len(arms) == _ROWS_AN_ERASURE

    def _install(self, connection: Connection, layout: Layout) -> None:
        key = _key(layout.tables[0].name)
        if connection.run(SQL["get_note"], (key,)):
            return
        # A table that exists is emptied and not dropped, which keeps users' views and grants.
        for table in layout.tables:
            if connection.run(self._dialect.queries["has_fan_out_table"], (table.name,)) == [(0,)]:
                for statement in statements.creation(table, self._dialect):
                    connection.run(statement)
            connection.run(statements.emptying(table.name))
        connection.run_each(SQL["add_to_catalog"], list(_catalog(layout)))
        connection.run(SQL["put_note"], (key, b""))


def _key(name: str) -> bytes:
    return _NOTES + name.encode()


def _is_deleted(connection: Connection, stream: str) -> bool:
    last = connection.run(SQL["last_topic"], (stream,))
    return any(topic.startswith(f"{TOMBSTONE.name}/") for (topic,) in last)


def _view_position(connection: Connection) -> ViewPosition | None:
    found = connection.run(SQL["get_note"], (_POSITION,))
    return ViewPosition(*_POSITION_FORMAT.unpack(found[0][0])) if found else None


def _generation(connection: Connection) -> bytes | None:
    saved = _view_position(connection)
    return saved.generation if saved else None


def _bookmark(connection: Connection, branch_id: str) -> Bookmark:
    found = connection.run(SQL["get_note"], (_key(branch_id),))
    return Bookmark(*_BOOKMARK_FORMAT.unpack(found[0][0])) if found else Bookmark()


def _dotted(numbers: Sequence[int]) -> str:
    return ".".join(map(str, numbers))


def _ranges(batch: Batch) -> Iterator[tuple[str, str, str, str]]:
    """The rows to delete: those cleared, and any that a finished arm has already."""
    for _, outer, rounds in batch.cleared:
        prefix = f"{_dotted(outer)}." if outer else ""
        # A colon is the character after 9.
        yield batch.origin.branch_id, _dotted(rounds), prefix, f"{prefix}:"
    for tokens, rounds, _ in batch.finished:
        yield batch.origin.branch_id, _dotted(rounds), _dotted(tokens), _dotted(tokens)


def _rows(batch: Batch) -> dict[Table, list[Sequence[Any]]]:
    found: dict[Table, list[Sequence[Any]]] = {table: [] for table in batch.layout.tables}
    origin = batch.origin
    for tokens, rounds, rows in batch.finished:
        own = (origin.workflow_id, origin.branch_id, _dotted(rounds), _dotted(tokens), tokens[-1])
        for row in rows:
            found[row.table].append((*own, *row.indexes, *row.cells, row.rest))
    return found


def _catalog(layout: Layout) -> Iterator[Sequence[Any]]:
    saved = layout.definition
    owner, name, module = (
        text.replace("\0", "\N{REPLACEMENT CHARACTER}")
        for text in (saved.owner_id, saved.name, layout.module_name)
    )
    for table in layout.tables:
        parent = table.parent.name if table.parent else None
        where = (owner, saved.originator_id, name, saved.version, module, table.name, parent)
        for column in table.columns:
            yield (*where, column.name, column.path, column.type.value, not column.required)
        yield (*where, statements.REST, table.path, ColumnType.JSON.value, True)
