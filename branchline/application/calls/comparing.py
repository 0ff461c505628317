"""Paging through two lineages' calls, side by side."""

import threading
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

from branchline.application.calls.timelines import Timelines
from branchline.application.history.queries import Diff
from branchline.application.history.service import History
from branchline.application.process.limits import MIB
from branchline.application.storage.cache import Cache
from branchline.application.storage.paging import (
    Contents,
    Page,
    page_size,
    read_cursor,
    write_cursor,
)
from branchline.domain.calls.events import filed_under
from branchline.domain.calls.graph import given_input, has_input_edits
from branchline.domain.calls.outlines import Outline, outlines, outlines_across, output_of
from branchline.domain.calls.pairing import CallChange, Pair, paired
from branchline.domain.calls.timeline.rows import Row
from branchline.domain.errors import BadInput
from branchline.domain.execution.reports import Fate, ModuleStatus
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Event, EventType
from branchline.domain.json_values import Json

MAX_PAIRS_A_PAGE = 1000
_BYTES_A_PAGE = 4 * MIB
_BYTES_A_PAIR = 1000
_LIST = "diff.calls"


@dataclass(frozen=True)
class ComparedCall:
    tokens: tuple[int, ...]
    rounds: tuple[int, ...]
    status: ModuleStatus
    fate: Fate | None
    sequence: int
    input: Json
    input_omitted: bool
    output: Json
    error: Json
    row: Callable[[], Row | None]


@dataclass(frozen=True)
class CallPair:
    offset: int
    module_name: str
    kind: CallChange
    input_changed: bool
    output_changed: bool
    before: ComparedCall | None
    after: ComparedCall | None


class CallComparisons:
    def __init__(self, history: History, timelines: Timelines, cache_bytes: int) -> None:
        self._timelines = timelines
        self._lineages = history.lineages
        self._recent: Cache[list[Pair]] = Cache(cache_bytes)
        self._largest = cache_bytes // 2

    def page(
        self,
        diff: Diff,
        kinds: Collection[CallChange] | None = None,
        first: int | None = None,
        after: str | None = None,
        offset: int = 0,
    ) -> Page[CallPair]:
        size = page_size(first, "first", MAX_PAIRS_A_PAGE)
        start = 0 if after is None else int.from_bytes(read_cursor(_LIST, after, "after"))
        if offset < 0:
            raise BadInput("The first pair has offset 0.", field="offset")
        start += offset

        @cache
        def listed() -> list[tuple[int, Pair]]:
            pairs = enumerate(self._pairs(diff))
            return [one for one in pairs if kinds is None or one[1].kind in kinds]

        def load() -> Contents[CallPair]:
            pairs = _those_that_fit(listed()[start : start + size])
            ends = range(start + 1, start + len(pairs) + 1)
            return Contents(
                items=self._filled(diff, pairs),
                cursors=[write_cursor(_LIST, end.to_bytes(4)) for end in ends],
                has_previous=start > 0,
                has_next=start + len(pairs) < len(listed()),
            )

        return Page(size, load, lambda: len(listed()))

    def calls_ms(self, diff: Diff, side: int) -> float | None:
        """How long the first (0) or second (1) lineage's calls took, reused ones as at first."""
        timeline = self._timelines.of(*(diff.before, diff.after)[side])
        if not timeline.has_times:
            return None
        saved = sum(one.saved_seconds for pair in self._pairs(diff) if (one := pair[side]))
        return self._timelines.calls_ms(timeline) + saved * 1000

    def _pairs(self, diff: Diff) -> list[Pair]:
        key = tuple((branch.id, sequence) for branch, sequence in (diff.before, diff.after))
        pairs = self._recent.get(key)
        if pairs is None:
            pairs = paired(*self._outlines(diff))
            # One that outgrows the cache is kept all the same: else each page would read it all.
            self._recent.put(key, pairs, min(len(pairs) * _BYTES_A_PAIR, self._largest))
        return pairs

    def _outlines(self, diff: Diff) -> tuple[list[Outline], list[Outline]]:
        sides = (diff.before, diff.after)
        before, after = (self._lineages.stream(one.origin, 1, last) for one, last in sides)
        executed = diff.before[0].is_executed
        if executed == diff.after[0].is_executed:
            return outlines(before, executed=executed), outlines(after, executed=executed)
        return outlines_across(after, before)[::-1] if executed else outlines_across(before, after)

    def _filled(self, diff: Diff, pairs: list[tuple[int, Pair]]) -> list[CallPair]:
        befores = self._side(*diff.before, [pair.before for _, pair in pairs])
        afters = self._side(*diff.after, [pair.after for _, pair in pairs])
        return [
            _call_pair(*one, *sides) for one, *sides in zip(pairs, befores, afters, strict=True)
        ]

    def _side(
        self, branch: Branch, last: int, calls: list[Outline | None]
    ) -> list[ComparedCall | None]:
        wanted = [at for one in calls if one for at in (one.sequence, one.end_sequence) if at]
        events = dict(zip(wanted, self._lineages.at(branch.origin, wanted), strict=True))
        rows = _Rows(self._timelines, branch, last, [one for one in calls if one])
        return [
            _compared(branch, one, events, partial(rows.of, one)) if one else None for one in calls
        ]


class _Rows:
    """The timeline's rows for one side of a page, read together when the first is asked for."""

    def __init__(
        self, timelines: Timelines, branch: Branch, last: int, calls: list[Outline]
    ) -> None:
        @cache
        def read() -> dict[Outline, Row | None]:
            rows = timelines.rows_at(timelines.of(branch, last), [one.sequence for one in calls])
            return dict(zip(calls, rows, strict=True))

        self._read = read
        self._lock = threading.Lock()

    def of(self, call: Outline) -> Row | None:
        with self._lock:
            row = self._read()[call]
        # A recorded call's attempts share a row, which tells of the last.
        return row if row and row.sequence <= call.sequence else None


def _those_that_fit(pairs: list[tuple[int, Pair]]) -> list[tuple[int, Pair]]:
    room = _BYTES_A_PAGE
    for count, (_, pair) in enumerate(pairs, 1):
        room -= sum(one.size for one in pair if one)
        if room <= 0:
            return pairs[:count]
    return pairs


def _call_pair(
    offset: int, pair: Pair, before: ComparedCall | None, after: ComparedCall | None
) -> CallPair:
    sides = [one for one in pair if one]
    if before and after and sides[0].input_hash == sides[1].input_hash:
        # A reused or injected result may not hold the input that the call it stands for does.
        known = after if before.input_omitted else before
        before, after = (
            replace(one, input=known.input, input_omitted=known.input_omitted)
            if one.input_omitted
            else one
            for one in (before, after)
        )
    name = sides[0].address.module_name
    return CallPair(offset, name, pair.kind, pair.input_changed, pair.output_changed, before, after)


def _compared(
    branch: Branch, one: Outline, events: Mapping[int, Event], row: Callable[[], Row | None]
) -> ComparedCall:
    executed, start, end = (
        branch.is_executed,
        events[one.sequence],
        events.get(one.end_sequence or 0),
    )
    is_question = start.type is EventType.INTERACTION_REQUESTED
    has_output, has_error = (
        one.status is ModuleStatus.COMPLETED,
        one.status is ModuleStatus.FAILED,
    )
    return ComparedCall(
        tokens=one.address.tokens,
        rounds=one.address.rounds,
        status=one.status,
        fate=_fate(branch, end) if executed else None,
        sequence=one.sequence,
        input=given_input(start) if executed or one.input_hash else None,
        input_omitted=has_input_edits(start)
        or (executed and not is_question and "input" not in start.data),
        output=output_of(end, executed=executed) if end and has_output else None,
        error=filed_under("error", end.data, executed=executed) if end and has_error else None,
        row=row,
    )


def _fate(branch: Branch, end: Event | None) -> Fate:
    if end is None:
        return Fate.RERUN
    if end.branch_id != branch.id:
        return Fate.KEPT
    if end.data.get("injected"):
        return Fate.INJECTED
    return Fate.REUSED if "reusedFrom" in end.data else Fate.RERUN
