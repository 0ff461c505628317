"""How the catalog's facts are stored. docs/reference/storage.md describes the same."""

from datetime import datetime

from msgspec import Struct

from branchline.application.storage.codec import plain_form
from branchline.domain.catalog.entries import Entry, Relied, Spec


class _EntryV1(Struct, omit_defaults=True):
    at: datetime
    owner: str
    name: str
    description: str | None
    created: datetime
    spec: Spec
    shared: bool = False
    was_shared: bool = False
    removed: bool = False


class _ReliedV1(Struct):
    at: datetime
    owner: str
    setting: str
    entries: list[str]


FORMS = (
    plain_form("entry.saved", Entry, _EntryV1),
    plain_form("entry.relied", Relied, _ReliedV1),
)
