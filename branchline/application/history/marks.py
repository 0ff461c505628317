"""Marks: the points of a lineage up to which checkpoints and indexes have been made.

Marks divide a lineage into spans. Where they fall depends on the events alone, so any two
processes make the same rows, and a fork inherits every mark before its cut. A mark is written with
all the rows of its span, and only while the mark before it is stored. So one mark that is still
there vouches for everything behind it.
"""

from collections.abc import Sequence

import msgspec
from msgspec import Struct

from branchline.application.store import KeyRange, Row, Views
from branchline.application.view_keys import Table, exactly, number
from branchline.domain.history.ancestry import NEAREST, Segment
from branchline.domain.history.events import Event
from branchline.domain.ids import uuid_bytes
from branchline.domain.json_values import encode, footprint

SPAN_EVENTS = 64
SPAN_BYTES = 1024 * 1024
SPAN_BRANCHES = NEAREST + 1
_EVENT_OVERHEAD = 700


class ViewsCleared(Exception):
    """Rows that were there a moment ago are gone. Start again from what is stored now."""


class Chain(Struct, frozen=True, array_like=True):
    """The packs that make up one fold at a mark: a full copy, if any, and the deltas since."""

    runs: tuple[tuple[str, int, int], ...] = ()
    """(branch, first sequence, last sequence) of the packs, oldest first."""
    weight: int = 0
    """What reading them costs, in bytes."""
    review_at: int = 0
    """The weight at which to ask again whether a full copy would be lighter."""


class Mark(Struct, frozen=True, array_like=True):
    branch_id: str
    sequence: int
    chains: dict[str, Chain]
    counts: dict[str, int]
    """How many events of each type stand at or before the mark."""

    @property
    def key(self) -> bytes:
        return mark_key(Table.MARKS, self.branch_id, b"", self.sequence)


START = Mark("", 0, {}, {})
"""Stands before the first event of every lineage, and is never stored."""

decode_mark = msgspec.json.Decoder(Mark).decode


class Span(Struct, frozen=True):
    """The events since a mark."""

    events: tuple[Event, ...] = ()
    size: int = 0
    branches: int = 0
    own_events: int = 0
    own_size: int = 0

    def then(self, event: Event) -> "Span":
        size = _EVENT_OVERHEAD + footprint(encode((event.step_id, event.module_name, event.data)))
        events, total = (*self.events, event), self.size + size
        if self.events and self.events[-1].branch_id == event.branch_id:
            return Span(events, total, self.branches, self.own_events + 1, self.own_size + size)
        return Span(events, total, self.branches + 1, 1, size)

    @property
    def is_full(self) -> bool:
        # Only the last branch's own events count, or each of many small forks from one point would
        # store its parent's unmarked events again.
        return (
            self.own_events >= SPAN_EVENTS
            or self.own_size >= SPAN_BYTES
            or self.branches >= SPAN_BRANCHES
        )


def mark_key(table: Table, branch_id: str, term: bytes, sequence: int) -> bytes:
    """The key of a row made at a mark."""
    return table + uuid_bytes(branch_id) + term + number(sequence)


def rows_within(table: Table, segment: Segment, term: bytes, first: int = 0) -> KeyRange:
    """The rows made at a segment's marks, from sequence `first` on."""
    return KeyRange(
        mark_key(table, segment.branch_id, term, first),
        mark_key(table, segment.branch_id, term, segment.last + 1),
    )


def scan_behind(views: Views, mark: Mark, ranges: Sequence[KeyRange]) -> list[list[Row]]:
    """Read rows that `mark` vouches for."""
    still_there, *found = views.scan([exactly(mark.key), *ranges])
    if not still_there:
        raise ViewsCleared
    return found
