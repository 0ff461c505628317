"""Making and storing the facts that deletion commits, whatever is deleted."""

from collections.abc import Callable, Iterable
from datetime import datetime
from typing import TYPE_CHECKING, TypeVar

from msgspec import Struct

from branchline.application.process.clock import new_id
from branchline.application.storage.codec import plain_form
from branchline.application.storage.keys import digest
from branchline.domain.deletion import (
    CLAIM_PREFIX,
    NEXT_VERSION,
    Claimed,
    ErasureOrdered,
    KeepSet,
    Tombstone,
    WasDeleted,
)
from branchline.domain.ids import IdKind

if TYPE_CHECKING:
    from branchline.application.storage.journal import Journal

T = TypeVar("T")


def tombstone(
    stream: str,
    owner_id: str,
    now: datetime,
    containers: Iterable[str | None] = (),
    version: int = NEXT_VERSION,
) -> Tombstone:
    return Tombstone(stream, version, now, digest(owner_id).hex(), (*filter(None, containers),))


def erasure(owner_id: str, ids: Iterable[str], now: datetime) -> ErasureOrdered:
    """Commit it before another fact, so that it is never the newest entry of the log."""
    return ErasureOrdered(new_id(IdKind.ERASURE, now), 1, now, owner_id, list(ids))


def claims(journal: "Journal", ids: Iterable[str], now: datetime) -> list[Claimed]:
    """Take these before reading the things, and commit them with what relies on that."""
    streams = [CLAIM_PREFIX + one for one in dict.fromkeys(ids)]
    return [
        Claimed(stream, head.version + 1, now)
        for stream, head in zip(streams, journal.heads(streams), strict=True)
    ]


def despite_deletions(read: Callable[[], T]) -> T:
    """Read afresh whenever one of the things read is deleted meanwhile, unless it is needed."""
    gone = set()
    while True:
        try:
            return read()
        except WasDeleted as error:
            if error.thing_id in gone:
                raise
            gone.add(error.thing_id)


class _TombstoneV1(Struct, omit_defaults=True):
    at: datetime
    owner: str = ""
    containers: tuple[str, ...] = ()


class _OrderedV1(Struct):
    at: datetime
    owner: str
    ids: list[str]


class _ClaimedV1(Struct):
    at: datetime


class _KeepSetV1(Struct):
    at: datetime
    kept: bool


TOMBSTONE = plain_form("stream.deleted", Tombstone, _TombstoneV1)
ORDERED = plain_form("erasure.ordered", ErasureOrdered, _OrderedV1)
FORMS = (
    TOMBSTONE,
    ORDERED,
    plain_form("entry.claimed", Claimed, _ClaimedV1),
    plain_form("keep.set", KeepSet, _KeepSetV1),
)
