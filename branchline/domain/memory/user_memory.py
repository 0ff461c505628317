"""The UserMemory aggregate: what is remembered for one user, across all their conversations."""

from collections import deque
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from branchline.domain.facts import Fact
from branchline.domain.memory.entities import Entities, Entity
from branchline.domain.memory.facts import (
    CompressionCounted,
    ConversationsForgotten,
    EntitiesMerged,
    EntitiesUnrelated,
    EntityDeleted,
    EntityEnriched,
    Introspected,
    Learned,
    Preferences,
    PreferencesSet,
    UserMemoryOpened,
)
from branchline.domain.memory.names import fingerprint, name_key

CAROUSEL_SIZE = 10
COMPRESSIONS_AN_INTROSPECTION = 5


class Due(NamedTuple):
    """When work fell due, and at what count. Every process that folds the stream agrees on it."""

    at: datetime
    reached: int


class UserMemory:
    def __init__(self, stream: str, era: int = 0) -> None:
        self.id = stream
        self.era = era
        """The version of the tombstone that it began after, if all of it has been erased before."""
        self.owner_id = ""
        self.version = era
        self.forgot_at = era
        """The version at which it last lost anything."""
        self.hidden: set[str] = set()
        """The conversations and introspections that are forgotten."""
        self.hidden_enrichments: dict[str, datetime] = {}
        """By entity, when the last of those that are forgotten was made."""
        self.preferences = Preferences()
        self.entities = Entities()
        self.conversation_of: dict[str, str] = {}
        """The conversation of each source that mentions an entity."""
        self.enrichments_due: dict[str, Due] = {}
        self.compressions = 0
        self.last_compressions: deque[CompressionCounted] = deque(
            maxlen=COMPRESSIONS_AN_INTROSPECTION
        )
        self.introspection_due: Due | None = None
        self.introspections: list[Introspected] = []
        self._last_due_at: dict[str, int] = {}
        self._to_enrich_again: set[str] = set()
        self._names_deleted_at: dict[str, datetime] = {}
        self._unrelated: list[EntitiesUnrelated] = []

    @property
    def carousel(self) -> list[Introspected]:
        """Oldest first. Those before them are the archive."""
        return self.introspections[-CAROUSEL_SIZE:]

    def has_deleted(self, name: str, since: datetime) -> bool:
        if not self._names_deleted_at:
            return False
        return self._names_deleted_at.get(fingerprint(self.id, name_key(name)), since) > since

    def has_unrelated(self, from_id: str, relation: str, to_id: str, since: datetime) -> bool:
        def ids_of(entity_id: str) -> list[str]:
            return self.entities[entity_id].ids if entity_id in self.entities else []

        return any(
            one.timestamp > since
            and one.relation == fingerprint(self.id, relation)
            and one.from_ids[0] in ids_of(from_id)
            and one.to_ids[0] in ids_of(to_id)
            for one in self._unrelated
        )

    def apply(self, fact: Fact) -> None:
        self.version, entities, at = fact.originator_version, self.entities, fact.timestamp
        match fact:
            case UserMemoryOpened():
                self.owner_id = fact.owner_id
            case PreferencesSet():
                self.preferences = fact.preferences
                self._weigh(entities.all.values(), at)
            case Learned():
                self._learn(fact)
            case EntitiesMerged():
                entities.merge(entities.at(fact.survivor_id, at), entities.at(fact.merged_id, at))
                self.enrichments_due.pop(fact.merged_id, None)
                self._weigh([entities[fact.survivor_id]], at)
            case EntityEnriched():
                entities.at(fact.entity_id, at).enrichments.append(fact)
                self._to_enrich_again.discard(fact.entity_id)
                if _settles(fact.density, self.enrichments_due.get(fact.entity_id)):
                    del self.enrichments_due[fact.entity_id]
            case CompressionCounted():
                self.compressions += 1
                self.last_compressions.append(fact)
                if self.compressions % COMPRESSIONS_AN_INTROSPECTION == 0:
                    self.introspection_due = Due(at, self.compressions)
            case Introspected():
                self.introspections.append(fact)
                self._settle_introspection(fact)
            case ConversationsForgotten() | EntityDeleted() | EntitiesUnrelated():
                self._forget(fact)

    def pass_over(self, fact: Fact) -> None:
        """In place of `apply`, for one that is forgotten later in the stream."""
        self.version = fact.originator_version
        if isinstance(fact, EntityEnriched):
            self.hidden_enrichments[fact.entity_id] = fact.timestamp
            self._to_enrich_again.add(fact.entity_id)
        elif isinstance(fact, Introspected):
            self.hidden.add(fact.id)
            self._settle_introspection(fact)

    def _learn(self, fact: Learned) -> None:
        entities, at = self.entities, fact.timestamp
        mentions = [one for one in fact.mentions if one.name]
        touched = [entities.note(mention, at) for mention in mentions]
        if chat_id := fact.conversation_id:
            self.conversation_of |= {one.source_id: chat_id for one in mentions if one.source_id}
        for link in (one for one in fact.links if one.relation):
            entities.link(link, at)
            touched += [entities[link.from_id], entities[link.to_id]]
        self._weigh(touched, at)

    def _forget(self, fact: ConversationsForgotten | EntityDeleted | EntitiesUnrelated) -> None:
        """What it takes was never folded in. An entity that lost its enrichment starts over."""
        self.forgot_at = fact.originator_version
        if isinstance(fact, ConversationsForgotten):
            self.hidden.update(fact.ids)
        elif isinstance(fact, EntityDeleted):
            self._names_deleted_at |= dict.fromkeys(fact.names, fact.timestamp)
        else:
            self._unrelated.append(fact)
        bare = [self.entities[one] for one in self._to_enrich_again if one in self.entities]
        self._to_enrich_again.clear()
        for entity in bare:
            self._last_due_at.pop(entity.id, None)
            self.enrichments_due.pop(entity.id, None)
        self._weigh(bare, fact.timestamp)

    def _settle_introspection(self, fact: Introspected) -> None:
        if _settles(fact.compressions, self.introspection_due):
            self.introspection_due = None

    def _weigh(self, entities: Iterable[Entity], at: datetime) -> None:
        """An entity falls due at the threshold, and again each time that its density doubles."""
        for entity in entities:
            doubled = 2 * self._last_due_at.get(entity.id, 0)
            if entity.density >= max(self.preferences.enrichment_threshold, doubled):
                self._last_due_at[entity.id] = entity.density
                self.enrichments_due[entity.id] = Due(at, entity.density)


def _settles(reached: int, due: Due | None) -> bool:
    return due is not None and reached >= due.reached
