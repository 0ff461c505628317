"""Entities and introspections as values that outlast the lock on their mind."""

from datetime import datetime
from itertools import islice
from typing import NamedTuple, Self

from branchline.domain.conversations.memory.entities import Entity
from branchline.domain.conversations.memory.facts import EntityEnriched, Introspected, Preferences
from branchline.domain.conversations.memory.mind import CAROUSEL_SIZE, Mind
from branchline.domain.conversations.memory.portraits import Portrait, portrait_of

_MOST_LISTED = 100


class Relationship(NamedTuple):
    from_id: str
    from_name: str
    relation: str
    to_id: str
    to_name: str


class Profile(NamedTuple):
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
        cls, entity: Entity, relevance: float | None = None, portrait: Portrait | None = None
    ) -> Self:
        portrait = portrait or portrait_of(entity, None, _MOST_LISTED)
        return cls(
            entity.id,
            entity.name,
            portrait.type,
            portrait.description,
            [name for name in entity.names.values() if name != entity.name],
            entity.is_users,
            list(entity.merged_ids),
            len(entity.sources),
            list(islice(reversed(entity.sources), _MOST_LISTED)),
            [
                Relationship(source.id, source.name, relation, target.id, target.name)
                for source, relation, target in portrait.edges
            ],
            portrait.enrichment,
            entity.weight if relevance is None else relevance,
            entity.created_at,
        )


class Reflection(NamedTuple):
    fact: Introspected
    position: int


class Overview(NamedTuple):
    preferences: Preferences
    compressions: int
    carousel: list[Reflection]

    @classmethod
    def of(cls, mind: Mind) -> Self:
        return cls(mind.preferences, mind.compressions, reflections(mind, 0, CAROUSEL_SIZE))


def reflections(mind: Mind, start: int, stop: int) -> list[Reflection]:
    """By age, where 0 is the newest."""
    count = len(mind.introspections)
    indexes = range(count - 1 - start, max(count - 1 - stop, -1), -1)
    return [Reflection(mind.introspections[index], index % CAROUSEL_SIZE) for index in indexes]
