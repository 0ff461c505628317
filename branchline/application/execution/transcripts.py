"""Reading a run as the conversations that it had."""

import threading
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple
from weakref import WeakValueDictionary

from branchline.application.access.caller import Caller, Scope
from branchline.application.calls.edited_inputs import EditedInputs
from branchline.application.execution.ports import ToolLookup
from branchline.application.execution.queries import RunQueries
from branchline.application.execution.runs import Runs
from branchline.application.execution.transcript_values import (
    MODEL_TOOLS,
    TranscriptValues,
    modules_of,
    stored_input,
)
from branchline.application.process.limits import MIB
from branchline.application.storage.cache import Cache
from branchline.application.storage.paging import page_size
from branchline.domain.calls.awaited_results import Returned, is_awaited, with_results
from branchline.domain.calls.events import filed_under
from branchline.domain.calls.exchanges import Attempt, Exchange, Exchanges, Result, output_of
from branchline.domain.calls.tallies import FIRST_MESSAGE, IN_OUTPUTS, REUSED, STATED
from branchline.domain.calls.timeline.briefs import given_in
from branchline.domain.calls.transcripts import Entry, traced, transcript_of
from branchline.domain.definitions.graph import Kind
from branchline.domain.errors import BadInput
from branchline.domain.execution.reports import ModuleStatus
from branchline.domain.history.branch import Branch
from branchline.domain.json_values import Json, encode

MAX_MESSAGES_A_PAGE = 200
MAX_TRANSCRIPTS_A_PAGE = 1000
_EVENTS_SAMPLED = 64
_RESULTS_A_REPLY = 32
_BYTES_TRACED = 8 * MIB
_BYTES_A_MOVE, _BYTES_A_MESSAGE = 600, 1000


@dataclass(frozen=True)
class Window:
    exchange: Exchange
    attempt: Attempt
    is_of_call: bool
    error: Json
    total: int
    first_new: int
    offset: int
    entries: list[Entry]


class Heading(NamedTuple):
    first: Exchange
    last: Exchange
    call_count: int


class _Index:
    def __init__(self, exchanges: Exchanges, inputs: EditedInputs) -> None:
        self.lock = threading.Lock()
        self.exchanges, self.inputs = exchanges, inputs


class Transcripts:
    """A branch's events are read once in each process, and a transcript once for all its pages."""

    def __init__(
        self, runs: Runs, queries: RunQueries, tools: ToolLookup, cache_bytes: int
    ) -> None:
        self._runs, self._queries, self._tools = runs, queries, tools
        self._history = runs.history
        self._largest = cache_bytes // 3
        self._lock = threading.Lock()
        self._indexes: WeakValueDictionary[str, _Index] = WeakValueDictionary()
        self._recent: Cache[_Index] = Cache(cache_bytes // 2)
        self._entries: Cache[list[Entry]] = Cache(cache_bytes // 2)

    def clear_caches(self) -> None:
        with self._lock:
            self._indexes.clear()
        self._recent.clear()
        self._entries.clear()

    def has_any(self, branch: Branch) -> bool:
        """Judged by its input, its model tokens, and the events at its ends and first message."""
        sample, head = self._blank(branch), branch.head
        counts = self._history.snapshots.counts(branch.origin, head)
        for first in sorted((1, counts[FIRST_MESSAGE], head - _EVENTS_SAMPLED + 1)):
            stop = min(first + _EVENTS_SAMPLED, head + 1)
            sequences = range(max(first, sample.sequence + 1), stop)
            for event in self._history.lineages.leading(branch.origin, sequences, MIB):
                sample.apply(event, partial(stored_input, executed=branch.is_executed))
                if sample.count:
                    return True
        if sample.count or head <= 2 * _EVENTS_SAMPLED:
            return bool(sample.count)
        return any(counts[key] for key in (STATED, REUSED, IN_OUTPUTS))

    def headings(
        self, caller: Caller, branch: Branch, at_sequence: int | None, last: int | None
    ) -> list[Heading]:
        caller.require(Scope.READ)
        at = branch.sequence_or_head(at_sequence, "atSequence")
        size, found = page_size(last, "last", MAX_TRANSCRIPTS_A_PAGE), list[Heading]()
        with self._index(caller, branch, at) as index:
            for exchanges in reversed(index.exchanges.transcripts):
                if len(found) == size:
                    break
                if begun := [one for one in exchanges if one.sequence <= at]:
                    found.append(Heading(begun[0], begun[-1], len(begun)))
        return found[::-1]

    def window(
        self,
        caller: Caller,
        branch: Branch,
        at_sequence: int | None = None,
        call: int | None = None,
        offset: int | None = None,
        first: int | None = None,
    ) -> Window | None:
        caller.require(Scope.READ)
        at = branch.sequence_or_head(at_sequence, "atSequence")
        branch.sequence_or_head(call, "call")
        size = page_size(first, "first", MAX_MESSAGES_A_PAGE)
        if offset is not None and offset < 0:
            raise BadInput("The first message has offset 0.", field="offset")
        with self._index(caller, branch, at) as index:
            exchange, is_of_call = index.exchanges.find(at, call)
            if exchange is None:
                return None
            values = self._values(caller, branch, index)
            attempt, following = exchange.attempt_at(at), exchange.next
            is_followed = bool(following and following.sequence <= at)
            key = (branch.id, caller.user_id, exchange.sequence, exchange.state_key)
            version = (*key, attempt.end, is_followed)
            if (entries := self._entries.get(version)) is None:
                entries = transcript_of(exchange, at, values)
                weight = len(encode([one.stored for one in entries]))
                weight += len(entries) * _BYTES_A_MESSAGE
                # One that outgrows the cache is kept all the same: else each page would read it.
                self._entries.put(version, entries, min(weight, self._largest))
            start = max(0, len(entries) - size) if offset is None else offset
            shown = self._traced(branch, index.exchanges, entries[start : start + size])
            if shown and start + size >= len(entries) and not is_followed:
                shown[-1] = self._with_results(branch, index.exchanges, shown[-1], attempt, at)
        first_new = next((n for n, one in enumerate(entries) if one.is_new), len(entries))
        attempt, error = self._outcome(branch, attempt, at)
        return Window(exchange, attempt, is_of_call, error, len(entries), first_new, start, shown)

    def _outcome(self, branch: Branch, attempt: Attempt, at: int) -> tuple[Attempt, Json]:
        if attempt.status is ModuleStatus.FAILED and attempt.end:
            [ending] = self._history.lineages.at(branch.origin, [attempt.end])
            return attempt, filed_under("error", ending.data, executed=branch.is_executed)
        is_left = branch.is_executed and 0 < attempt.start <= branch.origin.cut.base < at
        is_over = at == branch.head and branch.progress.status.has_ended
        if attempt.end is None and (is_left or is_over):
            return Attempt(attempt.start, status=ModuleStatus.ABORTED), None
        return attempt, None

    def _with_results(
        self, branch: Branch, exchanges: Exchanges, reply: Entry, attempt: Attempt, at: int
    ) -> Entry:
        if not (attempt.end and any(map(is_awaited, reply.pieces))):
            return reply
        low = bisect_right(exchanges.results, attempt.end, key=lambda one: one.end)
        some = exchanges.results[low : low + max(_RESULTS_A_REPLY, 2 * len(reply.pieces))]
        some = [one for one in some if attempt.end < one.start and one.end <= at]
        wanted = sorted({sequence for one in some for sequence in (one.start, one.end)})
        read = self._history.lineages.leading(branch.origin, wanted, _BYTES_TRACED)
        events, executed = {one.sequence: one for one in read}, branch.is_executed
        returned = [
            Returned(
                one,
                given_in(events[one.start], executed=executed),
                output_of(events[one.end], executed=executed),
            )
            for one in some
            if one.end in events
        ]
        is_alone = sum(one[0].sequence <= at for one in exchanges.transcripts[:2]) == 1
        return with_results(reply, returned, is_alone=is_alone)

    def _traced(self, branch: Branch, exchanges: Exchanges, entries: list[Entry]) -> list[Entry]:
        between: dict[Exchange, tuple[int, list[Result]]] = {}
        for entry in entries:
            writer = entry.writer
            if writer and writer.state_key is None and (end := writer.attempts[-1].end):
                low = bisect_right(exchanges.results, end, key=lambda one: one.end)
                until = writer.next.sequence if writer.next else 0
                some = exchanges.results[low : low + _RESULTS_A_REPLY]
                between[writer] = end, [one for one in some if one.end < until]
        wanted = {at for end, some in between.values() for at in (end, *(r.end for r in some))}
        events = self._history.lineages.leading(branch.origin, sorted(wanted), _BYTES_TRACED)
        outputs = {one.sequence: output_of(one, executed=branch.is_executed) for one in events}

        def trace(entry: Entry) -> Entry:
            if entry.writer is None or entry.writer not in between:
                return entry
            end, some = between[entry.writer]
            results = [(one, outputs[one.end]) for one in some if one.end in outputs]
            return traced(entry, outputs.get(end), results)

        return list(map(trace, entries))

    @contextmanager
    def _index(self, caller: Caller, branch: Branch, at: int) -> Iterator[_Index]:
        if (index := self._indexes.get(branch.id)) is None:
            blank = _Index(self._blank(branch), EditedInputs(self._history.limits.max_body_bytes))
            with self._lock:
                index = self._indexes.setdefault(branch.id, blank)
        with index.lock:
            exchanges, inputs = index.exchanges, index.inputs
            input_of = self._values(caller, branch, index).input_at
            for event in self._history.lineages.stream(branch.origin, exchanges.sequence + 1, at):
                inputs.note(event)
                exchanges.apply(event, input_of)
            size = inputs.size + (exchanges.count + len(exchanges.results)) * _BYTES_A_MOVE
            self._recent.put(branch.id, index, min(size, self._largest))
            yield index

    def _blank(self, branch: Branch) -> Exchanges:
        modules = modules_of(self._runs, branch).values()
        return Exchanges(
            self._queries.branch_input(branch),
            executed=branch.is_executed,
            models={one.name for one in modules if one.handler in MODEL_TOOLS},
            containers={one.name for one in modules if one.kind in (Kind.GROUP, Kind.FAN_OUT)},
        )

    def _values(self, caller: Caller, branch: Branch, index: _Index) -> TranscriptValues:
        prompts_of = partial(self._tools.prompts_of, caller.user_id)
        return TranscriptValues(self._runs, self._queries, branch, index.inputs, prompts_of)
