"""Finding a lineage's calls and modules without reading its other events.

Each branch has rows for its own events, and a position that says how far they go. Whoever needs
rows beyond it makes them first, so a run whose calls nobody asks about pays nothing. A row's key
ends in its event's sequence, so a fork sees its ancestors' rows up to each cutoff.
"""

from collections.abc import Iterable, Sequence
from itertools import islice

import msgspec

from branchline.application.history.branch_rows import write_rows
from branchline.application.history.checkpoints import checkpoint_key, rows_within
from branchline.application.history.service import History
from branchline.application.process.limits import MIB
from branchline.application.storage.keys import Table, digest, exactly, number
from branchline.application.storage.store import KeyRange, Row
from branchline.domain.calls.graph import Term, terms_of
from branchline.domain.calls.module_counts import ModuleCounts, counts_of
from branchline.domain.errors import Unavailable
from branchline.domain.history.ancestry import Segment
from branchline.domain.history.branch import Origin
from branchline.domain.history.events import Event
from branchline.domain.ids import uuid_bytes
from branchline.domain.json_values import encode

_RANGES_A_READ = 256
_EVENTS_A_WRITE = 512
_BYTES_A_READ = 16 * MIB

_decode_counts = msgspec.json.Decoder(ModuleCounts).decode


class CallIndex:
    """Answers for a lineage's first `last` events."""

    def __init__(self, history: History, origin: Origin, last: int) -> None:
        self._history = history
        self._views = history.journal.store.views
        self._segments = list(history.lineages.segments(origin, last))[::-1]

    def find(self, term: Term, after: int, most: int) -> list[int]:
        """The first few sequences past `after` that have a term."""
        found: list[int] = []
        for segment in self._segments:
            if segment.last > after and len(found) < most:
                keys = _postings(segment, term, after)._replace(limit=most - len(found))
                found += map(_sequence, self._scan([(segment, keys)])[0])
        return found

    def firsts(self, wanted: Iterable[tuple[Term, int]]) -> dict[tuple[Term, int], int]:
        """For each term and sequence, the next sequence that has the term, if any has."""
        asks = [(one, s) for one in set(wanted) for s in self._segments if s.last > one[1]]
        scans = self._scan([(s, _postings(s, *one)._replace(limit=1)) for one, s in asks])
        found: dict[tuple[Term, int], int] = {}
        for (one, _), rows in zip(asks, scans, strict=True):
            if rows:
                found.setdefault(one, _sequence(rows[0]))
        return found

    def count(self, term: Term) -> int:
        self.catch_up()
        ranges = (_postings(segment, term, 0) for segment in self._segments)
        return sum(self._views.count(keys.start, keys.stop) for keys in ranges)

    def by_module(self, names: Iterable[str] | None = None) -> dict[str, ModuleCounts]:
        """Of these modules of a recorded run, or else of all, in the order they appeared."""
        if names is None:
            lists = self._scan(
                [(s, rows_within(Table.MODULE_NAMES, s, b"")) for s in self._segments]
            )
            pairs = zip(self._segments, lists, strict=True)
            asks = [(name.decode(), segment) for segment, rows in pairs for _, name in rows]
        else:
            asks = [(name, segment) for name in set(names) for segment in self._segments]
        scans = self._scan([(segment, _last_counts(segment, name)) for name, segment in asks])
        by_module: dict[str, ModuleCounts] = {}
        for (name, _), rows in zip(asks, scans, strict=True):
            for _, stored in rows:
                by_module[name] = by_module.get(name, ModuleCounts()) + _decode_counts(stored)
        return by_module

    def catch_up(self) -> None:
        self._scan([(segment, _position(segment)) for segment in self._segments])

    def _scan(self, asks: Sequence[tuple[Segment, KeyRange]]) -> list[list[Row]]:
        found: list[list[Row]] = []
        remaining = iter(asks)
        while group := list(islice(remaining, _RANGES_A_READ)):
            found += self._scan_when_complete(group)
        return found

    def _scan_when_complete(self, asks: Sequence[tuple[Segment, KeyRange]]) -> list[list[Row]]:
        segments = list({segment for segment, _ in asks})
        for _ in range(5):
            # The positions are read with the rows, so rows that were cleared are never missed.
            found = self._views.scan([*map(_position, segments), *(keys for _, keys in asks)])
            pairs = zip(segments, found, strict=False)
            behind = [(s, done) for s, rows in pairs if (done := _reached(s, rows)) < s.last]
            if not behind:
                return found[len(segments) :]
            for segment, done in behind:
                while done < segment.last:
                    done = self._extend(segment, done)
        raise Unavailable("The store's views are being rebuilt. Try again shortly.")

    def _extend(self, segment: Segment, done: int) -> int:
        """Index some of the events past `done`, and return where the position then stands."""
        [origin] = self._history.repository.origins([segment.branch_id])
        wanted = range(done + 1, min(done + _EVENTS_A_WRITE, segment.last) + 1)
        events = self._history.lineages.leading(origin, wanted, _BYTES_A_READ)
        executed, position = origin.plan is not None, _position(segment)
        names = [] if executed else list({event.module_name or "" for event in events})
        so_far = segment._replace(last=done)
        stored, *lasts = self._views.scan([position, *(_last_counts(so_far, n) for n in names)])
        if _reached(segment, stored) != done:
            return _reached(segment, stored)

        rows = {
            checkpoint_key(Table.CALLS, segment.branch_id, _term(term), event.sequence): b""
            for event in events
            for term in terms_of(event, executed=executed)
        }
        if not executed:
            pairs = zip(names, lasts, strict=True)
            rows |= _counts_rows(
                events, {n: _decode_counts(last[0][1]) for n, last in pairs if last}
            )
        rows[position.start] = number(events[-1].sequence)
        expect = (position.start, stored[0][1] if stored else None)
        if write_rows(self._history.journal, rows, expect, [] if stored else [segment.branch_id]):
            return events[-1].sequence
        return _reached(segment, self._views.scan([position])[0])


def _counts_rows(events: Sequence[Event], by_module: dict[str, ModuleCounts]) -> dict[bytes, bytes]:
    """Each module's running counts on one branch, and a row for where it first appears there."""
    rows = {}
    for event in events:
        if counts := counts_of(event):
            name, branch_id, sequence = event.module_name or "", event.branch_id, event.sequence
            if name not in by_module:
                rows[checkpoint_key(Table.MODULE_NAMES, branch_id, b"", sequence)] = name.encode()
            counts = by_module[name] = by_module.get(name, ModuleCounts()) + counts
            rows[checkpoint_key(Table.MODULE_COUNTS, branch_id, digest(name), sequence)] = encode(
                counts
            )
    return rows


def _position(segment: Segment) -> KeyRange:
    return exactly(Table.CALLS_POSITION + uuid_bytes(segment.branch_id))


def _reached(segment: Segment, position: list[Row]) -> int:
    return int.from_bytes(position[0][1]) if position else segment.base


def _postings(segment: Segment, term: Term, after: int) -> KeyRange:
    return rows_within(Table.CALLS, segment, _term(term), after + 1)


def _last_counts(segment: Segment, name: str) -> KeyRange:
    keys = rows_within(Table.MODULE_COUNTS, segment, digest(name))
    return keys._replace(limit=1, descending=True)


def _term(term: Term) -> bytes:
    return digest(encode(term).decode())


def _sequence(row: Row) -> int:
    return int.from_bytes(row[0][-8:])
