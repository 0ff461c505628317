"""The rows of the text index.

A *passage* is a short stretch of one stream. A user's passages are numbered within *segments*, and
a passage's *mark* is its number as one character. So the passages that have a term are a string,
which Python joins, searches and filters without a loop of ours.

A *layer* has the terms of some of a segment's passages, spread over rows by their hash. Each batch
adds a layer, and layers are merged until one is the whole segment. A full segment is never merged
again, which bounds what a purge has to rewrite.
"""

import re
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from itertools import repeat
from operator import mod
from typing import NamedTuple, TypeAlias
from zlib import crc32

import msgspec

from branchline.application.storage.keys import Table, under
from branchline.application.storage.store import KeyRange
from branchline.domain.ids import uuid_bytes

ROWS_AT_LEVEL = (1, 32, 1024)
FULL = len(ROWS_AT_LEVEL) - 1
"""The level of a full segment's one layer."""
FIRST_MARK = 32
"""Those below it separate things."""
MARKS_A_ROW = 256
ID_BYTES = 16

Postings: TypeAlias = dict[str, str]
"""By term, the marks of the passages that have it."""


class Layer(NamedTuple):
    level: int
    number: int
    size: int


class Manifest(msgspec.Struct, array_like=True):
    """Where one user's index stands."""

    segment: int = 0
    """The one that is not full yet."""
    next_mark: int = FIRST_MARK
    layers: list[Layer] = []
    dropped: dict[int, str] = {}
    """By segment, the marks of passages that are gone and whose terms are still stored."""


class Passage(NamedTuple):
    segment: int
    mark: str
    stream: str
    first: int
    last: int


encode_row = msgspec.msgpack.encode
decode_manifest = msgspec.msgpack.Decoder(Manifest).decode
decode_passages = msgspec.msgpack.Decoder(list[Passage]).decode


def manifest_key(owner: bytes) -> bytes:
    return Table.TEXT_MANIFESTS + owner


def passages_of(workflow: bytes) -> KeyRange:
    """A row for each batch that had any, oldest first."""
    return under(Table.TEXT_PASSAGES + workflow)


def passages_key(workflow_id: str, first: Passage) -> bytes:
    place = first.segment.to_bytes(4) + ord(first.mark).to_bytes(2)
    return Table.TEXT_PASSAGES + uuid_bytes(workflow_id) + place


def workflows_of(owner: bytes) -> KeyRange:
    """Each row has the workflows of a run of marks, and zeros for those that are gone."""
    return under(Table.TEXT_WORKFLOWS + owner)


def workflows_key(owner: bytes, segment: int, row: int) -> bytes:
    return Table.TEXT_WORKFLOWS + owner + segment.to_bytes(4) + row.to_bytes(1)


def holding(owner: bytes, term: str) -> list[KeyRange]:
    """The one row of each layer that could have a term."""
    code = crc32(term.encode())
    return [under(_bucket(owner, level, code % rows)) for level, rows in enumerate(ROWS_AT_LEVEL)]


def segment_of(key: bytes) -> int:
    return int.from_bytes(key[-6:-2])


def layer_keys(owner: bytes, segment: int, layer: Layer) -> list[bytes]:
    place = segment.to_bytes(4) + layer.number.to_bytes(2)
    return [_bucket(owner, layer.level, row) + place for row in range(ROWS_AT_LEVEL[layer.level])]


def _bucket(owner: bytes, level: int, row: int) -> bytes:
    return Table.TEXT_TERMS + owner + level.to_bytes(1) + row.to_bytes(2)


def layer_rows(keys: list[bytes], postings: Postings) -> dict[bytes, bytes]:
    if len(keys) == 1:
        return {keys[0]: _packed(postings, postings.values())} if postings else {}
    rows = list(map(mod, map(crc32, map(str.encode, postings)), repeat(len(keys))))
    terms, marks = _dealt(postings, rows), _dealt(postings.values(), rows)
    return {keys[row]: _packed(terms[row], marks[row]) for row in terms}


def _dealt(texts: Iterable[str], rows: list[int]) -> dict[int, list[str]]:
    by_row = defaultdict[int, list[str]](list)
    deque(map(list.append, map(by_row.__getitem__, rows), texts), 0)
    return by_row


def _packed(terms: Iterable[str], marks: Iterable[str]) -> bytes:
    return "\n".join(["", *terms, "\0", *marks]).encode()


def unpacked(row: bytes) -> Iterable[tuple[str, str]]:
    terms, _, marks = row.decode().partition("\n\0\n")
    return zip(terms[1:].split("\n"), marks.split("\n"), strict=True)


def marks_of(term: str, row: bytes) -> str:
    middle = row.index(0)
    if (at := row.find(f"\n{term}\n".encode(), 0, middle)) < 0:
        return ""
    index = row.count(b"\n", 0, at)
    return row[middle + 2 :].split(b"\n", index + 1)[index].decode()


def without(marks: str, rows: Mapping[bytes, bytes]) -> dict[bytes, bytes | None]:
    """The rows that change. A term goes with its last passage, and a row with its last term."""
    doomed, changed = re.compile(f"[{re.escape(marks)}]+"), dict[bytes, bytes | None]()
    for key, row in rows.items():
        terms, _, old = row.decode().partition("\n\0\n")
        if (new := doomed.sub("", old)) != old:
            pairs = zip(terms[1:].split("\n"), new.split("\n"), strict=True)
            left = {term: kept for term, kept in pairs if kept}
            changed[key] = _packed(left, left.values()) if left else None
    return changed
