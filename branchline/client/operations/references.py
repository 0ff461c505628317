"""The ways of naming a thing to the client."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from enum import Enum
from typing import Any, TypeAlias, TypeVar

from pydantic import BaseModel

from branchline.application.functions.values import as_json
from branchline.client.new_events import CallEvent, NewEvent
from branchline.client.values import (
    Alternative,
    Branch,
    Conversation,
    Definition,
    Entity,
    Interaction,
    Workflow,
)
from branchline.domain.calls.events import utc_time
from branchline.domain.errors import BadInput, quoted

E = TypeVar("E", bound=Enum)

BranchRef: TypeAlias = Branch | Workflow | str
WorkflowRef: TypeAlias = Workflow | str
DefinitionRef: TypeAlias = Definition | str
ConversationRef: TypeAlias = Conversation | str

_Named: TypeAlias = (
    Branch | Workflow | Definition | Interaction | Conversation | Alternative | Entity
)


def id_of(thing: _Named | str) -> str:
    return thing.id if isinstance(thing, _Named) else thing


def optional_id_of(thing: _Named | str | None) -> str | None:
    return None if thing is None else id_of(thing)


def as_list(items: Iterable[object] | None) -> list[object] | None:
    """One name alone stands for a list of it."""
    return None if items is None else [items] if isinstance(items, str) else list(items)


def member_of(kind: type[E], name: object, field: str) -> E | None:
    try:
        return None if name is None else kind(name)
    except ValueError:
        choices = ", ".join(kind.__members__)
        raise BadInput(f"{quoted(name)} is not one of {choices}.", field=field) from None


def time_text(moment: object, field: str) -> str | None:
    if moment is None:
        return None
    if (known := utc_time(moment)) is None:
        raise BadInput(f"{quoted(moment)} is not a time.", field=field)
    return known.isoformat()


def new_events(events: Sequence[NewEvent], field: str) -> Sequence[NewEvent]:
    given = [events] if isinstance(events, NewEvent) else list(events)
    for index, event in enumerate(given):
        if not isinstance(event, NewEvent):
            raise BadInput(
                f"Expected a NewEvent, got a {type(event).__name__}. Make one with completed(), "
                "edited() or NewEvent(), and give record() each as an argument.",
                field=f"{field}[{index}]",
            )
    return given


def call_events(events: Sequence[CallEvent]) -> Sequence[CallEvent]:
    for index, event in enumerate(events):
        if not isinstance(event, CallEvent):
            raise BadInput(
                f"Expected a CallEvent, got a {type(event).__name__}. "
                "Give record_calls() each as an argument.",
                field=f"events[{index}]",
            )
    return list(map(_with_replies_as_json, events))


def _with_replies_as_json(event: CallEvent) -> CallEvent:
    """An SDK's reply, and its `usage`, are pydantic models."""
    given = {"output": event.output, "usage": event.usage}
    models: dict[str, Any] = {
        key: as_json(one) for key, one in given.items() if isinstance(one, BaseModel)
    }
    return replace(event, **models) if models else event
