"""The use cases that read a user's memory, and their results, which outlast the lock on it."""

import asyncio
from datetime import datetime
from itertools import islice
from typing import NamedTuple, Self

from branchline.application.access.caller import Caller, Scope
from branchline.application.memory.context import MemoryContext
from branchline.application.memory.ports import Match
from branchline.application.storage.paging import Page, numbered_page, page_size
from branchline.domain.errors import BadInput
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import checked_text
from branchline.domain.memory.entities import Description, Entity, description_of
from branchline.domain.memory.facts import EntityEnriched, Introspected, Preferences
from branchline.domain.memory.user_memory import CAROUSEL_SIZE, UserMemory

_MOST_LISTED = 100
_USUAL_MATCHES = 10


class Relationship(NamedTuple):
    from_id: str
    from_name: str
    relation: str
    to_id: str
    to_name: str


class EntityView(NamedTuple):
    id: str
    name: str
    type: str | None
    description: str | None
    aliases: list[str]
    is_users: bool
    merged_ids: list[str]
    mention_count: int
    source_ids: list[str]
    relationships: list[Relationship]
    enrichment: EntityEnriched | None
    relevance: float
    created_at: datetime

    @classmethod
    def of(
        cls, entity: Entity, relevance: float | None = None, known: Description | None = None
    ) -> Self:
        known = known or description_of(entity, None, _MOST_LISTED)
        return cls(
            entity.id,
            entity.name,
            known.type,
            known.description,
            [name for name in entity.names.values() if name != entity.name],
            entity.is_users,
            list(entity.merged_ids),
            len(entity.sources),
            list(islice(reversed(entity.sources), _MOST_LISTED)),
            [
                Relationship(source.id, source.name, relation, target.id, target.name)
                for source, relation, target in known.edges
            ],
            known.enrichment,
            entity.weight if relevance is None else relevance,
            entity.created_at,
        )


class IntrospectionView(NamedTuple):
    fact: Introspected
    position: int


class Overview(NamedTuple):
    preferences: Preferences
    compressions: int
    carousel: list[IntrospectionView]

    @classmethod
    def of(cls, memory: UserMemory) -> Self:
        return cls(
            memory.preferences,
            memory.compressions,
            introspection_views(memory, 0, CAROUSEL_SIZE),
        )


def introspection_views(memory: UserMemory, start: int, stop: int) -> list[IntrospectionView]:
    """By age, where 0 is the newest."""
    count = len(memory.introspections)
    indexes = range(count - 1 - start, max(count - 1 - stop, -1), -1)
    return [
        IntrospectionView(memory.introspections[index], index % CAROUSEL_SIZE) for index in indexes
    ]


class MemoryQueries:
    def __init__(self, context: MemoryContext) -> None:
        self._context = context
        self._user_memories = context.user_memories

    def overview(self, caller: Caller) -> Overview:
        with self._user_memories.open(caller.user_id) as memory:
            return Overview.of(memory)

    def archive(
        self, caller: Caller, first: int | None, after: str | None
    ) -> Page[IntrospectionView]:
        """Oldest first."""

        def load(start: int, stop: int) -> tuple[list[IntrospectionView], int]:
            with self._user_memories.open(caller.user_id) as memory:
                count = len(memory.introspections)
                found = introspection_views(memory, max(count - stop, CAROUSEL_SIZE), count - start)
                return found[::-1], max(count - CAROUSEL_SIZE, 0)

        return numbered_page("archive", first, after, load)

    def entity(self, caller: Caller, entity_id: str) -> EntityView | None:
        entity_id = parse_id(IdKind.ENTITY, entity_id, "id")
        with self._user_memories.open(caller.user_id) as memory:
            return (
                EntityView.of(memory.entities[entity_id]) if entity_id in memory.entities else None
            )

    def entities(
        self, caller: Caller, search: str | None, first: int | None, after: str | None
    ) -> Page[EntityView]:
        part = (checked_text(search, "search") or "").casefold()

        def load(start: int, stop: int) -> tuple[list[EntityView], int]:
            with self._user_memories.open(caller.user_id) as memory:
                found = sorted(_named_like(memory, part), key=lambda one: -one.weight)
                return [*map(EntityView.of, found[start:stop])], len(found)

        return numbered_page("entities", first, after, load)

    async def search(
        self,
        caller: Caller,
        query: str,
        limit: int | None,
        threshold: float | None,
        conversation_id: str | None,
    ) -> list[Match]:
        caller.require(Scope.READ)
        limit = page_size(_USUAL_MATCHES if limit is None else limit, "limit")
        if threshold is not None and not 0 <= threshold <= 1:
            raise BadInput("Expected a similarity from 0 to 1.", field="threshold")

        if conversation_id is not None:
            header = self._context.repository.header
            conversation_id = (await asyncio.to_thread(header, caller, conversation_id)).id
        if not (limit and (checked_text(query, "query") or "").strip()):
            return []
        matches = await self._context.search(caller.user_id, query, limit, conversation_id)
        return [match for match in matches if match.similarity >= (threshold or 0)]


def _named_like(memory: UserMemory, part: str) -> list[Entity]:
    everything = memory.entities.all.values()
    return [
        one for one in everything if any(part in name.casefold() for name in one.names.values())
    ]
