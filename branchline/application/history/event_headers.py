"""Storing the headers of a checkpoint's events, and reading a lineage's back."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

import msgspec

from branchline.application.history.checkpoints import checkpoint_key, rows_within
from branchline.application.history.lineages import BATCH, Lineages
from branchline.application.storage.codec import compress, decompress
from branchline.application.storage.keys import Table, rows_in
from branchline.application.storage.store import Views
from branchline.domain.calls.timeline.headers import Header, headers_of
from branchline.domain.history.branch import Origin
from branchline.domain.history.events import Event
from branchline.domain.json_values import encode

_decode = msgspec.json.Decoder(tuple[int, list[Header]]).decode


def header_rows(events: Sequence[Event]) -> dict[bytes, bytes]:
    """The row for one span."""
    key = checkpoint_key(Table.HEADERS, events[-1].branch_id, b"", events[-1].sequence)
    return {key: compress(encode((events[0].sequence, headers_of(events))))}


def headers_between(
    views: Views, lineages: Lineages, origin: Origin, done: int, last: int
) -> Iterator[tuple[list[Header], int]]:
    """Those past `done`, a span at a time, each with the sequence that it reaches.

    Whatever has no row is read from the log, so it does no harm if the views are cleared meanwhile.
    """

    def from_events(after: int, stop: int) -> Iterator[tuple[list[Header], int]]:
        for first in range(after + 1, stop + 1, BATCH):
            through = min(first + BATCH - 1, stop)
            yield headers_of(lineages.between(origin, first, through)), through

    segments = list(takewhile(lambda one: one.last > done, lineages.segments(origin, last)))
    for segment in reversed(segments):
        for key, stored in rows_in(views, rows_within(Table.HEADERS, segment, b"", done + 1)):
            first, headers = _decode(decompress(stored))
            yield from from_events(done, first - 1)
            new = headers if first > done else [one for one in headers if one.sequence > done]
            done = int.from_bytes(key[-8:])
            yield new, done
    yield from from_events(done, last)
