"""Erasing the text of a deleted entry. Its versions stay, empty, for what points to them."""

from collections.abc import Iterator
from dataclasses import replace

from branchline.application.storage.journal import Journal
from branchline.application.storage.store import Slice
from branchline.domain.catalog.entries import Entry, Spec

_VERSIONS_A_WRITE = 200


def empty_versions(journal: Journal, last: Entry[Spec]) -> Iterator[None]:
    """An unshared one keeps the name that others last knew, or they would see that it went."""
    if not last.removed or (eraser := journal.store.eraser) is None:
        return
    keeps_name = last.was_shared and not last.shared
    for newest in range(last.originator_version, 0, -_VERSIONS_A_WRITE):
        [versions] = journal.read([Slice(last.id, max(newest - _VERSIONS_A_WRITE + 1, 1), newest)])
        emptied = []
        for version in (one for one in reversed(versions) if isinstance(one, Entry)):
            name = version.name if keeps_name and version.shared else ""
            keeps_name &= not version.shared
            emptied.append(replace(version.emptied(), name=name))
        eraser.replace([*map(journal.codec.to_stored_event, emptied)])
        yield
