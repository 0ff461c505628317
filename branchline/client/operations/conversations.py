"""The client's operations on conversations."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from typing import Any

from branchline.application.functions.declarations import workflow_of
from branchline.client.operations.base import TextSoFar
from branchline.client.operations.history import HistoryOperations
from branchline.client.operations.references import (
    ConversationRef,
    DefinitionRef,
    id_of,
    optional_id_of,
)
from branchline.client.values import Alternative, Conversation, TextChunk, Turn, WorkingMemory
from branchline.domain.conversations.facts import CacheStatus, Speaker
from branchline.domain.errors import BadInput, NotFound


class ConversationOperations(HistoryOperations):
    async def start_conversation(
        self, title: str | None = None, *, idempotency_key: str | None = None
    ) -> Conversation:
        return await self._mutate(
            "startConversation", Conversation, title=title, idempotency_key=idempotency_key
        )

    async def add_turn(
        self,
        conversation: ConversationRef,
        speaker: Speaker | str,
        content: str | None = None,
        *,
        definition: DefinitionRef | Callable[..., Any] | None = None,
        parent: Alternative | None = None,
        regenerate_stale_parent: bool = False,
        idempotency_key: str | None = None,
    ) -> Alternative:
        """Record `content`, or have a definition write it. That returns at once: see `stream`."""
        return await self._mutate(
            "addTurn",
            Alternative,
            conversation_id=id_of(conversation),
            speaker=speaker,
            content=content,
            process_id=await self._agent_id(definition),
            parent_alternative_id=_whole(parent).id if parent else None,
            regenerate_stale_parent=regenerate_stale_parent,
            idempotency_key=idempotency_key,
        )

    async def add_alternative(
        self,
        beside: Alternative,
        content: str | None = None,
        *,
        definition: DefinitionRef | Callable[..., Any] | None = None,
        parent: Alternative | None = None,
        idempotency_key: str | None = None,
    ) -> Alternative:
        """Another way for the turn of `beside` to go."""
        return await self._mutate(
            "addAlternative",
            Alternative,
            conversation_id=_whole(beside).conversation_id,
            turn_id=beside.turn_id,
            content=content,
            process_id=await self._agent_id(definition),
            parent_alternative_id=_whole(parent).id if parent else None,
            idempotency_key=idempotency_key,
        )

    async def regenerate(
        self, alternative: Alternative, *, idempotency_key: str | None = None
    ) -> Alternative:
        return await self._mutate(
            "regenerate", Alternative, **_naming(alternative), idempotency_key=idempotency_key
        )

    async def select_alternative(
        self, alternative: Alternative, *, follow: bool = False, idempotency_key: str | None = None
    ) -> Conversation:
        """With `follow`, the path goes on to what was last shown after it."""
        return await self._mutate(
            "selectAlternative",
            Conversation,
            **_naming(alternative),
            follow=follow,
            idempotency_key=idempotency_key,
        )

    async def fork_conversation(
        self,
        at: Alternative,
        title: str | None = None,
        *,
        keep_path: bool = False,
        copy_active_entities: bool = False,
        idempotency_key: str | None = None,
    ) -> Conversation:
        """Fork at the turn of `at`, as that turn is now selected."""
        return await self._mutate(
            "forkConversation",
            Conversation,
            conversation_id=_whole(at).conversation_id,
            turn_id=at.turn_id,
            title=title,
            keep_path=keep_path,
            copy_active_entities=copy_active_entities,
            idempotency_key=idempotency_key,
        )

    async def delete_conversation(
        self,
        conversation: ConversationRef,
        *,
        cascade: bool = False,
        idempotency_key: str | None = None,
    ) -> str:
        """Delete it for good, and return its id. Forks of it raise Conflict unless `cascade`."""
        fields = {"id": id_of(conversation), "cascade": cascade, "idempotency_key": idempotency_key}
        return await self._mutate("deleteConversation(input: DeleteInput!)", str, **fields)

    async def conversation(self, conversation: ConversationRef) -> Conversation:
        return await self._query("conversation(id: ID!)", Conversation, id=id_of(conversation))

    def conversations(self) -> AsyncGenerator[Conversation]:
        """The last changed first."""
        return self._each("conversations(after: String)", Conversation)

    def forks(self, conversation: ConversationRef) -> AsyncGenerator[Conversation]:
        """Oldest first."""
        path = "conversation(id: ID!).forks(after: String)"
        return self._each(path, Conversation, id=id_of(conversation))

    def turns(self, conversation: ConversationRef) -> AsyncGenerator[Turn]:
        """The whole tree, oldest first."""
        return self._each(
            "conversation(id: ID!).turns(after: String)", Turn, id=id_of(conversation)
        )

    async def active_path(self, conversation: ConversationRef) -> list[Alternative]:
        path = "conversation(id: ID!).activePath"
        return await self._query(path, list[Alternative], id=id_of(conversation))

    async def working_memory(self, conversation: ConversationRef) -> WorkingMemory:
        path = "conversation(id: ID!).workingMemory"
        return await self._query(path, WorkingMemory, id=id_of(conversation))

    async def alternative(
        self, alternative: Alternative | str, conversation: ConversationRef | None = None
    ) -> Alternative:
        """As it is now. An id needs its `conversation`."""
        own, within = id_of(alternative), id_of(conversation or _whole(alternative).conversation_id)
        path = "conversation(id: ID!).alternative(id: ID!)"
        if (found := await self._find(path, Alternative, id=within, alternative_id=own)) is None:
            raise NotFound(f"The conversation has no alternative {own}.", field="id")
        return found

    async def stream(self, alternative: Alternative) -> AsyncGenerator[TextChunk]:
        """Its text as it is written. This ends when the generation does."""
        path, seen = "alternativeText(conversationId: ID!, alternativeId: ID!)", TextSoFar()
        async with aclosing(self._follow(path, TextChunk, _naming(alternative), seen)) as chunks:
            async for chunk in chunks:
                text, restart = seen.take(alternative.id, chunk.text, chunk.restart)
                is_last = chunk.cache_status is not CacheStatus.GENERATING
                if text or restart or is_last:
                    yield TextChunk(text, restart, chunk.cache_status)
                if is_last:
                    return

    async def _agent_id(self, agent: DefinitionRef | Callable[..., Any] | None) -> str | None:
        if callable(agent):
            agent = await self._definition_of(workflow_of(agent, "definition"))
        return optional_id_of(agent)


def _naming(alternative: Alternative) -> dict[str, str]:
    return {
        "conversation_id": _whole(alternative).conversation_id,
        "alternative_id": alternative.id,
    }


def _whole(alternative: object) -> Alternative:
    if not isinstance(alternative, Alternative):
        raise BadInput(
            f"Expected an Alternative, got a {type(alternative).__name__}. "
            "alternative(id, conversation) gets one from its id."
        )
    return alternative
