"""Log entries as arrays in Postgres's binary form.

The driver looks at every item of a list several times to learn its type, which took a seventh of
a module's time. Here the types are known.
"""

from collections.abc import Sequence
from struct import Struct

from eventsourcing.persistence import StoredEvent
from psycopg.adapt import Dumper
from psycopg.pq import Format

from branchline.adapters.stores.recorder import LARGEST

_BYTEA, _BIGINT, _TEXT = 17, 20, 25
_LARGEST = LARGEST.to_bytes(8)
# Dimensions, whether there are nulls, the items' type, their number, and the first index.
_header = Struct("!iiiii").pack


class Packed(bytes):
    pass


class PackedDumper(Dumper):
    """Names no type, so the statement's cast decides how the bytes are read."""

    format = Format.BINARY

    def dump(self, obj: Packed) -> bytes:
        return obj


def packed_columns(entries: Sequence[StoredEvent]) -> list[Packed]:
    return [
        _array(_TEXT, [str(entry.originator_id).encode() for entry in entries]),
        _array(_BIGINT, [entry.originator_version.to_bytes(8) for entry in entries]),
        _array(_TEXT, [entry.topic.encode() for entry in entries]),
        _array(_BYTEA, [entry.state for entry in entries]),
    ]


def packed_tails(entries: Sequence[StoredEvent]) -> list[Packed]:
    """Slices of the entries' streams, each from its first version here to its end."""
    firsts = {str(entry.originator_id): entry.originator_version for entry in reversed(entries)}
    return [
        _array(_TEXT, [stream.encode() for stream in firsts]),
        _array(_BIGINT, [version.to_bytes(8) for version in firsts.values()]),
        _array(_BIGINT, [_LARGEST] * len(firsts)),
    ]


def packed_streams(streams: Sequence[str]) -> list[Packed]:
    """Slices that are the whole of each."""
    return [
        _array(_TEXT, [stream.encode() for stream in streams]),
        _array(_BIGINT, [bytes(8)] * len(streams)),
        _array(_BIGINT, [_LARGEST] * len(streams)),
    ]


def _array(item_type: int, items: list[bytes]) -> Packed:
    sized = [part for item in items for part in (len(item).to_bytes(4), item)]
    return Packed(b"".join([_header(1, 0, item_type, len(items), 1), *sized]))
