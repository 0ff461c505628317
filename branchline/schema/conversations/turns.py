"""Turns and their alternatives."""

from datetime import datetime
from enum import Enum
from typing import Self

import strawberry
from strawberry import ID, field
from strawberry.scalars import JSON

from branchline.application.access.caller import Scope
from branchline.application.conversations.repository import AlternativeView, TurnView
from branchline.schema.context import Info
from branchline.schema.fields import optional_id, resolver, value
from branchline.schema.history.tree import Workflow


@strawberry.enum(description="Whose turn it is.")
class Speaker(Enum):
    USER = value("USER", "A person's.")
    AGENT = value("AGENT", "An agent's, generated or recorded.")


@strawberry.enum(description="Whether an alternative answers what is now selected before it.")
class CacheStatus(Enum):
    VALID = value("VALID", "It does. A user's always is.")
    STALE = value("STALE", "An alternative on its chain of parents is not active.")
    GENERATING = value("GENERATING", "Its workflow has not ended.")
    FAILED = value(
        "FAILED",
        "Its workflow failed, was cancelled or gave only tool calls. It can be regenerated.",
    )


@strawberry.type(description="One way that a turn went.")
class Alternative:
    view: strawberry.Private[AlternativeView]
    id: ID = field(description="`alt_` and a UUIDv7.")
    conversation_id: ID = field(description="Its conversation.")
    turn_id: ID = field(description="Its turn.")
    speaker: Speaker = field(description="That of its turn.")
    error: JSON | None = field(description="Why it is FAILED.")
    is_active: bool = field(description="Whether it is the selected one of its turn.")
    cache_status: CacheStatus = field(description="Worked out as it is read.")
    parent_alternative_id: ID | None = field(description="What it follows. Null in the first turn.")
    process_id: ID | None = field(description="The definition that wrote it. It never changes.")
    workflow_id: ID | None = field(description="The id of `workflow`.")
    episode_id: ID | None = field(description="Null until its episode has been stored.")
    original_id: ID | None = field(description="In a fork, the alternative that it is a copy of.")
    created_at: datetime = field(description="When it was added.")

    @classmethod
    def of(cls, view: AlternativeView) -> Self:
        run = view.generation
        return cls(
            view=view,
            id=ID(view.id),
            conversation_id=ID(view.conversation_id),
            turn_id=ID(view.turn_id),
            speaker=Speaker(view.speaker),
            error=view.error,
            is_active=view.is_active,
            cache_status=CacheStatus(view.status),
            parent_alternative_id=optional_id(view.parent_id),
            process_id=ID(run.process_id) if run else None,
            workflow_id=ID(run.workflow_id) if run else None,
            episode_id=optional_id(view.episode_id),
            original_id=optional_id(view.original_id),
            created_at=view.created_at,
        )

    @resolver("Its text. Null while it is GENERATING, and if it is FAILED.")
    def content(self, info: Info) -> str | None:
        if self.view.generation:
            info.context.caller.require(Scope.READ)
        return self.view.content

    @resolver("The run that wrote it. Its `input` is what the agent saw.")
    async def workflow(self, info: Info) -> Workflow | None:
        found = await info.context.workflows.load(self.workflow_id) if self.workflow_id else None
        return Workflow.of(found) if found else None


@strawberry.type(description="One place in a conversation, and the ways that it went.")
class Turn:
    id: ID = field(description="`turn_` and a UUIDv7.")
    speaker: Speaker = field(description="Whose it is.")
    parent_turn_id: ID | None = field(description="The turn before it. Null on the first.")
    is_reference: bool = field(description="A read-only copy of the turn that a fork began from.")
    alternatives: list[Alternative] = field(description="Oldest first. Exactly one is active.")
    sibling_alternative_ids: list[ID] = field(
        description="The active alternative of each other turn that follows the same turn."
    )

    @classmethod
    def of(cls, view: TurnView) -> Self:
        return cls(
            id=ID(view.id),
            speaker=Speaker(view.speaker),
            parent_turn_id=optional_id(view.parent_id),
            is_reference=view.is_reference,
            alternatives=[*map(Alternative.of, view.alternatives)],
            sibling_alternative_ids=[*map(ID, view.sibling_alternative_ids)],
        )


@strawberry.type(description="More of an alternative's text.")
class TextChunk:
    text: str = field(description="Add it to what came before.")
    restart: bool = field(description="If so, first drop what came before: the text began again.")
    cache_status: CacheStatus = field(description="GENERATING on every chunk but the last.")
