"""The commonest operations on memory. The rest are there through `graphql`."""

from collections.abc import Iterator, Sequence

from msgspec import convert

from branchline.client.interface.conversations import ConversationRef, conversation_id_of
from branchline.client.interface.graphql import GraphQLOperations, nodes, page_of, selection
from branchline.client.values import Entity, EpisodeMatch, Operation


class MemoryOperations(GraphQLOperations):
    def search_episodes(
        self,
        query: str,
        *,
        limit: int | None = None,
        threshold: float | None = None,
        conversation: ConversationRef | None = None,
    ) -> list[EpisodeMatch]:
        text = f"""query($query: String!, $limit: Int, $threshold: Float, $id: ID) {{
            searchEpisodes(query: $query, limit: $limit, threshold: $threshold, conversationId: $id)
            {selection(EpisodeMatch)}
        }}"""
        within = None if conversation is None else conversation_id_of(conversation)
        found = self.graphql(text, query=query, limit=limit, threshold=threshold, id=within)
        return convert(found["searchEpisodes"], list[EpisodeMatch])

    def create_entity(
        self,
        name: str,
        description: str | None = None,
        *,
        type: str | None = None,
        aliases: Sequence[str] = (),
        conversation: ConversationRef | None = None,
    ) -> Entity:
        """It absorbs those that have any of its names. It is made active in `conversation`."""
        within = None if conversation is None else conversation_id_of(conversation)
        fields = {"name": name, "description": description, "type": type, "aliases": list(aliases)}
        return convert(
            self._mutate("createEntity", selection(Entity), **fields, conversationId=within), Entity
        )

    def entities(self) -> Iterator[Entity]:
        """The most relevant first."""
        query = f"query($after: String) {{ entities(after: $after) {page_of(Entity)} }}"
        return nodes(Entity, lambda after: self.graphql(query, after=after)["entities"])

    def set_memory_tool(self, tool_id: str | None) -> None:
        """The model that extracts entities, summarises and introspects, or None for no model."""
        query = "mutation($id: ID) { configureMemory(input: {toolId: $id}) { toolId } }"
        self.graphql(query, id=tool_id)

    def compress(self, conversation: ConversationRef) -> Operation:
        """Summarise the oldest window of the active path, in the background."""
        own = conversation_id_of(conversation)
        found = self._mutate("compressConversation", selection(Operation), conversationId=own)
        return convert(found, Operation)
