"""Copying a shelf, and the positions of the log that are kept on it."""

from collections.abc import Iterator
from itertools import islice

from branchline.application.catalog.webhook_positions import positions_of, positions_row
from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Shelf, exactly, number, rows_in, under, walk
from branchline.application.storage.store import KeyRange, Row, Views
from branchline.application.upkeep.copying.log import LogCopy
from branchline.domain.catalog.entries import Entry

_EVERYTHING = KeyRange(b"", b"\xff")
_ROWS_A_WRITE = 200
_OF_ONE_STORE = (Shelf.COPY_MARKER.value, Shelf.SWEEP_PERMITS.value)


def mirror(source: Views, target: Views, keys: KeyRange = _EVERYTHING) -> None:
    """Give one shelf exactly another's rows. Each keeps its own marker and sweeps' permits."""
    for rows in _batches(source, keys):
        target.write(dict(rows), None)
    for rows in _batches(target, keys):
        found = source.scan([exactly(key) for key, _ in rows])
        if left := [key for (key, _), same in zip(rows, found, strict=True) if not same]:
            target.write(dict.fromkeys(left), None)


def translated_positions(source: Journal, log: LogCopy) -> dict[bytes, bytes]:
    """Rows for the copy, whose positions differ wherever either log has a gap."""
    shelf, moved = source.store.shelf, log.position_in_copy
    rows = {
        key: number(moved(int.from_bytes(position)))
        for key, position in rows_in(shelf, under(Shelf.FOLLOWER_POSITIONS))
    }
    for webhook in source.read_last(sorted(log.webhook_ids)):
        if isinstance(webhook, Entry) and not webhook.removed:
            since = positions_of(webhook, shelf)
            rows |= positions_row(webhook, {name: moved(at) for name, at in since.items()})
    return rows


def _batches(shelf: Views, keys: KeyRange) -> Iterator[list[Row]]:
    found = walk(lambda part: shelf.scan([part])[0], keys, _ROWS_A_WRITE)
    rows = (row for row in found if not row[0].startswith(_OF_ONE_STORE))
    return iter(lambda: list(islice(rows, _ROWS_A_WRITE)), [])
