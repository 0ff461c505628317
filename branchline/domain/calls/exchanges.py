"""Which of a lineage's calls have messages, and which of those carry on from which.

It keeps no messages, only where they are, so it stays small however much was said.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from branchline.domain.calls.events import THREAD_RECORD, filed_under
from branchline.domain.calls.graph import ENDINGS, address_of, named_request, place_of, request_of
from branchline.domain.calls.messages import (
    ASSISTANT,
    SYSTEM,
    USER,
    Message,
    MessageList,
    as_prompt,
    as_reply,
    is_model_request,
    lists_in,
    longest_list_in,
    previous_reply_id,
)
from branchline.domain.calls.thread_results import is_injection, is_of_thread
from branchline.domain.execution.model_usage import usage_in
from branchline.domain.execution.reports import ModuleStatus
from branchline.domain.history.edits import Op
from branchline.domain.history.events import Event, EventType
from branchline.domain.history.state_writes import state_edits
from branchline.domain.json_values import Json

_OPENING_LENGTH = 120
_MESSAGES_AT_AN_END = 200
# A graph stores no large input, and working one out costs as much as it is long.
_INPUTS_A_MODULE = 50


@dataclass(slots=True)
class Attempt:
    start: int
    request_id: str | None = None
    end: int | None = None
    status: ModuleStatus = ModuleStatus.RUNNING


@dataclass(eq=False, slots=True)
class Exchange:
    """A call that was given messages or answered with some, or a write to those in the state."""

    name: str
    attempts: list[Attempt]
    size: int = 0
    """How many messages it was given, or left in the state."""
    opening: str = ""
    """The start of what the user first said."""
    tokens: tuple[int, ...] = ()
    is_model: bool = False
    state_key: str | None = None
    only_adds: bool = False
    """To the messages of the one before, which it does not repeat or change."""
    reply: int | None = None
    """A `gist`."""
    number: int = 0
    """Of its transcript, from 1."""
    previous: "Exchange | None" = field(default=None, repr=False)
    next: "Exchange | None" = field(default=None, repr=False)

    @property
    def sequence(self) -> int:
        """0 stands for the run itself, with its input and result."""
        return self.attempts[0].start

    def attempt_at(self, sequence: int) -> Attempt:
        last = next(one for one in reversed(self.attempts) if one.start <= sequence)
        has_ended = last.end is not None and last.end <= sequence
        return last if has_ended else Attempt(last.start, last.request_id)


class Result(NamedTuple):
    """Of a call with no messages, which may be a tool's."""

    end: int
    start: int
    name: str


class _Start(NamedTuple):
    sequence: int
    exchange: Exchange | None
    has_input: bool
    prompt: str | None


class Exchanges:
    def __init__(
        self,
        given: Json,
        *,
        executed: bool,
        models: Collection[str] = (),
        containers: Collection[str] = (),
    ) -> None:
        """`given` is the run's input. The others name a graph's model tools, and its groups."""
        self.sequence = 0
        self.transcripts: list[list[Exchange]] = []
        self.results: list[Result] = []
        self._executed, self._models, self._containers = executed, models, containers
        self._own = Exchange("workflow", [Attempt(0)], number=1)
        self._own_since = 0 if _request_in(given) else None
        self._moves: list[tuple[int, Exchange]] = []
        self._by_sequence: dict[int, Exchange] = {}
        self._container_starts: set[int] = set()
        self._open: dict[Hashable, _Start] = {}
        self._by_identity: dict[Hashable, Exchange] = {}
        self._leading: dict[str, list[int]] = {}
        self._by_reply: dict[Hashable, list[Exchange]] = {}
        self._by_reply_id: dict[str, Exchange] = {}
        self._by_opening: dict[str, Exchange] = {}
        self._by_place: dict[Hashable, Exchange] = {}
        self._by_key: dict[str, Exchange] = {}
        self._repeated_keys: set[str] = set()
        self._speakers: set[str] = set()
        self._inputs_read = Counter[str]()
        self._is_thread = False

    @property
    def count(self) -> int:
        return len(self._moves) + (self._own_since is not None)

    def find(self, at: int, call: int | None) -> tuple[Exchange | None, bool]:
        """A call's, and True. Or else the nearest to it, or the latest as of `at`."""
        if call and (own := self._by_sequence.get(call)) and own.sequence <= at:
            return own, True
        known = bisect_right(self._moves, at, key=lambda move: move[0])
        if not known:
            is_begun = self._own_since is not None and self._own_since <= at
            return self._own if is_begun else None, False
        before = bisect_right(self._moves, call or at, key=lambda move: move[0])
        nearest = before if call in self._container_starts else before - 1
        return self._moves[max(0, min(nearest, known - 1))][1], False

    def apply(self, event: Event, input_of: Callable[[Event], Json]) -> None:
        """An event is not taken in at all if `input_of` raises."""
        name, ended = event.module_name, None
        self._is_thread |= is_of_thread(event)
        # Its messages come into the state with the node's completion. A task's `output` does not.
        is_early = self._is_thread and is_injection(event)
        is_early &= bool(self._by_key) or (
            isinstance(event.data, dict) and "output" not in event.data
        )
        if event.type is EventType.WORKFLOW_COMPLETED:
            self._own.attempts[0] = Attempt(0, None, event.sequence, ModuleStatus.COMPLETED)
            if self._own_since is None and said_in(output_of(event, executed=self._executed)):
                self._own_since = event.sequence
        elif name in self._containers:
            self._container_starts.add(event.sequence)
        elif name is not None and event.type is EventType.MODULE_STARTED:
            self._start(event, input_of)
        elif name is not None and event.type in ENDINGS and not is_early:
            ended = self._end(event, input_of)
        for op, key, value in state_edits(event):
            self._write(event, op, key, value, ended)
        if name is not None and not self._executed:
            self._lead_up(event, name, is_early=is_early)
        self.sequence = event.sequence

    def _start(self, event: Event, input_of: Callable[[Event], Json]) -> _Start:
        data = event.data if isinstance(event.data, dict) else {}
        identity = (address_of(event), str(data["inputHash"])) if "inputHash" in data else None
        tried = self._by_identity.get(identity)
        if tried and tried.attempts[-1].status is ModuleStatus.COMPLETED:
            tried = None
        if tried and (self._executed or tried.attempts[-1].end):
            tried.attempts.append(Attempt(event.sequence, event.id))
            start = _Start(event.sequence, tried, True, None)
        elif self._executed and data.get("kind") not in (None, "CHILD"):
            start = _Start(event.sequence, None, True, None)
        else:
            start = self._first_attempt(event, data, input_of)
        if start.exchange:
            self._move(event.sequence, start.exchange)
            if identity:
                self._by_identity[identity] = start.exchange
        if event.type is EventType.MODULE_STARTED:
            self._open[request_of(event)] = start
            if not self._executed:
                self._open[place_of(event)] = start
        return start

    def _first_attempt(
        self, event: Event, data: dict[str, Json], input_of: Callable[[Event], Json]
    ) -> _Start:
        name, tokens = event.module_name or "", address_of(event).tokens
        is_omitted = self._executed and data.keys().isdisjoint(("input", "inputEdits"))
        is_skipped = is_omitted and self._inputs_read[name] >= _INPUTS_A_MODULE
        given = None if is_skipped else input_of(event)
        self._inputs_read[name] += is_omitted
        is_model = name in self._models or is_model_request(given)
        found = longest_list_in(given) if is_model else _request_in(given)
        opening = _opening(found or as_prompt(given))
        last = self._by_place.get((name, tokens))
        exchange = Exchange(name, [Attempt(event.sequence, event.id)], 0, opening, tokens, is_model)
        if follows := self._by_reply_id.get(previous_reply_id(given) or ""):
            exchange.only_adds = True
            self._add(exchange, follows)
        elif found:
            exchange.size = found.size
            self._add(exchange, self._before(exchange, found))
        elif is_model or (name in self._speakers and (opening or is_skipped)):
            self._add(exchange, last if is_skipped and last and last.size else None)
            exchange.size = exchange.previous.size if exchange.previous else 0
        else:
            prompt = opening if opening or (is_omitted and given is None) else None
            return _Start(event.sequence, None, given is not None, prompt)
        if is_omitted or not found:
            self._speakers.add(name)
        self._by_place[name, tokens] = exchange
        return _Start(event.sequence, exchange, True, opening)

    def _end(self, event: Event, input_of: Callable[[Event], Json]) -> Exchange | None:
        status, named = ENDINGS[event.type], named_request(event)
        start = self._open.pop(named, None)
        if not self._executed and (in_place := self._open.pop(place_of(event), None)):
            start = start or in_place
        elif self._executed and not named and status is ModuleStatus.COMPLETED:
            start = self._start(event, input_of)  # it was reused or injected
        start = start or _Start(event.sequence, None, False, None)
        is_complete = status is ModuleStatus.COMPLETED
        output = output_of(event, executed=self._executed) if is_complete else None
        said = said_in(output)
        usage = usage_in(event.data, executed=self._executed)
        has_usage = bool(usage and usage.output_tokens)
        exchange = start.exchange
        if exchange is None and is_complete:
            is_reply = has_usage and (start.prompt is not None or as_reply(output) is not None)
            exchange = self._answer(event, start, said, is_reply=is_reply)
        if exchange is None:
            if is_complete:
                self.results.append(Result(event.sequence, start.sequence, event.module_name or ""))
            return None
        exchange.is_model |= has_usage
        exchange.attempts[-1].end, exchange.attempts[-1].status = event.sequence, status
        self._move(event.sequence, exchange)
        if is_complete:
            self._note_reply(exchange, output, said)
        return exchange

    def _answer(
        self, event: Event, start: _Start, said: list[MessageList], *, is_reply: bool
    ) -> Exchange | None:
        """For a call that only its result shows to be one."""
        name, tokens = event.module_name or "", address_of(event).tokens
        first = next(iter(said[0]), None) if said else None
        opening = _opening(said[0] if said else []) or start.prompt or ""
        exchange = Exchange(name, [Attempt(start.sequence)], 0, opening, tokens)
        if first and first.role in (SYSTEM, USER) and sum(one.size for one in said) > 1:
            exchange.size = said[0].size
            self._add(exchange, self._before(exchange, said[0]))
        elif first and not (self._executed or start.has_input):  # a log of one message an event
            place = _speaking_in(event)
            exchange.only_adds = True
            self._add(exchange, self._by_place.get(place))
            self._by_place[place] = exchange
        elif is_reply or (first and first.role == ASSISTANT):
            self._speakers.add(name)
            self._add(exchange, None)
        else:
            return None
        self._by_sequence[start.sequence] = exchange
        return exchange

    def _note_reply(self, exchange: Exchange, output: Json, said: list[MessageList]) -> None:
        last = _last_reply(said[-1]) if said else as_reply(output)
        if last:
            exchange.reply = gist(last)
            for key in (exchange.reply, (exchange.reply, exchange.opening)):
                self._by_reply.setdefault(key, []).append(exchange)
        if isinstance(output, dict) and isinstance(reply_id := output.get("id"), str) and reply_id:
            self._by_reply_id[reply_id] = exchange

    def _before(self, exchange: Exchange, found: MessageList) -> Exchange | None:
        """The one whose reply these messages quote, or failing that one that began as they do."""
        reply, alike = _last_reply(found), self._by_opening.get(exchange.opening)
        if reply:
            quoted = gist(reply)
            for key in ((quoted, exchange.opening), quoted):
                waiting = self._by_reply.get(key, [])
                while waiting:
                    if (last := waiting.pop()).next is None:
                        return last
        if alike and alike.state_key is not None:
            if not self._executed:
                return None
            self._repeated_keys.add(alike.state_key)
            return alike
        has_grown = alike and alike.size + (alike.reply is not None) <= exchange.size
        return alike if reply and has_grown else None

    def _write(self, event: Event, op: Op, key: str, value: Json, ended: Exchange | None) -> None:
        if self._executed and (ended or key in self._repeated_keys):
            self._repeated_keys.add(key)  # the calls already tell of these messages
            return
        last = self._by_key.get(key)
        if last and op is Op.EXTEND:
            size, opening = last.size + len(value), last.opening
        elif last and op is Op.SPLICE:
            size, opening = last.size + sum(len(new) - cut for _, cut, new in value), last.opening
        elif op is not Op.SPLICE and (found := longest_list_in({key: value})) and found.items:
            size, opening = len(found.items), _opening(found)
        else:
            return
        done = Attempt(event.sequence, None, event.sequence, ModuleStatus.COMPLETED)
        exchange = Exchange(event.module_name or key, [done], size, opening, state_key=key)
        exchange.only_adds = op is Op.EXTEND
        self._by_key[key] = exchange
        self._add(exchange, last)
        self._move(event.sequence, exchange)

    def _lead_up(self, event: Event, name: str, *, is_early: bool) -> None:
        """A thread's node reports its writes some events before the state has them."""
        if is_early or event.type in (EventType.MODULE_STARTED, EventType.MODULE_PROGRESS):
            self._leading.setdefault(name, []).append(event.sequence)
        elif event.type in ENDINGS:
            exchange, earlier = self._by_sequence.get(event.sequence), self._leading.pop(name, [])
            if exchange and exchange.state_key is not None:
                for sequence in earlier:
                    self._by_sequence.setdefault(sequence, exchange)

    def _add(self, exchange: Exchange, previous: Exchange | None) -> None:
        exchange.previous = previous
        if previous and previous.next is None:
            previous.next, exchange.number = exchange, previous.number
            self.transcripts[previous.number - 1].append(exchange)
        else:
            self.transcripts.append([exchange])
            exchange.number = len(self.transcripts)
        if exchange.opening:
            self._by_opening[exchange.opening] = exchange

    def _move(self, sequence: int, exchange: Exchange) -> None:
        self._moves.append((sequence, exchange))
        self._by_sequence[sequence] = exchange


def gist(reply: Message) -> int:
    """The same for a reply, and for the message that quotes it to the next call."""
    if calls := reply.tool_calls:
        return hash((calls[-1].call_id, calls[-1].name))
    return hash(reply.text.strip()[-_OPENING_LENGTH:])


def output_of(ending: Event, *, executed: bool) -> Json:
    """Without its writes to the state, which a recorded event has beside its result."""
    output = filed_under("output", ending.data, executed=executed)
    if executed or not isinstance(output, dict):
        return output
    return {key: one for key, one in output.items() if not key.startswith("_state_")} or None


def said_in(output: Json) -> list[MessageList]:
    """A result's longest list of messages, and then any reply that stands beside the list."""
    found = list(lists_in(output))
    if len(found) < 2:
        return found
    longest = max(found, key=lambda one: (one.size, _last_reply(one) is None))
    last = next(longest.backwards(), None)
    if last and last.role == ASSISTANT:
        return [longest]
    return [longest, *islice((one for one in found if one.size == 1 and _last_reply(one)), 1)]


def _request_in(given: Json) -> MessageList | None:
    """A tool that is handed the model's reply, or one result, is no part of the conversation."""
    found = longest_list_in(given)
    if not (found and (first := next(iter(found), None))):
        return None
    is_request = first.role in (SYSTEM, USER) or (
        found.size > 1 and next(found.backwards()).role != ASSISTANT
    )
    return found if is_request or (found.size > 2 and _opening(found)) else None


def _opening(messages: MessageList | list[Message]) -> str:
    for one in islice(messages, 8):
        if one.role == USER:
            return one.text[:_OPENING_LENGTH]
    return ""


def _last_reply(found: MessageList) -> Message | None:
    for one in islice(found.backwards(), _MESSAGES_AT_AN_END):
        if one.role == ASSISTANT:
            return one
    return None


def _speaking_in(event: Event) -> Hashable:
    """Each run of a thread's subgraph has a conversation of its own."""
    record = event.data.get(THREAD_RECORD) if isinstance(event.data, dict) else None
    writes = record.get("writes") if isinstance(record, dict) else None
    return str(writes.get("ns")) if isinstance(writes, dict) else None
