"""A conversation as one call saw and extended it, with each tool's result beside its call."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from branchline.domain.calls.edit_points import Holder
from branchline.domain.calls.exchanges import Exchange, Result, gist, said_in
from branchline.domain.calls.message_parts import Part, PartKind
from branchline.domain.calls.messages import (
    ASSISTANT,
    SYSTEM,
    Message,
    as_message,
    as_prompt,
    as_reply,
    joined,
    longest_list_in,
    messages_in,
)
from branchline.domain.execution.reports import ModuleStatus
from branchline.domain.json_values import Json, Path, decode, encode

RESULT = "result"
"""The role of what a call returned, where that is neither a message nor known to be a model's."""

_LATEST_SEARCHED = 200


class Place(NamedTuple):
    sequence: int
    holder: Holder
    path: Path = ()


@dataclass(slots=True)
class Piece:
    """A part of a message, in a transcript."""

    part: Part
    place: Place | None
    is_new: bool
    call: int | None = None
    """The call that made it."""
    result: "Piece | None" = None


@dataclass(slots=True)
class Entry:
    """A message, in a transcript."""

    role: str
    name: str | None
    pieces: list[Piece]
    stored: list[Json]
    """Itself, and then the messages that held its tools' results."""
    is_new: bool
    writer: Exchange | None


class Values(Protocol):
    def input(self, exchange: Exchange) -> Json: ...

    def outputs(self, sequences: Sequence[int]) -> Mapping[int, Json]: ...

    def state(self, sequence: int, key: str) -> Json: ...

    def prompts(self, exchange: Exchange, given: Json) -> list[Message]:
        """What a model tool puts before its input."""


class _Said(NamedTuple):
    message: Message
    place: Place | None
    is_new: bool = False
    writer: Exchange | None = None


def transcript_of(exchange: Exchange, at: int, values: Values) -> list[Entry]:
    if exchange.state_key is not None:
        said = _in_state(exchange, exchange.state_key, values)
    else:
        said = _in_calls(exchange, at, values)
    entries: list[Entry] = []
    unanswered = _Unanswered()
    for message, place, is_new, writer in said:
        entry = Entry(message.role, message.name, [], [message.stored], is_new, writer)
        for part in message.parts:
            piece = _piece(part, place, is_new, writer)
            if not unanswered.take(entry, piece, message):
                entry.pieces.append(piece)
        if entry.pieces or not message.parts:
            entries.append(entry)
    following = exchange.next
    if entries and entries[-1].is_new and following and following.sequence <= at:
        is_waiting = any(p.part.kind is PartKind.TOOL_CALL for p in entries[-1].pieces)
        for message, place, *_ in _results_in(following, values) if is_waiting else ():
            for part in message.parts:
                if part.kind is PartKind.TOOL_RESULT:
                    unanswered.take(entries[-1], _piece(part, place, False, None), message)
    return entries


def traced(entry: Entry, output: Json, results: Iterable[tuple[Result, Json]]) -> Entry:
    """With places where things were first stored, rather than where a later call quotes them.

    `output` is its writer's, and `results` are those of the calls between that one and the next.
    """
    assert entry.writer
    end = entry.writer.attempts[-1].end or 0
    reply: list[Message | None] = [one for found in said_in(output) for one in found]
    reply = reply or [as_reply(output)]
    own = [part for one in reply if one and one.role == ASSISTANT for part in one.parts]
    unclaimed = sorted(results, key=lambda one: one[0].start)
    pieces = []
    for piece in entry.pieces:
        if same := next((part for part in reversed(own) if _are_same(part, piece.part)), None):
            piece = replace(piece, place=Place(end, Holder.OUTPUT, same.path))
        if piece.result:
            piece = replace(piece, result=_from_tool(piece.part.name, piece.result, unclaimed))
        pieces.append(piece)
    return replace(entry, pieces=pieces)


class _Unanswered:
    def __init__(self) -> None:
        self._calls: dict[tuple[str | None, str | None], list[tuple[Entry, Piece]]] = {}

    def take(self, entry: Entry, piece: Piece, message: Message) -> bool:
        """Note a call, or give a result to its call. True if the piece has found its place so."""
        part = piece.part
        key = (part.call_id, None if part.call_id else part.name)
        if part.kind is PartKind.TOOL_CALL:
            # Some models number their calls afresh in each reply.
            earlier = [one for one in self._calls.get(key, ())[-1:] if one[0] is entry]
            waiting = self._calls[key] = self._calls[key] if earlier else []
            waiting.append((entry, piece))
        elif part.kind is PartKind.TOOL_RESULT and self._calls.get(key):
            caller, call = self._calls[key].pop(0)
            call.result = piece
            if caller.stored[-1] is not message.stored:
                caller.stored.append(message.stored)
            return True
        return False


def _piece(part: Part, place: Place | None, is_new: bool, writer: Exchange | None) -> Piece:
    return Piece(
        part,
        Place(*place[:2], part.path) if place else None,
        is_new,
        writer.sequence if writer else None,
    )


def _in_state(exchange: Exchange, key: str, values: Values) -> list[_Said]:
    found = longest_list_in({key: values.state(exchange.sequence, key)})
    if found is None:
        return []
    writers = [exchange]
    while writers[-1].only_adds and (previous := writers[-1].previous):
        writers.append(previous)
    first, old = writers[-1], None
    if first is exchange and first.previous:
        before = longest_list_in({key: values.state(first.previous.sequence, key)})
        old = set(map(encode, before.items if before else ()))
    said = []
    for message in joined(found):
        index = message.path[len(found.path)] if len(message.path) > len(found.path) else 0
        index = index if isinstance(index, int) else 0
        while len(writers) > 1 and writers[-1].size <= index:
            writers.pop()
        writer = writers[-1]
        is_new = writer is exchange and (old is None or encode(found.items[index]) not in old)
        # A write that replaced the list may have only kept this message.
        is_known = is_new or writer is not first or first.previous is None
        place = Place(writer.sequence, Holder.STATE)
        said.append(_Said(message, place, is_new, writer if is_known else None))
    return said


def _in_calls(exchange: Exchange, at: int, values: Values) -> list[_Said]:
    chain = [exchange]
    while chain[-1].only_adds and (previous := chain[-1].previous):
        chain.append(previous)
    attempts = [one.attempt_at(at) for one in chain]
    ends = [one.end if one.status is ModuleStatus.COMPLETED else None for one in attempts]
    outputs = values.outputs([end for end in ends if end])
    said: list[_Said] = []
    for one, end in zip(reversed(chain), reversed(ends), strict=True):
        own = _of_call(one, values, end, outputs.get(end or 0))
        said += own if one is exchange else (each._replace(is_new=False) for each in own)
    return said


def _of_call(exchange: Exchange, values: Values, end: int | None, output: Json) -> list[_Said]:
    asked = _asked(exchange, values)
    lists = said_in(output)
    replied = [one for found in lists for one in joined(found)]
    if output is not None and not lists:
        replied = [
            as_reply(output) or as_message(ASSISTANT if exchange.is_model else RESULT, output)
        ]
    given = [one.message for one in asked]
    place = Place(end or 0, Holder.OUTPUT)
    if not (given and _repeats(replied, given)):
        is_whole = not given and len(replied) > 1 and not exchange.only_adds
        first_new = _after_last_reply(replied[:-1] if is_whole else given)
        said = asked + [_Said(one, place) for one in replied]
    else:
        first_new = _after_last_reply(given)
        said = asked + [_Said(one, place) for one in replied[len(given) :]]
    writer = exchange.previous
    for index in reversed(range(len(said))):
        message, origin, *_ = said[index]
        by = exchange if index >= max(len(asked), first_new) and exchange.sequence else None
        if by is None and message.role == ASSISTANT:
            while writer and writer.reply is None:
                writer = writer.previous
            if writer and writer.reply == gist(message):
                by, writer = writer, writer.previous
        said[index] = _Said(message, origin, index >= first_new, by)
    return said


def _asked(exchange: Exchange, values: Values) -> list[_Said]:
    given = values.input(exchange)
    prompts = values.prompts(exchange, given)
    found = longest_list_in(given)
    messages = joined(found) if found else []
    is_prompted = bool(prompts) and prompts[-1].role != SYSTEM
    is_continued = bool(messages) and bool(messages[0].tool_calls)
    if is_prompted and not is_continued:
        messages = []  # the tool's template has read what it wants of them
    elif not is_prompted and (
        not messages or (is_continued and isinstance(given, dict) and "prompt" in given)
    ):
        messages = as_prompt(given) + messages
    place = Place(exchange.sequence, Holder.INPUT)
    return [_Said(one, None) for one in prompts] + [_Said(one, place) for one in messages]


def _results_in(exchange: Exchange, values: Values) -> Iterator[_Said]:
    """The messages that follow the last reply which it was given."""
    if exchange.state_key is not None:
        value = {exchange.state_key: values.state(exchange.sequence, exchange.state_key)}
        place = Place(exchange.sequence, Holder.STATE)
    else:
        value, place = values.input(exchange), Place(exchange.sequence, Holder.INPUT)
    found, latest = longest_list_in(value), list[Message]()
    for message in found.backwards() if found else ():
        if message.role == ASSISTANT or len(latest) == _LATEST_SEARCHED:
            break
        latest.append(message)
    return (_Said(one, place) for one in reversed(latest))


def _after_last_reply(messages: Sequence[Message]) -> int:
    replies = (at + 1 for at in reversed(range(len(messages))) if messages[at].role == ASSISTANT)
    return next(replies, 0)


def _repeats(replied: Sequence[Message], given: Sequence[Message]) -> bool:
    """Whether a call returned the messages that it was given, with any of its own after them."""
    return len(replied) >= len(given) and all(
        (replied[at].role, replied[at].text) == (given[at].role, given[at].text)
        for at in (0, len(given) - 1)
    )


def _are_same(one: Part, other: Part) -> bool:
    return (one.kind, one.call_id) == (other.kind, other.call_id) and _says(other.value, one.value)


def _says(quoted: Json, value: Json) -> bool:
    if quoted == value:
        return True
    try:
        return isinstance(quoted, str) and decode(quoted) == value
    except (ValueError, RecursionError):
        return False


def _from_tool(name: str | None, piece: Piece, unclaimed: list[tuple[Result, Json]]) -> Piece:
    def path_in(output: Json) -> Path | None:
        if _says(piece.part.value, output):
            return ()
        parts = (part for one in messages_in(output) for part in one.parts)
        return next((part.path for part in parts if _are_same(part, piece.part)), None)

    found = [(one, path) for one in unclaimed if (path := path_in(one[1])) is not None]
    named = [one for one in found if one[0][0].name.rpartition(".")[2] == name]
    if not named and len(found) != 1:
        return piece
    chosen, path = (named or found)[0]
    if not path:  # with a path, it may have returned other tools' results too
        unclaimed.remove(chosen)
    return replace(piece, place=Place(chosen[0].end, Holder.OUTPUT, path), call=chosen[0].start)
