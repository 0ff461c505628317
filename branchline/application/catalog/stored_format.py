"""How the catalog's facts are stored. docs/reference/storage.md describes the same."""

from datetime import datetime

from msgspec import Struct

from branchline.application.codec import Form
from branchline.domain.catalog.entries import Claimed, Entry, Spec


class _EntryV1(Struct, omit_defaults=True):
    at: datetime
    owner: str
    name: str
    created: datetime
    spec: Spec
    description: str | None = None
    shared: bool = False
    was_shared: bool = False
    removed: bool = False


class _ClaimedV1(Struct):
    at: datetime


def _dump(e: Entry[Spec]) -> _EntryV1:
    flags = (e.shared, e.was_shared, e.removed)
    return _EntryV1(e.timestamp, e.owner_id, e.name, e.created_at, e.spec, e.description, *flags)


def _load(stream: str, version: int, w: _EntryV1) -> Entry[Spec]:
    flags = (w.shared, w.was_shared, w.removed)
    return Entry(stream, version, w.at, w.owner, w.name, w.description, w.created, w.spec, *flags)


FORMS = (
    Form("entry.saved", Entry, _EntryV1, _dump, _load),
    Form(
        "entry.claimed",
        Claimed,
        _ClaimedV1,
        dump=lambda fact: _ClaimedV1(fact.timestamp),
        load=lambda stream, version, wire: Claimed(stream, version, wire.at),
    ),
)
