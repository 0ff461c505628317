"""Where a value that a run shows can be edited."""

from enum import Enum
from typing import Self, cast

import strawberry
from strawberry import field
from strawberry.scalars import JSON

from branchline.domain.calls import edit_points
from branchline.domain.calls.messages import pointer as pointer_to
from branchline.schema.fields import value
from branchline.schema.history.events import Event


@strawberry.enum(description="What holds a value, at one event.")
class Holder(Enum):
    INPUT = value("INPUT", "The input of the event's call. At sequence 0, that of the run.")
    OUTPUT = value("OUTPUT", "The result of the event's call.")
    STATE = value("STATE", "The state after the event.")


@strawberry.enum(description="How a value came into a run.")
class EditKind(Enum):
    INPUT = value("INPUT", "As its input.")
    RESULT = value("RESULT", "As the result of a call or a node.")
    ANSWER = value("ANSWER", "As the answer to a question.")
    MESSAGE = value("MESSAGE", "As a message that was sent to it.")
    STATE = value("STATE", "As a write to the state.")


@strawberry.type(description="Where a value came into a run, and the fork that gives it another.")
class EditPoint:
    kind: EditKind = field(description="How it came.")
    event: Event | None = field(description="The event that brought it. Null for the input.")
    value: JSON | None = field(description="All that came then.")
    pointer: str = field(description="The JSON pointer of the part asked about, within `value`.")
    quoted: bool = field(description="Whether the code made that part from it, rather than a copy.")
    schema: JSON | None = field(description="The JSON Schema of `value`, if one is known.")
    at_sequence: int = field(description="Where to fork.")
    inject: JSON | None = field(
        description="The EventInput to inject. Null if the new value is the fork's `input`."
    )
    slot: str = field(description="The JSON pointer at which the new value goes in `inject`.")
    obstacle: str | None = field(description="Why no fork can change it, and what to do instead.")

    @classmethod
    def of(cls, point: edit_points.EditPoint) -> Self:
        draft = None if point.obstacle else point.inject
        inject = draft and {
            "type": draft.type.value,
            "stepId": draft.step_id,
            "moduleName": draft.module_name,
            "data": draft.data,
        }
        return cls(
            kind=EditKind(point.kind),
            event=Event.of(point.event) if point.event else None,
            value=point.value,
            pointer=pointer_to(point.path),
            quoted=point.is_quoted,
            schema=point.schema,
            at_sequence=point.at_sequence,
            inject=cast(JSON | None, inject),
            slot=pointer_to(("data", *point.slot)),
            obstacle=point.obstacle,
        )
