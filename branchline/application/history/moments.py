"""A lineage as of one sequence: the last mark, and the few events since."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import NamedTuple, TypeVar

from branchline.application.cache import Cache
from branchline.application.history.checkpoints import Checkpoints
from branchline.application.history.event_index import EventIndex, index_rows
from branchline.application.history.lineages import Lineages
from branchline.application.history.marks import (
    SPAN_BRANCHES,
    START,
    Mark,
    Span,
    ViewsCleared,
    decode_mark,
    rows_within,
)
from branchline.application.store import Views
from branchline.application.view_keys import Table
from branchline.domain.errors import Unavailable
from branchline.domain.history.branch import Origin
from branchline.domain.history.edits import applied
from branchline.domain.history.events import Event
from branchline.domain.history.folds import FOLDS, Fold
from branchline.domain.json_values import Json, encode

logger = logging.getLogger(__name__)

T = TypeVar("T")

_BYTES_A_MARK, _BYTES_A_RUN = 3000, 400
_ROWS_A_WRITE = 4000
_BYTES_A_WRITE = 4 * 1024 * 1024


class Moment(NamedTuple):
    mark: Mark
    span: Span

    @property
    def sequence(self) -> int:
        return self.mark.sequence + len(self.span.events)


class Moments:
    """Marks are made here, by whichever writer or reader first passes one that is missing."""

    def __init__(self, views: Views, lineages: Lineages, cache_bytes: int) -> None:
        self._views = views
        self._lineages = lineages
        self._checkpoints = Checkpoints(views, cache_bytes * 3 // 4)
        self._cache: Cache[Moment] = Cache(cache_bytes // 4)

    def ask(self, origin: Origin, sequence: int, question: Callable[[Moment], T]) -> T:
        """Answer a question about a moment, afresh if the views are cleared meanwhile."""
        for _ in range(5):
            try:
                return question(self._at(origin, sequence))
            except ViewsCleared:
                self._cache.clear()
        raise Unavailable("The store's views are being rebuilt. Try again shortly.")

    def fold(self, moment: Moment, fold: Fold) -> dict[str, Json]:
        """A new map whose values are shared, and must not be changed."""
        edits = chain.from_iterable(map(fold.edits, moment.span.events))
        return applied(self._checkpoints.load(fold, moment.mark), edits)

    def look_up(self, moment: Moment, fold: Fold, key: str) -> Json:
        """One value of a fold that only sets keys, or None."""
        for event in reversed(moment.span.events):
            for _, edited, value in reversed(fold.edits(event)):
                if edited == key:
                    return value
        return self._checkpoints.load(fold, moment.mark).get(key)

    def index(self, origin: Origin, moment: Moment) -> EventIndex:
        return EventIndex(self._views, self._lineages, origin, moment.mark)

    def note(self, origin: Origin, events: list[Event]) -> None:
        """Take account of events just committed. They are safe, so nothing here may fail them."""
        if not events:
            return
        try:
            before = events[0].sequence - 1
            moment = self.ask(origin, before, lambda moment: self._advance(moment, events))
            self._cache.take((origin.branch_id, before))
            self._remember(origin.branch_id, moment)
        except Exception:
            logger.warning("checkpoint left for a later reader", exc_info=True)

    def _at(self, origin: Origin, sequence: int) -> Moment:
        if sequence == 0:
            return Moment(START, Span())
        holder = self._lineages.holder(origin, sequence)
        moment = self._cache.get((holder.branch_id, sequence))
        if moment is None:
            mark = self._last_mark(holder, sequence)
            since = self._lineages.stream(holder, mark.sequence + 1, sequence)
            moment = self._advance(Moment(mark, Span()), since)
            self._remember(holder.branch_id, moment)
        return moment

    def _remember(self, branch_id: str, moment: Moment) -> None:
        runs = sum([len(chain.runs) for chain in moment.mark.chains.values()])
        size = moment.span.size + _BYTES_A_MARK + runs * _BYTES_A_RUN
        self._cache.put((branch_id, moment.sequence), moment, size)

    def _last_mark(self, origin: Origin, sequence: int) -> Mark:
        segments = self._lineages.segments(origin, sequence)
        while group := list(islice(segments, SPAN_BRANCHES)):
            ranges = [
                rows_within(Table.MARKS, segment, b"")._replace(limit=1, descending=True)
                for segment in group
            ]
            for rows in self._views.scan(ranges):
                if rows:
                    return decode_mark(rows[0][1])
        return START

    def _advance(self, moment: Moment, events: Iterable[Event]) -> Moment:
        marking, span = None, moment.span
        for event in events:
            span = span.then(event)
            if span.is_full:
                marking = marking or _Marking(self._views, self._checkpoints, moment.mark)
                marking.close(span)
                span = Span()
        if marking is None:
            return Moment(moment.mark, span)
        marking.store()
        return Moment(marking.mark, span)


class _Marking:
    """Makes the marks that follow a stored one, and writes them in batches."""

    def __init__(self, views: Views, checkpoints: Checkpoints, stored: Mark) -> None:
        self._views = views
        self._checkpoints = checkpoints
        self._stored = self.mark = stored
        self._rows: dict[bytes, bytes] = {}
        self._size = 0

    def close(self, span: Span) -> None:
        rows = index_rows(span.events)
        chains = {}
        for fold in FOLDS:
            chains[fold.name], packs = self._checkpoints.extend(
                fold, self.mark, span.events, self.store
            )
            rows |= packs
        counts = Counter(self.mark.counts)
        counts.update(event.type.value for event in span.events)
        last = span.events[-1]
        self.mark = Mark(last.branch_id, last.sequence, chains, dict(counts))
        rows[self.mark.key] = encode(self.mark)
        self._rows |= rows
        self._size += sum(map(len, rows.values()))
        if len(self._rows) >= _ROWS_A_WRITE or self._size >= _BYTES_A_WRITE:
            self.store()

    def store(self) -> None:
        if not self._rows:
            return
        expect = None if self._stored is START else (self._stored.key, encode(self._stored))
        if not self._views.write(self._rows, expect):
            raise ViewsCleared
        self._stored, self._rows, self._size = self.mark, {}, 0
