"""The catalog's lists, its references and the audit trail, and the projection behind them."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from itertools import islice
from typing import NamedTuple, TypeVar, cast

import msgspec

from branchline.application.access.caller import Caller, Scope
from branchline.application.access.sharing import are_shared
from branchline.application.catalog.repository import RELIANCE_PREFIX
from branchline.application.execution.stored_definitions import (
    NAME_PREFIX,
    are_archived,
    name_stream,
)
from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import (
    Table,
    alphabetical,
    digest,
    number,
    past,
    under,
    walk,
)
from branchline.application.storage.paging import (
    Contents,
    Page,
    page_size,
    read_cursor,
    write_cursor,
)
from branchline.application.storage.store import Change
from branchline.application.storage.views import Projection
from branchline.domain.access import SHARE_PREFIX, Audited
from branchline.domain.catalog.entries import ENTRY_PREFIXES, Entry, Relied, Spec, Webhook
from branchline.domain.definitions.graph import tool_id_in
from branchline.domain.definitions.versions import ARCHIVE_PREFIX, DefinitionSaved, VersionNumbered
from branchline.domain.deletion import Tombstone
from branchline.domain.ids import IdKind, uuid_bytes
from branchline.domain.json_values import Json, encode

_Rows = dict[bytes, bytes]
_LAST_POSITION = 2**63
T = TypeVar("T")


class Listing(bytes, Enum):
    PRIVATE = b"p"
    SHARED = b"s"


class Listed(NamedTuple):
    id: str
    owner_id: str


decode_listed = msgspec.json.Decoder(Listed).decode


def catalog_order(kind: IdKind, owner_id: str | None, listing: Listing) -> bytes:
    """The prefix of a user's things of one kind, or everyone's, by name. Values are `Listed`."""
    return Table.CATALOG_ORDER + kind.encode() + digest(owner_id) + listing


def audit_order(user_id: str | None) -> bytes:
    """The prefix of the records that concern a user, or of all, newest first. Values are ids."""
    return Table.AUDIT_ORDER + digest(user_id)


class CatalogView(Projection):
    def __init__(self, journal: Journal) -> None:
        super().__init__(journal, Table.CATALOG_POSITION)

    def referrers(self, entry_id: str) -> list[Listed]:
        """The entries and settings that need it, and definitions (the latest, or shared ones)."""
        rows = walk(self.scan, under(Table.REFERRERS + uuid_bytes(entry_id)))
        return list(dict.fromkeys(decode_listed(value) for _, value in rows))

    def webhook_ids(self) -> list[str]:
        return [value.decode() for _, value in walk(self.scan, under(Table.WEBHOOKS))]

    def _rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        def streams(prefix: str | tuple[str, ...]) -> list[str]:
            return [change.stream for change in changes if change.stream.startswith(prefix)]

        read, names = self._journal.read_last, streams(NAME_PREFIX)
        lasts = read(streams((*ENTRY_PREFIXES, RELIANCE_PREFIX, NAME_PREFIX)))
        new: dict[str, _Rows] = {
            one.originator_id: {} for one in lasts if isinstance(one, Tombstone)
        }
        new |= {one.id: _entry_rows(one) for one in lasts if isinstance(one, Entry)}
        for relied in (one for one in lasts if isinstance(one, Relied)):
            own = Listing.PRIVATE + digest(relied.originator_id)
            keys = (Table.REFERRERS + uuid_bytes(needed) + own for needed in relied.entry_ids)
            listed = Listed(relied.setting, relied.owner_id)
            new[relied.originator_id] = dict.fromkeys(keys, encode(listed))

        sides = streams((SHARE_PREFIX + IdKind.DEFINITION, ARCHIVE_PREFIX))
        ids = [one.removeprefix(SHARE_PREFIX).removeprefix(ARCHIVE_PREFIX) for one in sides]
        new |= {one: {} for one in self._journal.deleted_among(streams(IdKind.DEFINITION))}
        for saved, shared, archived in self._definitions(ids):
            is_listed = shared and not archived
            new[saved.originator_id] = _definition_rows(saved, shared=True) if is_listed else {}
            names.append(name_stream(saved.owner_id, saved.name))
        latest = [one.definition_id for one in read(names) if isinstance(one, VersionNumbered)]
        for saved, shared, archived in self._definitions(list(filter(None, latest))):
            rows = {} if shared or archived else _definition_rows(saved, shared=False)
            new[name_stream(saved.owner_id, saved.name)] = rows
        return self._replacing(Table.CATALOG_ROWS, new) | self._audit_rows(changes)

    def _definitions(self, ids: list[str]) -> Iterator[tuple[DefinitionSaved, bool, bool]]:
        """Those that are not erased, and whether each is shared, and archived."""
        journal = self._journal
        saved = [one for one in journal.read_last(ids) if isinstance(one, DefinitionSaved)]
        ids = [one.originator_id for one in saved]
        return zip(saved, are_shared(journal, ids), are_archived(journal, ids), strict=True)

    def _audit_rows(self, changes: Sequence[Change]) -> _Rows:
        new = [change for change in changes if change.stream.startswith(IdKind.AUDIT_RECORD)]
        records = cast(list[Audited], self._journal.read_last([one.stream for one in new]))
        return {
            audit_order(user_id) + number(_LAST_POSITION - change.position): change.stream.encode()
            for change, record in zip(new, records, strict=True)
            for user_id in (record.executor_id, record.owner_id, None)
        }


def _entry_rows(entry: Entry[Spec]) -> _Rows:
    if entry.removed:
        return {}
    listed = Listed(entry.id, entry.owner_id)
    rows = _listing_rows(entry.kind, listed, entry.name, entry.shared, entry.references)
    if isinstance(entry.spec, Webhook):
        rows[Table.WEBHOOKS + uuid_bytes(entry.id)] = entry.id.encode()
    return rows


def _definition_rows(saved: DefinitionSaved, *, shared: bool) -> _Rows:
    listed, tool_ids = Listed(saved.originator_id, saved.owner_id), list(_tools_in(saved.document))
    return _listing_rows(IdKind.DEFINITION, listed, saved.name, shared, tool_ids)


def _listing_rows(kind: IdKind, listed: Listed, name: str, shared: bool, needs: list[str]) -> _Rows:
    listing, own = Listing.SHARED if shared else Listing.PRIVATE, uuid_bytes(listed.id)
    keys = [
        catalog_order(kind, owner_id, listing) + alphabetical(name) + own
        for owner_id in ([listed.owner_id, None] if shared else [listed.owner_id])
    ]
    keys += [Table.REFERRERS + uuid_bytes(needed) + listing + own for needed in needs]
    return dict.fromkeys(keys, encode(listed))


def _tools_in(container: Json) -> Iterator[str]:
    for module in container.get("modules") or ():
        if module.get("tool") and (tool_id := tool_id_in(module["tool"])):
            yield tool_id
        yield from _tools_in(module)


class CatalogLists:
    def __init__(self, journal: Journal, view: CatalogView) -> None:
        self._journal = journal
        self._view = view

    def page(
        self,
        caller: Caller,
        kind: IdKind,
        load: Callable[[list[str]], list[T]],
        owned: bool | None = None,
        shared: bool | None = None,
        first: int | None = None,
        after: str | None = None,
    ) -> Page[T]:
        """The caller's own and all that are shared, by name. A filter that is None admits both."""
        size, user_id = page_size(first, "first"), caller.user_id
        place = None if after is None else read_cursor(kind, after, "after")
        prefixes = []
        if owned is not False and shared is not True:
            prefixes.append(catalog_order(kind, user_id, Listing.PRIVATE))
        if shared is not False:
            prefixes.append(catalog_order(kind, user_id if owned else None, Listing.SHARED))

        def run(prefix: bytes) -> Iterator[tuple[bytes, str]]:
            keys = under(prefix) if place is None else past(under(prefix), prefix + place)
            for key, value in walk(self._view.scan, keys, size + 1):
                listed = decode_listed(value)
                if owned is not False or listed.owner_id != user_id:
                    yield key[len(prefix) :], listed.id

        def contents() -> Contents[T]:
            rows = list(islice(heapq.merge(*map(run, prefixes)), size + 1))
            return Contents(
                items=load([found for _, found in rows[:size]]),
                cursors=[write_cursor(kind, key) for key, _ in rows[:size]],
                has_previous=after is not None,
                has_next=len(rows) > size,
            )

        def count() -> int:
            total = sum(self._view.count(under(prefix)) for prefix in prefixes)
            if owned is False and prefixes:
                total -= self._view.count(under(catalog_order(kind, user_id, Listing.SHARED)))
            return total

        return Page(size, contents, count)

    def audit_trail(
        self, caller: Caller, everyone: bool, first: int | None, after: str | None
    ) -> Page[Audited]:
        caller.require(Scope.ADMIN if everyone else Scope.READ)
        load = cast(Callable[[list[str]], list[Audited]], self._journal.read_last)
        prefix = audit_order(None if everyone else caller.user_id)
        return self._view.page("auditTrail", prefix, first, after, load)
