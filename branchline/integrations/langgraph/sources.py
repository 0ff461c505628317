"""Reading the tables of LangGraph's SQLite and Postgres savers. No value is loaded as an object."""

import json
import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import ormsgpack

from branchline.adapters.stores.sqlite.read_only import how_to_read, stamp_of
from branchline.domain.errors import BadInput, Unavailable

_TASKS = "__pregel_tasks"
_CHECKPOINT_COLUMNS = {"thread_id", "checkpoint_ns", "checkpoint_id", "parent_checkpoint_id"}


class Serialized(NamedTuple):
    """A value as a serializer wrote it."""

    type: str
    data: bytes


class Write(NamedTuple):
    task_id: str
    task_path: str
    position: int
    channel: str
    value: Serialized


class SavedCheckpoint(NamedTuple):
    namespace: str
    parent_id: str | None
    checkpoint: dict[str, Any]
    """Its `channel_values` are Serialized."""
    metadata: dict[str, Any]
    writes: list[Write]


class Unreadable(BadInput):
    """One thread cannot be read. The others may be."""


class Source(ABC):
    @abstractmethod
    def threads(self) -> dict[str, int]:
        """How many checkpoints each thread has."""

    @abstractmethod
    def checkpoints(self, thread_id: str) -> Generator[SavedCheckpoint]:
        """Oldest first, in all namespaces, as of one moment."""


@contextmanager
def open_source(place: str) -> Iterator[Source]:
    if place.lower().startswith(("postgres://", "postgresql://")):
        with _postgres(place) as source:
            yield source
    elif "://" in place and not place.startswith("sqlite:///"):
        raise BadInput("Give a SqliteSaver's file, or a postgresql:// URL.", field="SOURCE")
    else:
        with _sqlite(Path(place.removeprefix("sqlite:///")).resolve()) as source:
            yield source


@contextmanager
def _sqlite(path: Path) -> Iterator[Source]:
    if not path.is_file():
        raise BadInput(f"There is no file {path}.", field="SOURCE")
    uri, stamp = how_to_read(path)
    try:
        with closing(sqlite3.connect(uri, uri=True, isolation_level=None)) as connection:
            yield _Sqlite(connection, path, stamp[0] if stamp else None)
    except sqlite3.Error as error:
        raise BadInput(f"{path} cannot be read as SQLite: {error}.", field="SOURCE") from None


class _Sqlite(Source):
    def __init__(self, connection: sqlite3.Connection, path: Path, stamp: object) -> None:
        self._connection, self._path, self._stamp = connection, path, stamp
        writes = self._columns("writes")
        if not (writes and self._columns("checkpoints") >= _CHECKPOINT_COLUMNS):
            message = f"{path} is not a SqliteSaver's file: it lacks its checkpoints and writes."
            raise BadInput(message, field="SOURCE")
        self._task_path = "task_path" if "task_path" in writes else "''"

    def threads(self) -> dict[str, int]:
        return dict(self._read("SELECT thread_id, count(*) FROM checkpoints GROUP BY 1 ORDER BY 1"))

    def checkpoints(self, thread_id: str) -> Generator[SavedCheckpoint]:
        self._connection.execute("BEGIN")
        try:
            for checkpoint_id, namespace in self._read(
                "SELECT checkpoint_id, checkpoint_ns FROM checkpoints WHERE thread_id = ? "
                "ORDER BY 1, 2",
                thread_id,
            ):
                yield self._checkpoint(thread_id, namespace, checkpoint_id)
        finally:
            self._connection.rollback()

    def _checkpoint(self, *key: str) -> SavedCheckpoint:
        where = "WHERE thread_id = ? AND checkpoint_ns = ? AND checkpoint_id = ?"
        [(parent_id, kind, data, metadata)] = self._read(
            f"SELECT parent_checkpoint_id, type, checkpoint, metadata FROM checkpoints {where}",
            *key,
        )
        writes = self._read(
            f"SELECT task_id, {self._task_path}, idx, channel, type, value FROM writes {where} "
            "ORDER BY task_id, idx",
            *key,
        )
        try:
            checkpoint, metadata = _taken_apart(kind, data), json.loads(metadata or "{}")
        except (ValueError, TypeError, KeyError, AttributeError):
            raise Unreadable(f"Its checkpoint {key[2]} is damaged.") from None
        _check_shape(key[2], checkpoint, metadata)
        return SavedCheckpoint(key[1], parent_id, checkpoint, metadata, _writes(writes))

    def _columns(self, table: str) -> set[str]:
        return {name for (name,) in self._read("SELECT name FROM pragma_table_info(?)", table)}

    def _read(self, query: str, *given: str) -> list[Any]:
        rows = self._connection.execute(query, given).fetchall()
        if self._stamp and stamp_of(self._path)[0] != self._stamp:  # it is read without locks
            raise Unavailable(f"{self._path} changed while it was read. Run the command again.")
        return rows


def _check_shape(checkpoint_id: str, checkpoint: Any, metadata: Any) -> None:
    fields = checkpoint if isinstance(checkpoint, dict) else {}
    maps = (metadata, fields.get("channel_versions"), fields.get("versions_seen"))
    if fields.get("id") != checkpoint_id or not all(isinstance(one, dict) for one in maps):
        raise Unreadable(f"Its checkpoint {checkpoint_id} is damaged.")


def _taken_apart(kind: str, data: bytes) -> dict[str, Any]:
    """SqliteSaver serializes a checkpoint whole. Its extension values are carried over as bytes."""
    if kind == "msgpack":
        option = ormsgpack.OPT_NON_STR_KEYS
        checkpoint = ormsgpack.unpackb(data, ext_hook=ormsgpack.Ext, option=option)
    elif kind == "json":
        checkpoint = json.loads(data)
    else:
        raise Unreadable(
            f"Its checkpoints are stored whole as {kind!r}, which only your own serializer can "
            "open. Copy it in Python, with the old saver's `list` and the new one's `put`."
        )
    values = {
        channel: packed(value)
        if kind == "msgpack"
        else Serialized(kind, json.dumps(value).encode())
        for channel, value in checkpoint["channel_values"].items()
    }
    return {**checkpoint, "channel_values": values}


def packed(value: object) -> Serialized:
    if value is None:
        return Serialized("null", b"")
    if isinstance(value, bytes):
        return Serialized("bytes", value)
    return Serialized("msgpack", ormsgpack.packb(value, option=ormsgpack.OPT_NON_STR_KEYS))


def _writes(rows: Sequence[Any]) -> list[Write]:
    return [
        Write(task_id, path, position, channel, Serialized(kind, bytes(data or b"")))
        for task_id, path, position, channel, kind, data in rows
    ]


@contextmanager
def _postgres(url: str) -> Iterator[Source]:
    import psycopg

    from branchline.adapters.stores.postgres.url import PostgresUrl

    try:
        options = PostgresUrl.parse(url).options
    except BadInput as error:
        raise BadInput(error.message, field="SOURCE") from None
    try:
        with psycopg.connect(**options) as connection:
            connection.read_only = True
            connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
            yield _Postgres(connection)
    except psycopg.Error as error:
        cause = str(error).strip().partition("\n")[0]
        kind = Unavailable if isinstance(error, psycopg.OperationalError) else BadInput
        raise kind(f"The saver's database cannot be read: {cause}", field="SOURCE") from None


class _Postgres(Source):
    def __init__(self, connection: Any) -> None:
        self._connection = connection
        checkpoints, writes = self._columns("checkpoints"), self._columns("checkpoint_writes")
        if not (checkpoints and writes and self._columns("checkpoint_blobs")):
            raise BadInput(
                "This database has no PostgresSaver's tables. If they are in another schema, "
                "add ?options=-csearch_path%3DSCHEMA to the URL.",
                field="SOURCE",
            )
        if not checkpoints >= _CHECKPOINT_COLUMNS:
            message = "These are a shallow saver's tables, which hold no history to import."
            raise BadInput(message, field="SOURCE")
        self._task_path = "task_path" if "task_path" in writes else "''"

    def threads(self) -> dict[str, int]:
        return dict(self._read("SELECT thread_id, count(*) FROM checkpoints GROUP BY 1 ORDER BY 1"))

    def checkpoints(self, thread_id: str) -> Generator[SavedCheckpoint]:
        self._connection.rollback()
        for checkpoint_id, namespace in self._read(
            'SELECT checkpoint_id COLLATE "C", checkpoint_ns FROM checkpoints '
            "WHERE thread_id = %s ORDER BY 1, 2",
            thread_id,
        ):
            yield self._checkpoint(thread_id, namespace, checkpoint_id)

    def _checkpoint(self, *key: str) -> SavedCheckpoint:
        where = "WHERE thread_id = %s AND checkpoint_ns = %s AND checkpoint_id = %s"
        [(parent_id, checkpoint, metadata)] = self._read(
            f"SELECT parent_checkpoint_id, checkpoint, metadata FROM checkpoints {where}", *key
        )
        _check_shape(key[2], checkpoint, metadata)
        blobs = self._read(
            "SELECT b.channel, b.type, b.blob FROM checkpoints c "
            "CROSS JOIN jsonb_each_text(c.checkpoint -> 'channel_versions') v "
            "JOIN checkpoint_blobs b ON (b.thread_id, b.checkpoint_ns, b.channel, b.version) "
            "= (c.thread_id, c.checkpoint_ns, v.key, v.value) "
            "WHERE c.thread_id = %s AND c.checkpoint_ns = %s AND c.checkpoint_id = %s "
            "AND b.type <> 'empty'",
            *key,
        )
        inline = checkpoint.get("channel_values") or {}
        values = {channel: _inline(value) for channel, value in inline.items()}
        values |= {channel: Serialized(kind, bytes(data or b"")) for channel, kind, data in blobs}
        checkpoint["channel_values"] = values
        if checkpoint.get("v", 4) < 4 and parent_id:
            self._add_sends(checkpoint, (key[0], key[1], parent_id))
        writes = self._read(
            f"SELECT task_id, {self._task_path}, idx, channel, type, blob FROM checkpoint_writes "
            f"{where} ORDER BY task_id, idx",
            *key,
        )
        return SavedCheckpoint(key[1], parent_id, checkpoint, metadata, _writes(writes))

    def _add_sends(self, checkpoint: dict[str, Any], parent: Sequence[str]) -> None:
        """Before version 4, a checkpoint's `Send`s were kept only among its parent's writes."""
        sends = self._read(
            f"SELECT type, blob, {self._task_path} AS path FROM checkpoint_writes "
            "WHERE thread_id = %s AND checkpoint_ns = %s AND checkpoint_id = %s AND channel = %s "
            "ORDER BY path, task_id, idx",
            *parent,
            _TASKS,
        )
        if any(kind != "msgpack" for kind, _, _ in sends):
            raise Unreadable("It has sends of an old LangGraph that are not stored as msgpack.")
        if sends:
            items = b"".join(bytes(data) for _, data, _ in sends)
            array = b"\xdd" + len(sends).to_bytes(4) + items
            checkpoint["channel_values"][_TASKS] = Serialized("msgpack", array)
            versions = checkpoint["channel_versions"]
            versions[_TASKS] = max(versions.values())

    def _columns(self, table: str) -> set[str]:
        query = "SELECT attname FROM pg_attribute WHERE attrelid = to_regclass(%s)"
        return {name for (name,) in self._read(query, table)}

    def _read(self, query: str, *given: str) -> list[Any]:
        rows: list[Any] = self._connection.execute(query, given).fetchall()
        return rows


def _inline(value: object) -> Serialized:
    try:
        return packed(value)
    except ormsgpack.MsgpackEncodeError:  # JSON has room for larger integers
        return Serialized("json", json.dumps(value).encode())
