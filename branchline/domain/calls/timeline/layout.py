"""Which events make up each row, and the order of the rows.

It only ever grows, and answers for any prefix of what it has taken in.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from operator import attrgetter, itemgetter
from typing import NamedTuple

from branchline.domain.calls.graph import ENDINGS
from branchline.domain.calls.timeline.headers import (
    CALL_EVENT,
    CHECKPOINT,
    CONFIRMS,
    ERROR,
    IN_SUBGRAPH,
    MODEL,
    THREAD,
    Header,
    moment_of,
)
from branchline.domain.definitions.graph import Kind
from branchline.domain.history.events import EventType

THREAD_INPUT = "__start__"
"""The node by which LangGraph writes an input. A subgraph's only repeats the state."""

_STARTED, _ASKED = EventType.MODULE_STARTED, EventType.INTERACTION_REQUESTED
_COMPLETED, _FAILED = EventType.MODULE_COMPLETED, EventType.MODULE_ERROR
_SKIPPED, _ANSWERED = EventType.MODULE_SKIPPED, EventType.INTERACTION_RESPONSE
_ROWS_FOR_EACH_TIMED = 10
_SHORTEST_WORK = 1000
"""In microseconds. The first release gave each imported event the moment at which it was read."""

_Place = tuple[str | None, tuple[int, ...], tuple[int, ...], str | None]


class RowKind(StrEnum):
    CALL = "CALL"
    MODEL = "MODEL"
    QUESTION = "QUESTION"
    SLEEP = "SLEEP"
    RECEIVE = "RECEIVE"
    CHILD = "CHILD"
    GROUP = "GROUP"
    FAN_OUT = "FAN_OUT"


_KINDS = {kind.value: kind for kind in RowKind} | {Kind.ASK.value: RowKind.QUESTION}


class Declared(NamedTuple):
    """What a graph says of a module, and a result that needed no start does not."""

    kind: Kind
    container: str | None


@dataclass(eq=False, slots=True)
class Entry:
    """A row's events."""

    first: int
    kind: RowKind
    headers: list[Header]
    parent: "Entry | None" = None
    depth: int = 0
    children: "list[Entry] | None" = None
    inferred: tuple[int, int] | None = None
    """The start and end of a recorded result that has no start of its own."""
    is_injected: bool = False
    """A result that was given for a thread's node."""

    def as_of(self, sequence: int) -> list[Header]:
        return [one for one in self.headers if one.sequence <= sequence]

    def count_inside(self, sequence: int) -> int:
        """Of the rows in it, at any depth."""
        count, stack = 0, list(self.children or ())
        while stack:
            if (entry := stack.pop()).first <= sequence:
                count += 1
                stack += entry.children or ()
        return count


_first = attrgetter("first")


def _is_injection(header: Header) -> bool:
    """In a thread, where LangGraph marks all that it records."""
    return header.type is _COMPLETED and not header.flags & (THREAD | CALL_EVENT)


@dataclass(eq=False)
class Layout:
    executed: bool
    cuts: list[int]
    """The sequences after which the lineage passes to another branch."""
    modules: Mapping[str, Declared]
    sequence: int = 0
    entries: list[Entry] = field(default_factory=list)
    taken: dict[int | str, int] = field(default_factory=dict)
    """By `Header.takes`, the sequence."""

    def __post_init__(self) -> None:
        self._by_sequence: dict[int, Entry] = {}
        self._by_place: dict[_Place, Entry | None] = {}
        self._by_request: dict[int | str, Entry] = {}
        self._failed_calls: dict[object, Entry] = {}
        self._failing: dict[Entry, None] = {}
        self._model_results: list[int] = []
        self._reused: list[int] = []
        self._finished: list[int] = []
        self._timed: list[int] = []
        self._extents: list[tuple[int, int, int]] = []
        self._roots: list[Entry] = []
        self._in_order = 0
        """So many of the first entries came in the order of the tree."""
        self._last_order: list[Entry] = []
        self._previous = 0
        self._since: list[int | None] = [None, None]
        """When the work under way can have begun: in the top graph, and at any depth."""
        self._returned: defaultdict[str | None, deque[Header]] = defaultdict(deque)
        self._is_thread = False
        self._injected: defaultdict[str | None, deque[Entry]] = defaultdict(deque)
        """LangGraph goes on to record each of these as the node's own result."""

    def extend(self, headers: Iterable[Header], through: int) -> None:
        place = self._place_executed if self.executed else self._place_recorded
        for header in headers:
            if header.takes is not None:
                self.taken[header.takes] = header.sequence
            if entry := place(header):
                entry.headers.append(header)
                self._by_sequence[header.sequence] = entry
                began = entry.inferred[0] if entry.inferred else header.time
                _, low, high = self._extents[-1] if self._extents else (0, began, began - 1)
                if began < low or header.time > high:
                    self._extents.append((header.sequence, min(low, began), max(high, header.time)))
                if header.takes is not None and header.type not in (_STARTED, _ASKED):
                    self._reused.append(header.sequence)
                if header.flags & MODEL:
                    self._model_results.append(header.sequence)
                elif header.type is _FAILED:
                    self._failing[entry] = None
        self.sequence = through

    def count(self, at: int) -> int:
        return bisect_right(self.entries, at, key=_first)

    def ordered(self, at: int) -> list[Entry]:
        """Each row before those inside it."""
        count = self.count(at)
        if count <= self._in_order:
            return self.entries[:count]
        if len(self._last_order) != count:
            order, stack = [], self._roots[::-1]
            while stack:
                if (entry := stack.pop()).first <= at:
                    order.append(entry)
                    if entry.children:
                        stack += reversed(entry.children)
            self._last_order = order
        return self._last_order

    def is_cut(self, after: int, before: int) -> bool:
        """Whether the events at these sequences are on two branches."""
        return bisect_left(self.cuts, after) < bisect_left(self.cuts, before)

    def extent(self, entry: Entry, at: int) -> tuple[int, int]:
        """When it began, and when it was last heard of."""
        headers = entry.as_of(at)
        last = headers[-1]
        # No attempt outlasts its branch, so this result came in its place, perhaps days later.
        is_given = entry.kind is RowKind.CALL and last.type is _COMPLETED and len(headers) > 1
        if is_given and not entry.inferred and self.is_cut(headers[-2].sequence, last.sequence):
            return last.time, last.time
        return entry.inferred or (headers[0].time, last.time)

    def times(self, at: int) -> tuple[datetime, datetime] | None:
        """The earliest and the latest that any row has."""
        count = bisect_right(self._extents, at, key=itemgetter(0))
        if not count:
            return None
        _, earliest, latest = self._extents[count - 1]
        return moment_of(earliest), moment_of(latest)

    def holding(self, sequence: int) -> Entry | None:
        return self._by_sequence.get(sequence)

    def ever_failed(self, at: int) -> list[Entry]:
        return [entry for entry in self._failing if entry.first <= at]

    def last_model_call(self, at: int) -> Entry | None:
        count = bisect_right(self._model_results, at)
        return self._by_sequence[self._model_results[count - 1]] if count else None

    def count_reused(self, after: int, at: int) -> int:
        return max(bisect_right(self._reused, at) - bisect_right(self._reused, after), 0)

    def has_times(self, at: int) -> bool:
        """Events that are recorded together share a time, as all of an imported log's do."""
        timed, count = bisect_right(self._timed, at), bisect_right(self._finished, at)
        return self.executed or count <= max(timed * _ROWS_FOR_EACH_TIMED, 1)

    def _open(self, header: Header, kind: RowKind, parent: Entry | None) -> Entry:
        entry = Entry(header.sequence, kind, [], parent)
        if self._in_order == len(self.entries):
            last = self.entries[-1] if parent else None
            while last and parent and last.depth > parent.depth:
                last = last.parent
            self._in_order += last is parent
        if parent is None:
            self._roots.append(entry)
        else:
            entry.depth = parent.depth + 1
            parent.children = parent.children or []
            parent.children.append(entry)
        self.entries.append(entry)
        return entry

    def _place_executed(self, header: Header) -> Entry | None:
        if header.name is None:
            return None
        place, kind = (header.name, header.tokens, header.rounds, None), header.type
        if header.kind == "TIMER":  # asyncio's own, as for each timeout
            self._by_place[place] = None
            return None
        entry = self._by_place.get(place)
        if kind is _STARTED or kind is _ASKED:
            is_question = kind is _ASKED and not header.flags & CONFIRMS
            begun = RowKind.QUESTION if is_question else _KINDS.get(header.kind or "", RowKind.CALL)
            if entry and entry.kind is begun and entry.headers[-1].type is not _COMPLETED:
                return entry
        elif kind not in ENDINGS:
            return entry if kind is _ANSWERED else None
        elif entry:
            return entry
        elif place in self._by_place or (kind is _SKIPPED and not header.flags & ERROR):
            return None
        else:
            declared = self.modules.get(header.name)
            begun = _KINDS.get(declared.kind.value if declared else header.kind or "", RowKind.CALL)
        entry = self._by_place[place] = self._open(header, begun, self._container(header))
        return entry

    def _container(self, header: Header) -> Entry | None:
        if isinstance(header.parent, int) and header.parent in self._by_sequence:
            return self._by_sequence[header.parent]
        declared = self.modules.get(header.name or "")
        if name := declared and declared.container:
            for tokens in (header.tokens, header.tokens[:-1]):
                for rounds in (header.rounds, header.rounds[:-1]):
                    if found := self._by_place.get((name, tokens, rounds, None)):
                        return found
        return None

    def _place_recorded(self, header: Header) -> Entry | None:
        kind, flags = header.type, header.flags
        if self.is_cut(self._previous, header.sequence):
            self._since = [None, None]
        self._previous, entry = header.sequence, None
        self._is_thread |= bool(flags & THREAD)
        if kind is _ASKED:
            entry = self._open(header, RowKind.QUESTION, self._around(header))
        elif kind is _ANSWERED:
            asked = self._by_sequence.get(header.request) if type(header.request) is int else None
            entry = asked if asked and asked.kind is RowKind.QUESTION else None
        elif header.name is None or (flags & THREAD and header.name.endswith(f"/{THREAD_INPUT}")):
            pass
        elif kind is _STARTED:
            entry = self._started(header)
        elif kind in ENDINGS:
            entry = self._ended(header)
        elif kind is EventType.MODULE_PROGRESS:
            self._returned[header.name].append(header)
            if injected := self._injected.get(header.name):
                self._by_sequence[header.sequence] = injected.popleft()
        if kind is _ASKED or (header.name is None and kind.startswith("WORKFLOW")):
            self._since = [None, None]
        elif flags & IN_SUBGRAPH:
            self._since[1] = header.time
        elif flags & CHECKPOINT or kind is _ANSWERED or not flags & THREAD:
            self._since = [header.time, header.time]
            if flags & CHECKPOINT:
                self._returned.clear()
                self._injected.clear()
        return entry

    def _started(self, header: Header) -> Entry:
        parent = self._around(header)
        place = (header.name, header.tokens, header.rounds, header.step)
        entry = self._failed_calls.pop((place, header.input_mark, parent), None)
        entry = entry or self._open(header, RowKind.CALL, parent)
        self._by_request[header.request or header.sequence] = entry
        if not header.flags & CALL_EVENT:
            self._by_place[place] = entry
        return entry

    def _ended(self, header: Header) -> Entry | None:
        """Endings find their starts as they do in `graph`."""
        place = (header.name, header.tokens, header.rounds, header.step)
        entry = self._by_request.get(header.request or "")
        if entry is None and not header.flags & CALL_EVENT:
            entry = self._by_place.get(place)
            if entry and header.request and entry.headers[-1].request:
                entry = None
        if entry is None and self._is_thread and _is_injection(header):
            entry = self._open(header, RowKind.CALL, None)
            entry.inferred, entry.is_injected = (header.time, header.time), True
            self._injected[header.name].append(entry)
            return entry
        returned = (
            self._returned[header.name].popleft() if self._returned.get(header.name) else None
        )
        if returned and (injected := self._by_sequence.get(returned.sequence)):
            return injected
        if not returned and header.flags & THREAD and self._injected.get(header.name):
            return self._injected[header.name].popleft()
        if entry and (start := entry.headers[-1]).type is _STARTED:
            began, ended = start.time, header.time
            if header.type is _FAILED:
                place = (start.name, start.tokens, start.rounds, start.step)
                self._failed_calls[place, start.input_mark, entry.parent] = entry
        elif header.type is _SKIPPED:
            return None
        else:
            entry = self._open(header, RowKind.CALL, self._around(header))
            ended = (returned or header).time
            began = min(self._since["/" in (header.name or "")] or ended, ended)
            entry.inferred = began, ended
        if returned:
            self._by_sequence[returned.sequence] = entry
        self._finished.append(header.sequence)
        if ended - began >= (1 if header.flags & (THREAD | CALL_EVENT) else _SHORTEST_WORK):
            self._timed.append(header.sequence)
        return entry

    def _around(self, header: Header) -> Entry | None:
        if header.parent is not None:
            return self._by_request.get(header.parent)
        outer = (header.name or "").rpartition("/")[0] if header.flags & THREAD else ""
        found = self._by_place.get((outer, (), (), None)) if outer else None
        return found if found and found.headers[-1].type is _STARTED else None
