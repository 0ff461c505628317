"""The results of a reply's tools, while no later call has quoted them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from branchline.domain.calls.edit_points import Holder
from branchline.domain.calls.exchanges import Result
from branchline.domain.calls.message_parts import Part, PartKind
from branchline.domain.calls.messages import messages_in
from branchline.domain.calls.timeline.briefs import Given, arguments_in_brief
from branchline.domain.calls.transcripts import Entry, Piece, Place
from branchline.domain.json_values import Json


class Returned(NamedTuple):
    result: Result
    given: Given | None
    output: Json


def is_awaited(piece: Piece) -> bool:
    return piece.part.kind is PartKind.TOOL_CALL and piece.result is None


def with_results(entry: Entry, returned: Sequence[Returned], *, is_alone: bool) -> Entry:
    """A result is known by the call's id, or else by the tool's name and arguments.

    The name will do where the run has no other conversation, whose tool it could be.
    """
    pieces, unclaimed = list(entry.pieces), sorted(returned, key=lambda one: one.result.start)
    for one in [*unclaimed]:
        parts = (part for message in messages_in(one.output) for part in message.parts)
        for part in (part for part in parts if part.kind is PartKind.TOOL_RESULT and part.call_id):
            for at, piece in enumerate(pieces):
                if is_awaited(piece) and piece.part.call_id == part.call_id:
                    pieces[at] = _answered(piece, part, one.result)
                    unclaimed = [other for other in unclaimed if other is not one]
    for by_name in (False, True) if is_alone else (False,):
        for at, piece in enumerate(pieces):
            fitting = (one for one in unclaimed if _is_of(one, piece.part, by_name=by_name))
            if is_awaited(piece) and (found := next(fitting, None)):
                part = piece.part._replace(kind=PartKind.TOOL_RESULT, path=(), value=found.output)
                pieces[at] = _answered(piece, part, found.result)
                unclaimed.remove(found)
    return replace(entry, pieces=pieces)


def _is_of(one: Returned, call: Part, *, by_name: bool) -> bool:
    name = (one.given and one.given.tool) or one.result.name.rpartition(".")[2]
    if name != call.name:
        return False
    return by_name or bool(one.given and one.given.arguments == arguments_in_brief(call.value))


def _answered(call: Piece, part: Part, result: Result) -> Piece:
    place = Place(result.end, Holder.OUTPUT, part.path)
    return replace(call, result=Piece(part, place, False, result.start))
