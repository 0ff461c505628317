"""The commonest operations on memory. The rest are there through `graphql`."""

from collections.abc import AsyncGenerator, Sequence

from branchline.client.operations.base import Operations
from branchline.client.operations.references import ConversationRef, id_of, optional_id_of
from branchline.client.values import Entity, EpisodeMatch, Operation


class MemoryOperations(Operations):
    async def search_episodes(
        self,
        query: str,
        *,
        limit: int | None = None,
        threshold: float | None = None,
        conversation: ConversationRef | None = None,
    ) -> list[EpisodeMatch]:
        return await self._query(
            "searchEpisodes(query: String!, limit: Int, threshold: Float, conversationId: ID)",
            list[EpisodeMatch],
            query=query,
            limit=limit,
            threshold=threshold,
            conversation_id=optional_id_of(conversation),
        )

    async def create_entity(
        self,
        name: str,
        description: str | None = None,
        *,
        type: str | None = None,
        aliases: Sequence[str] = (),
        conversation: ConversationRef | None = None,
    ) -> Entity:
        """It absorbs those that have any of its names. It is made active in `conversation`."""
        return await self._mutate(
            "createEntity",
            Entity,
            name=name,
            description=description,
            type=type,
            aliases=list(aliases),
            conversation_id=optional_id_of(conversation),
        )

    async def delete_entity(
        self, entity: Entity | str, *, idempotency_key: str | None = None
    ) -> str:
        """Delete it for good, with its relationships, and return its id."""
        own = id_of(entity)
        return await self._mutate(
            "deleteEntity(input: IdInput!)", str, id=own, idempotency_key=idempotency_key
        )

    async def unrelate_entities(
        self,
        source: Entity | str,
        relation: str,
        target: Entity | str,
        *,
        idempotency_key: str | None = None,
    ) -> Entity:
        """Remove a relationship, and return the first entity."""
        return await self._mutate(
            "unrelateEntities",
            Entity,
            from_id=id_of(source),
            relation=relation,
            to_id=id_of(target),
            idempotency_key=idempotency_key,
        )

    def entities(self) -> AsyncGenerator[Entity]:
        """The most relevant first."""
        return self._each("entities(after: String)", Entity)

    async def set_memory_tool(self, tool_id: str | None) -> None:
        """The model that extracts entities, summarises and introspects, or None for no model."""
        query = "mutation($id: ID) { configureMemory(input: {toolId: $id}) { toolId } }"
        await self.graphql(query, id=tool_id)

    async def compress(self, conversation: ConversationRef) -> Operation:
        """Summarise the oldest window of the active path, in the background."""
        own = id_of(conversation)
        return await self._mutate("compressConversation", Operation, conversation_id=own)
