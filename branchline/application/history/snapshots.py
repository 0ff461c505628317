"""A lineage as of one sequence: the last checkpoint, and the few events since."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import NamedTuple, TypeVar

from branchline.application.history.branch_rows import write_rows
from branchline.application.history.checkpoints import (
    START,
    TAIL_BRANCHES,
    Checkpoint,
    Tail,
    ViewsCleared,
    decode_checkpoint,
    rows_within,
)
from branchline.application.history.event_headers import header_rows
from branchline.application.history.event_index import EventIndex, index_rows
from branchline.application.history.fold_storage import FoldStorage
from branchline.application.history.lineages import Lineages
from branchline.application.storage.cache import Cache
from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Table
from branchline.domain.calls.tallies import (
    FIRST_MESSAGE,
    ChildMention,
    child_mentions,
    first_message,
    tallies,
)
from branchline.domain.deletion import WasDeleted
from branchline.domain.errors import Unavailable
from branchline.domain.history.branch import Origin
from branchline.domain.history.edits import applied
from branchline.domain.history.events import Event
from branchline.domain.history.folds import FOLDS, Fold
from branchline.domain.json_values import Json, encode

logger = logging.getLogger(__name__)

T = TypeVar("T")

_BYTES_A_CHECKPOINT, _BYTES_A_RUN = 3000, 400
_ROWS_A_WRITE = 4000
_BYTES_A_WRITE = 4 * 1024 * 1024


class Snapshot(NamedTuple):
    checkpoint: Checkpoint
    tail: Tail

    @property
    def sequence(self) -> int:
        return self.checkpoint.sequence + len(self.tail.events)

    @property
    def counts(self) -> Counter[str]:
        counts = Counter(self.checkpoint.counts)
        counts.update(event.type.value for event in self.tail.events)
        counts.update(tallies(self.tail.events))
        return counts


class Snapshots:
    """Checkpoints are made here, by whichever writer or reader first passes one that is missing."""

    def __init__(self, journal: Journal, lineages: Lineages, cache_bytes: int) -> None:
        self._journal = journal
        self._views = views = journal.store.views
        self._lineages = lineages
        self._folds = FoldStorage(views, cache_bytes * 3 // 4)
        self._cache: Cache[Snapshot] = Cache(cache_bytes // 4)

    def ask(self, origin: Origin, sequence: int, question: Callable[[Snapshot], T]) -> T:
        """Answer a question about a sequence, afresh if the views are cleared meanwhile."""
        for _ in range(5):
            try:
                return question(self._at(origin, sequence))
            except ViewsCleared:
                if self._journal.deleted_among([origin.branch_id]):
                    raise WasDeleted(origin.branch_id) from None
                self._cache.clear()
        raise Unavailable("The store's views are being rebuilt. Try again shortly.")

    def clear_caches(self) -> None:
        self._cache.clear()
        self._folds.clear_cache()

    def fold(self, snapshot: Snapshot, fold: Fold) -> dict[str, Json]:
        """A new map whose values are shared, and must not be changed."""
        edits = chain.from_iterable(map(fold.edits, snapshot.tail.events))
        return applied(self._folds.load(fold, snapshot.checkpoint), edits)

    def look_up(self, snapshot: Snapshot, fold: Fold, key: str) -> Json:
        """One value of a fold that only sets keys, or None."""
        for event in reversed(snapshot.tail.events):
            for _, edited, value in reversed(fold.edits(event)):
                if edited == key:
                    return value
        return self._folds.load(fold, snapshot.checkpoint).get(key)

    def index(self, origin: Origin, snapshot: Snapshot) -> EventIndex:
        return EventIndex(self._views, self._lineages, origin, snapshot.checkpoint)

    def counts(self, origin: Origin, sequence: int) -> Counter[str]:
        """What a checkpoint at that sequence would count."""
        return self.ask(origin, sequence, lambda snapshot: snapshot.counts)

    def children(self, origin: Origin, sequence: int) -> list[ChildMention]:
        def find(snapshot: Snapshot) -> list[ChildMention]:
            return [*self.index(origin, snapshot).children(), *child_mentions(snapshot.tail.events)]

        return self.ask(origin, sequence, find)

    def note(self, origin: Origin, events: list[Event]) -> None:
        """Take account of events just committed. They are safe, so nothing here may fail them."""
        if not events:
            return
        try:
            before = events[0].sequence - 1
            snapshot = self.ask(origin, before, lambda snapshot: self._advance(snapshot, events))
            self._cache.take((origin.branch_id, before))
            self._remember(origin.branch_id, snapshot)
        except WasDeleted:
            pass
        except Exception:
            logger.warning("checkpoint left for a later reader", exc_info=True)

    def _at(self, origin: Origin, sequence: int) -> Snapshot:
        if sequence == 0:
            return Snapshot(START, Tail())
        holder = self._lineages.holder(origin, sequence)
        snapshot = self._cache.get((holder.branch_id, sequence))
        if snapshot is None:
            checkpoint = self._last_checkpoint(holder, sequence)
            since = self._lineages.stream(holder, checkpoint.sequence + 1, sequence)
            snapshot = self._advance(Snapshot(checkpoint, Tail()), since)
            self._remember(holder.branch_id, snapshot)
        return snapshot

    def _remember(self, branch_id: str, snapshot: Snapshot) -> None:
        runs = sum([len(chain.runs) for chain in snapshot.checkpoint.chains.values()])
        size = snapshot.tail.size + _BYTES_A_CHECKPOINT + runs * _BYTES_A_RUN
        self._cache.put((branch_id, snapshot.sequence), snapshot, size)

    def _last_checkpoint(self, origin: Origin, sequence: int) -> Checkpoint:
        segments = self._lineages.segments(origin, sequence)
        while group := list(islice(segments, TAIL_BRANCHES)):
            ranges = [
                rows_within(Table.CHECKPOINTS, segment, b"")._replace(limit=1, descending=True)
                for segment in group
            ]
            for rows in self._views.scan(ranges):
                if rows:
                    return decode_checkpoint(rows[0][1])
        return START

    def _advance(self, snapshot: Snapshot, events: Iterable[Event]) -> Snapshot:
        writer, tail = None, snapshot.tail
        for event in events:
            tail = tail.then(event)
            if tail.is_full:
                writer = writer or _CheckpointWriter(
                    self._journal, self._folds, snapshot.checkpoint
                )
                writer.close(tail)
                tail = Tail()
        if writer is None:
            return Snapshot(snapshot.checkpoint, tail)
        writer.store()
        return Snapshot(writer.checkpoint, tail)


class _CheckpointWriter:
    """Makes the checkpoints that follow a stored one, and writes them in batches."""

    def __init__(self, journal: Journal, folds: FoldStorage, stored: Checkpoint) -> None:
        self._journal = journal
        self._branch_ids: set[str] = set()
        self._folds = folds
        self._stored = self.checkpoint = stored
        self._rows: dict[bytes, bytes] = {}
        self._size = 0

    def close(self, tail: Tail) -> None:
        rows = index_rows(tail.events) | header_rows(tail.events)
        chains = {}
        for fold in FOLDS:
            chains[fold.name], packs = self._folds.extend(
                fold, self.checkpoint, tail.events, self.store
            )
            rows |= packs
        counts = Snapshot(self.checkpoint, tail).counts
        if not counts[FIRST_MESSAGE] and (sequence := first_message(tail.events)):
            counts[FIRST_MESSAGE] = sequence
        last = tail.events[-1]
        self.checkpoint = Checkpoint(last.branch_id, last.sequence, chains, dict(counts))
        rows[self.checkpoint.key] = encode(self.checkpoint)
        self._rows |= rows
        self._branch_ids.add(last.branch_id)
        self._size += sum(map(len, rows.values()))
        if len(self._rows) >= _ROWS_A_WRITE or self._size >= _BYTES_A_WRITE:
            self.store()

    def store(self) -> None:
        if not self._rows:
            return
        expect = None if self._stored is START else (self._stored.key, encode(self._stored))
        begun = list(self._branch_ids - {self._stored.branch_id})
        if not write_rows(self._journal, self._rows, expect, begun):
            raise ViewsCleared
        self._branch_ids.clear()
        self._stored, self._rows, self._size = self.checkpoint, {}, 0
