"""The operations on conversations. Both clients send them as GraphQL."""

from collections.abc import Iterator
from typing import TypeAlias, TypeVar

from msgspec import Struct, convert

from branchline.client.interface.graphql import GraphQLOperations, nodes, page_of, selection
from branchline.client.interface.references import DefinitionRef, optional_id_of
from branchline.client.values import Alternative, Conversation, TextChunk, Turn, WorkingMemory
from branchline.domain.conversations.facts import Speaker
from branchline.domain.errors import BadInput, NotFound
from branchline.domain.json_values import Json

V = TypeVar("V", bound=Struct)

ConversationRef: TypeAlias = Conversation | str


class ConversationOperations(GraphQLOperations):
    def start_conversation(
        self, title: str | None = None, *, idempotency_key: str | None = None
    ) -> Conversation:
        return self._change("startConversation", Conversation, idempotency_key, title=title)

    def add_turn(
        self,
        conversation: ConversationRef,
        speaker: Speaker | str,
        content: str | None = None,
        *,
        definition: DefinitionRef | None = None,
        parent: Alternative | None = None,
        regenerate_stale_parent: bool = False,
        idempotency_key: str | None = None,
    ) -> Alternative:
        """Record `content`, or have a definition write it. That returns at once: see `stream`."""
        return self._change(
            "addTurn",
            Alternative,
            idempotency_key,
            conversationId=conversation_id_of(conversation),
            speaker=speaker,
            content=content,
            processId=optional_id_of(definition),
            parentAlternativeId=_whole(parent).id if parent else None,
            regenerateStaleParent=regenerate_stale_parent,
        )

    def add_alternative(
        self,
        beside: Alternative,
        content: str | None = None,
        *,
        definition: DefinitionRef | None = None,
        parent: Alternative | None = None,
        idempotency_key: str | None = None,
    ) -> Alternative:
        """Another way for the turn of `beside` to go."""
        return self._change(
            "addAlternative",
            Alternative,
            idempotency_key,
            conversationId=_whole(beside).conversation_id,
            turnId=beside.turn_id,
            content=content,
            processId=optional_id_of(definition),
            parentAlternativeId=_whole(parent).id if parent else None,
        )

    def regenerate(
        self, alternative: Alternative, *, idempotency_key: str | None = None
    ) -> Alternative:
        return self._change("regenerate", Alternative, idempotency_key, **_naming(alternative))

    def select_alternative(
        self, alternative: Alternative, *, follow: bool = False, idempotency_key: str | None = None
    ) -> Conversation:
        """With `follow`, the path goes on to what was last shown after it."""
        return self._change(
            "selectAlternative",
            Conversation,
            idempotency_key,
            **_naming(alternative),
            follow=follow,
        )

    def fork_conversation(
        self,
        at: Alternative,
        title: str | None = None,
        *,
        keep_path: bool = False,
        copy_active_entities: bool = False,
        idempotency_key: str | None = None,
    ) -> Conversation:
        """Fork at the turn of `at`, as that turn is now selected."""
        return self._change(
            "forkConversation",
            Conversation,
            idempotency_key,
            conversationId=_whole(at).conversation_id,
            turnId=at.turn_id,
            title=title,
            keepPath=keep_path,
            copyActiveEntities=copy_active_entities,
        )

    def conversation(self, conversation: ConversationRef) -> Conversation:
        return convert(self._read(conversation, selection(Conversation)), Conversation)

    def conversations(self) -> Iterator[Conversation]:
        """The last changed first."""
        query = f"query($after: String) {{ conversations(after: $after) {page_of(Conversation)} }}"
        return nodes(Conversation, lambda after: self.graphql(query, after=after)["conversations"])

    def forks(self, conversation: ConversationRef) -> Iterator[Conversation]:
        """Oldest first."""
        page = f"{{ forks(after: $after) {page_of(Conversation)} }}"
        return nodes(
            Conversation,
            lambda after: self._read(conversation, page, "$after: String", after=after)["forks"],
        )

    def turns(self, conversation: ConversationRef) -> Iterator[Turn]:
        """The whole tree, oldest first."""
        page = f"{{ turns(after: $after) {page_of(Turn)} }}"
        return nodes(
            Turn,
            lambda after: self._read(conversation, page, "$after: String", after=after)["turns"],
        )

    def active_path(self, conversation: ConversationRef) -> list[Alternative]:
        found = self._read(conversation, f"{{ activePath {selection(Alternative)} }}")
        return convert(found["activePath"], list[Alternative])

    def working_memory(self, conversation: ConversationRef) -> WorkingMemory:
        found = self._read(conversation, f"{{ workingMemory {selection(WorkingMemory)} }}")
        return convert(found["workingMemory"], WorkingMemory)

    def alternative(
        self, alternative: Alternative | str, conversation: ConversationRef | None = None
    ) -> Alternative:
        """As it is now. An id needs its `conversation`."""
        own = alternative if isinstance(alternative, str) else alternative.id
        asked = f"{{ alternative(id: $own) {selection(Alternative)} }}"
        within = conversation or _whole(alternative).conversation_id
        if (found := self._read(within, asked, "$own: ID!", own=own)["alternative"]) is None:
            raise NotFound(f"The conversation has no alternative {own}.", field="id")
        return convert(found, Alternative)

    def stream(self, alternative: Alternative) -> Iterator[TextChunk]:
        """Its text as it is written. This ends when the generation does."""
        query = f"""subscription($conversationId: ID!, $alternativeId: ID!) {{
            alternativeText(conversationId: $conversationId, alternativeId: $alternativeId)
            {selection(TextChunk)}
        }}"""
        for data in self._subscribe(query, _naming(alternative)):
            yield convert(data["alternativeText"], TextChunk)

    def _change(self, name: str, result: type[V], key: str | None, /, **fields: object) -> V:
        return convert(self._mutate(name, selection(result), **fields, idempotencyKey=key), result)

    def _read(
        self, conversation: ConversationRef, asked: str, declared: str = "", **variables: object
    ) -> Json:
        query = f"query($id: ID!, {declared}) {{ conversation(id: $id) {asked} }}"
        if (
            found := self.graphql(query, id=conversation_id_of(conversation), **variables)[
                "conversation"
            ]
        ) is None:
            raise NotFound(
                f"There is no conversation {conversation_id_of(conversation)}.", field="id"
            )
        return found


def conversation_id_of(conversation: ConversationRef) -> str:
    return conversation.id if isinstance(conversation, Conversation) else conversation


def _naming(alternative: Alternative) -> dict[str, Json]:
    return {"conversationId": _whole(alternative).conversation_id, "alternativeId": alternative.id}


def _whole(alternative: object) -> Alternative:
    if not isinstance(alternative, Alternative):
        raise BadInput(
            f"Expected an Alternative, got a {type(alternative).__name__}. "
            "alternative(id, conversation) gets one from its id."
        )
    return alternative
