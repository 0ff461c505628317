"""Reading a window of a lineage's timeline.

The order of the rows comes from the headers that checkpoints store, and is kept and extended in
memory. Only the events of the rows that are asked for are read.
"""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime

from branchline.application.history.event_headers import headers_between
from branchline.application.history.service import History
from branchline.application.storage.cache import Cache
from branchline.application.storage.paging import page_size
from branchline.domain.calls.timeline.briefs import Given, input_in_brief
from branchline.domain.calls.timeline.layout import Declared, Entry, Layout, RowKind
from branchline.domain.calls.timeline.rows import Row, Standpoint, row_of, sequences_for
from branchline.domain.errors import BadInput, BranchlineError
from branchline.domain.execution.evaluation import Failure
from branchline.domain.history.branch import Branch, Origin
from branchline.domain.history.events import Event
from branchline.domain.json_values import Json

MAX_ROWS_A_PAGE = 500
LONGEST_REPLAY = 2000
"""A graph's large input is worked out by replay, which is done unasked only so far into a run."""
_ROWS_A_READ = 25
_WORK = (RowKind.CALL, RowKind.CHILD)
_OF_A_CALL = {"attempt", "fingerprint", "injected"}
_BYTES_A_ROW, _BYTES_A_BRIEF = 1200, 400


@dataclass
class _Kept:
    layout: Layout
    lock: threading.Lock = field(default_factory=threading.Lock)


@dataclass(frozen=True)
class Timeline:
    branch: Branch
    sequence: int
    has_ended: bool
    total_count: int
    reused_count: int
    has_times: bool
    started_at: datetime | None
    ended_at: datetime | None
    first_failure: int | None
    last_failure: int | None
    last_model_call: int | None


class Timelines:
    def __init__(
        self,
        history: History,
        modules_of: Callable[[Branch], Mapping[str, Declared]],
        input_of: Callable[[Branch, int], Json],
        cache_bytes: int,
    ) -> None:
        self._history = history
        self._modules_of = modules_of
        self._input_of = input_of
        self._layouts: Cache[_Kept] = Cache(cache_bytes)
        self._inputs: Cache[Given] = Cache(cache_bytes // 8)
        self._largest = cache_bytes // 2

    def of(self, branch: Branch, at_sequence: int | None = None) -> Timeline:
        at = branch.sequence_or_head(at_sequence, "atSequence")
        progress = branch.progress
        if at < branch.head:
            progress = self._history.lineages.cut(branch.origin, at).progress
        has_ended = progress.status.has_ended
        with self._seen(branch, at, has_ended) as seen:
            layout, order, failures = seen.layout, seen.layout.ordered(at), seen.failures()
            model_call = layout.last_model_call(at)
            times = layout.times(at)
            return Timeline(
                branch=branch,
                sequence=at,
                has_ended=has_ended,
                total_count=len(order),
                reused_count=layout.count_reused(seen.base, at),
                has_times=layout.has_times(at),
                started_at=times[0] if times else None,
                ended_at=times[1] if times else None,
                first_failure=order.index(failures[0]) if failures else None,
                last_failure=order.index(failures[-1]) if failures else None,
                last_model_call=order.index(model_call) if model_call else None,
            )

    def rows(
        self, timeline: Timeline, offset: int = 0, first: int | None = None, replay: bool = False
    ) -> list[Row]:
        size, at = page_size(first, "first", MAX_ROWS_A_PAGE), timeline.sequence
        if offset < 0:
            raise BadInput("The first row has offset 0.", field="offset")
        with self._seen(timeline.branch, at, timeline.has_ended) as seen:
            entries = seen.layout.ordered(at)[offset : offset + size]
        # What a prefix is made of never changes, so the rest needs no lock.
        numbered = sorted(enumerate(entries, offset), key=lambda pair: pair[1].first)
        rows: list[Row] = []
        for start in range(0, len(numbered), _ROWS_A_READ):
            some = numbered[start : start + _ROWS_A_READ]
            rows += self._filled(timeline.branch, seen, some, replay)
        return sorted(rows, key=lambda row: row.offset)

    def row_at(self, timeline: Timeline, sequence: int) -> Row | None:
        """The row that an event belongs to."""
        return self.rows_at(timeline, [sequence])[0]

    def rows_at(self, timeline: Timeline, sequences: Sequence[int]) -> list[Row | None]:
        with self._seen(timeline.branch, timeline.sequence, timeline.has_ended) as seen:
            entries = [seen.layout.holding(one) for one in sequences]
            found = [one for one in entries if one and one.first <= timeline.sequence]
            order = seen.layout.ordered(timeline.sequence)
            numbered = [(order.index(one), one) for one in found]
        rows = dict(zip(found, self._filled(timeline.branch, seen, numbered), strict=True))
        return [rows.get(one) if one else None for one in entries]

    def calls_ms(self, timeline: Timeline) -> float:
        """The durations of its calls and children that have ended, each counted once."""
        at, total = timeline.sequence, 0
        with self._seen(timeline.branch, at, timeline.has_ended) as seen:
            for entry in seen.layout.ordered(at):
                is_outermost = entry.parent is None or entry.parent.kind not in _WORK
                if entry.kind in _WORK and is_outermost:
                    began, ended = seen.layout.extent(entry, at)
                    total += max(ended - began, 0)
        return total / 1000

    def forget_texts(self) -> None:
        self._inputs.clear()

    def _filled(
        self,
        branch: Branch,
        seen: Standpoint,
        numbered: list[tuple[int, Entry]],
        replay: bool = False,
    ) -> list[Row]:
        wanted = [one for _, entry in numbered for one in sequences_for(entry, seen.sequence)]
        events = dict(zip(wanted, self._history.lineages.at(branch.origin, wanted), strict=True))
        put_off: set[int] = set()

        def find_input(start: Event) -> Given | None:
            if not branch.is_executed or not start.data.keys() & _OF_A_CALL:
                return None
            if given := self._inputs.get(start.id):
                return given
            if replay or start.sequence <= LONGEST_REPLAY:
                return self._replayed_input(branch, start)
            put_off.add(start.sequence)
            return None

        rows = [row_of(entry, offset, seen, events, find_input) for offset, entry in numbered]
        return [
            replace(one, awaits_replay=True) if one.sequence in put_off else one for one in rows
        ]

    def _replayed_input(self, branch: Branch, start: Event) -> Given | None:
        try:
            value = self._input_of(branch, start.sequence)
        except (BranchlineError, Failure, LookupError):  # its definition may be erased
            return None
        if value is None:
            return None
        self._inputs.put(start.id, given := input_in_brief(value), _BYTES_A_BRIEF)
        return given

    @contextmanager
    def _seen(self, branch: Branch, at: int, has_ended: bool) -> Iterator[Standpoint]:
        origin = branch.origin
        kept = self._layouts.get(branch.id)
        if kept is None:
            segments = self._history.lineages.segments(origin, origin.cut.base)
            cuts = sorted(segment.last for segment in segments)
            kept = _Kept(Layout(branch.is_executed, cuts, self._modules_of(branch)))
        with kept.lock:
            layout = kept.layout
            if layout.sequence < at:
                self._extend(layout, origin, at)
                # One that outgrows the cache is kept all the same: else each page would make it.
                size = min(len(layout.entries) * _BYTES_A_ROW, self._largest)
                self._layouts.put(branch.id, kept, size)
            can_reuse = bool(origin.cut.base or (origin.plan and origin.plan.source))
            yield Standpoint(layout, at, origin.cut.base, at == branch.head, has_ended, can_reuse)

    def _extend(self, layout: Layout, origin: Origin, last: int) -> None:
        history = self._history
        history.snapshots.ask(origin, last, lambda _: None)  # which makes any missing checkpoints
        views = history.journal.store.views
        for span in headers_between(views, history.lineages, origin, layout.sequence, last):
            layout.extend(*span)
