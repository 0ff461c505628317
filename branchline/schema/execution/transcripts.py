"""A run's messages, cut to a size that a page can take."""

from enum import Enum
from typing import Annotated, Self

import strawberry
from strawberry import argument, field
from strawberry.scalars import JSON

from branchline.application.execution.transcripts import Heading, Window
from branchline.domain.calls.excerpts import excerpt
from branchline.domain.calls.messages import pointer
from branchline.domain.calls.transcripts import Entry, Piece
from branchline.domain.errors import BadInput
from branchline.schema.execution.edit_points import Holder
from branchline.schema.execution.enums import ModuleStatus
from branchline.schema.execution.runs import ARMS
from branchline.schema.fields import resolver, value

MAX_CHARACTERS = 200_000
_CHARACTERS_A_PART, _LONGEST_NAME = 200, 120
_LEAST_PARTS = 100

Characters = Annotated[
    int, argument(description="About how much text to give of the message: at most 200,000.")
]


@strawberry.enum(description="What a part of a message is.")
class MessagePartKind(Enum):
    TEXT = value("TEXT", "Words, which may be Markdown.")
    REASONING = value("REASONING", "A model's thinking. It is empty if the provider hides it.")
    TOOL_CALL = value("TOOL_CALL", "A request to use a tool. Its text is the arguments.")
    TOOL_RESULT = value("TOOL_RESULT", "What a tool gave back.")
    ATTACHMENT = value("ATTACHMENT", "An image or a file. Its text is its name, address or type.")
    DATA = value("DATA", "Anything else, as JSON. So is a malformed message.")


@strawberry.type(description="Where a part of a message is stored.")
class MessagePlace:
    sequence: int = field(description="The event's.")
    holder: Holder = field(description="Which of its values.")
    pointer: str = field(description="A JSON pointer into that value.")


@strawberry.type(description="A part of a message.")
class MessagePart:
    kind: MessagePartKind = field(description="What it is.")
    text: str = field(description="Its text, or its value as JSON. It may be cut short.")
    omitted_characters: int = field(description="How many were cut from the end of `text`.")
    name: str | None = field(description="The tool's, or the type of an unknown block.")
    is_error: bool = field(description="Whether it is marked as a tool's failure.")
    is_new: bool = field(description="Whether the transcript's call was the first to have it.")
    call: int | None = field(description="The sequence of the call that made it, if known.")
    place: MessagePlace | None = field(description="Null for what a tool's template made.")
    result: "MessagePart | None" = field(description="What a TOOL_CALL gave back, once known.")


@strawberry.type(description="A message, with the results of the tools that it calls.")
class TranscriptMessage:
    entry: strawberry.Private[Entry]
    index: int = field(description="Its offset in the transcript.")
    role: str = field(
        description="system, user, assistant, tool, or a role of your own. `unknown` is a "
        "malformed message, and `result` a call's result that is no message."
    )
    name: str | None = field(description="The speaker's.")
    is_new: bool = field(description="Whether the transcript's call was the first to have it.")
    call: int | None = field(description="The sequence of the call that wrote it, if known.")
    part_count: int = field(description="How many parts it has.")

    @classmethod
    def of(cls, entry: Entry, index: int) -> Self:
        return cls(
            entry=entry,
            index=index,
            role=entry.role[:_LONGEST_NAME],
            name=entry.name and entry.name[:_LONGEST_NAME],
            is_new=entry.is_new,
            call=entry.writer.sequence if entry.writer else None,
            part_count=len(entry.pieces),
        )

    @resolver("Its parts: at most 100, or one for each 200 `characters` if that is more.")
    def parts(self, characters: Characters = 12_000) -> list[MessagePart]:
        pieces = self.entry.pieces[: max(_checked(characters) // _CHARACTERS_A_PART, _LEAST_PARTS)]
        share = characters // max(1, sum(1 + bool(one.result) for one in pieces))
        return [_part(one, max(share, _CHARACTERS_A_PART)) for one in pieces]

    @resolver("As it is stored, then the messages with its tools' results. Long ones are cut.")
    def stored(self, characters: Characters = 12_000) -> JSON:
        return JSON(excerpt(self.entry.stored, _checked(characters)))


@strawberry.type(description="Some messages of a conversation, as one call saw and extended it.")
class Transcript:
    number: int = field(description="Which of the branch's `transcripts` it is, from 1.")
    call: int = field(description="The call's first event. 0 for the run's own input and result.")
    name: str = field(description="The call's module, or else the key of the state.")
    is_of_call: bool = field(description="False if no call was asked for, or it has no messages.")
    status: ModuleStatus = field(description="That of the call's latest attempt.")
    request_id: str | None = field(description="That attempt's, by which `watch` gives its text.")
    error: JSON | None = field(description="That attempt's failure, cut short if it is long.")
    total_count: int = field(description="How many messages there are.")
    first_new: int = field(description="The offset of the first new one, or else `totalCount`.")
    messages: list[TranscriptMessage] = field(description="Those that were asked for.")

    @classmethod
    def of(cls, window: Window) -> Self:
        numbered = enumerate(window.entries, window.offset)
        return cls(
            number=window.exchange.number,
            call=window.exchange.sequence,
            name=window.exchange.name[:_LONGEST_NAME],
            is_of_call=window.is_of_call,
            status=ModuleStatus(window.attempt.status),
            request_id=window.attempt.request_id,
            error=excerpt(window.error, 4000),
            total_count=window.total,
            first_new=window.first_new,
            messages=[TranscriptMessage.of(entry, index) for index, entry in numbered],
        )


@strawberry.type(description="One of a branch's conversations.")
class TranscriptHeading:
    number: int = field(description="From 1.")
    name: str = field(description="The module of its latest call.")
    tokens: list[int] = field(description=ARMS)
    opening: str = field(description="The start of what the user first said, if that is known.")
    call: int = field(description="The sequence of its latest call.")
    call_count: int = field(description="How many calls it has had.")

    @classmethod
    def of(cls, heading: Heading) -> Self:
        first, last, count = heading
        return cls(
            number=last.number,
            name=last.name[:_LONGEST_NAME],
            tokens=list(last.tokens),
            opening=first.opening or last.opening,
            call=last.sequence,
            call_count=count,
        )


def _part(piece: Piece, characters: int) -> MessagePart:
    part, place, text = piece.part, piece.place, piece.part.text
    return MessagePart(
        kind=MessagePartKind(part.kind),
        text=text[:characters],
        omitted_characters=max(0, len(text) - characters),
        name=part.name and part.name[:_LONGEST_NAME],
        is_error=part.is_error,
        is_new=piece.is_new,
        call=piece.call,
        place=MessagePlace(
            sequence=place.sequence, holder=Holder(place.holder), pointer=pointer(place.path)
        )
        if place
        else None,
        result=_part(piece.result, characters) if piece.result else None,
    )


def _checked(characters: int) -> int:
    if not 0 < characters <= MAX_CHARACTERS:
        raise BadInput(f"Expected from 1 to {MAX_CHARACTERS:,} characters.", field="characters")
    return characters
