"""Adding a file's memory to the user's. What that knows already is not learned twice."""

from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from branchline.application.catalog.repository import MEMORY_SETTING
from branchline.application.memory.commands import check_preferences, checked_label, model_tool
from branchline.application.memory.ports import Episode
from branchline.application.memory.repository import LONGEST_DESCRIPTION, MemoryChange
from branchline.application.transfer.destination import Destination
from branchline.application.transfer.export_format import (
    CompressionLine,
    EnrichmentLine,
    IntrospectionLine,
    LearnedLine,
    LinkPart,
    MemoryLine,
    MentionPart,
    MergeLine,
    PreferencesLine,
)
from branchline.application.transfer.export_reading import in_utc
from branchline.application.transfer.held_memory import HeldMemory
from branchline.application.transfer.restoring_catalog import RestoringCatalog
from branchline.application.transfer.restoring_chats import RestoringChats
from branchline.domain.errors import BadInput, NotFound
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import checked_text
from branchline.domain.memory.entities import Edge
from branchline.domain.memory.facts import (
    CompressionCounted,
    EntitiesMerged,
    EntityDeleted,
    EntityEnriched,
    Introspected,
    Learned,
    Link,
    Mention,
    Preferences,
    PreferencesSet,
    Provenance,
)
from branchline.domain.memory.names import LONGEST_NAME, name_key


class RestoringMemory:
    """Made at a file's first line of memory, so that other files do not read the user's."""

    def __init__(
        self, destination: Destination, chats: RestoringChats, catalog: RestoringCatalog
    ) -> None:
        self.entity_ids: set[str] = set()
        """Those that the file has named so far."""
        self._destination = destination
        self._chats = chats
        self._entries = catalog.entries
        held = HeldMemory(destination.history.journal, destination.caller.user_id)
        self._memory = held.fold()
        self._has_preferences = any(isinstance(one, PreferencesSet) for one in held.facts)
        self._deleted = {
            key for one in held.facts if isinstance(one, EntityDeleted) for key in one.ids
        }
        self._entities = self._memory.entities
        self._held_names = {key: one.id for one in self._entities.all.values() for key in one.names}
        self._enriched = {
            (key, one.timestamp)
            for one in held.facts
            if isinstance(one, EntityEnriched) and one.entity_id in self._entities
            for key in self._entities[one.entity_id].ids
        }
        """Also those that it has forgotten."""
        self._held_compressions = self._memory.compressions
        self._introspection_ids = {one.id for one in held.facts if isinstance(one, Introspected)}
        self._wanted: Preferences | None = None
        self._at = destination.history.clock()

    def add(self, line: MemoryLine) -> None:
        self._chats.finish()
        self._at = in_utc(line.timestamp, "timestamp")
        match line:
            case PreferencesLine():
                self._prefer(line)
            case LearnedLine():
                self._learn(line)
            case MergeLine():
                self._merge(
                    self._entity(line.survivor_id, "survivor_id"),
                    self._entity(line.merged_id, "merged_id"),
                )
            case EnrichmentLine():
                self._enrich(line)
            case CompressionLine():
                source = (
                    self._chats.known(line.conversation_id, "conversation_id"),
                    line.summary_id,
                )
                if source in self._chats.added and line.summary_id.startswith(IdKind.SUMMARY):
                    self._append(CompressionCounted, *source)
            case IntrospectionLine():
                self._introspect(line)

    def finish(self) -> None:
        wanted, now = self._wanted, self._memory.preferences
        destination, warn = self._destination, self._destination.notes.append
        for entity in self._entities.all.values():
            if not entity.name:
                raise BadInput(f"No line gives entity {entity.id} a name.")
        if self._deleted & self.entity_ids:
            warn("Warning: the entities that were deleted in this store stay deleted.")
        if wanted is None:
            return
        if self._has_preferences:
            if wanted != now:
                warn("Warning: your memory's preferences in this store stay as they are.")
        elif now.tool_id:
            user_id, at = destination.caller.user_id, destination.history.clock()
            destination.staging.add(
                *self._entries.reliance(user_id, MEMORY_SETTING, [now.tool_id], at)
            )
        elif wanted.tool_id:
            warn(
                f"Warning: memory cannot use its model, {wanted.tool_id}, here. "
                "Choose one with configureMemory."
            )

    def _prefer(self, line: PreferencesLine) -> None:
        tool_id = None if line.tool_id is None else parse_id(IdKind.TOOL, line.tool_id, "tool_id")
        self._wanted = wanted = Preferences(
            tool_id, line.enrichment_threshold, line.compression_window
        )
        check_preferences(wanted.enrichment_threshold, wanted.compression_window)
        if self._has_preferences:
            return
        try:
            if tool_id:
                model_tool(self._entries, self._destination.caller, tool_id)
        except (NotFound, BadInput):
            wanted = replace(wanted, tool_id=None)
        self._append(PreferencesSet, wanted)

    def _learn(self, line: LearnedLine) -> None:
        chat_id = line.conversation_id
        chat_id = None if chat_id is None else self._chats.known(chat_id, "conversation_id")
        mentions = [one for one in map(self._mention, line.mentions) if self._is_news(one, chat_id)]
        links = [one for one in map(self._link, line.links) if self._is_new_link(one, chat_id)]
        if mentions or links:
            self._append(Learned, mentions, links, chat_id)
        for one in mentions:
            if twin_id := self._held_names.get(name_key(one.name)):
                self._merge_twins(twin_id, one.entity_id)

    def _mention(self, part: MentionPart) -> Mention:
        return Mention(
            self._entity(part.entity_id, "mentions.entity_id"),
            _source(part.source_id, "mentions.source_id"),
            checked_label(part.name, "mentions.name"),
            _text(part.type, "mentions.type", LONGEST_NAME),
            _text(part.description, "mentions.description", LONGEST_DESCRIPTION),
        )

    def _link(self, part: LinkPart) -> Link:
        relation = _text(part.relation, "links.relation", LONGEST_NAME) or ""
        source_id = _source(part.source_id, "links.source_id")
        return Link(
            self._entity(part.from_id, "links.from_id"),
            relation,
            self._entity(part.to_id, "links.to_id"),
            source_id,
        )

    def _is_news(self, mention: Mention, chat_id: str | None) -> bool:
        if mention.entity_id in self._deleted:
            return False
        if mention.source_id:
            return (chat_id, mention.source_id) in self._chats.added
        if mention.entity_id not in self._entities:
            return True
        entity = self._entities[mention.entity_id]
        is_told = mention in entity.told or not (mention.type or mention.description)
        return not (is_told and entity.is_users and name_key(mention.name) in entity.names)

    def _is_new_link(self, link: Link, chat_id: str | None) -> bool:
        was_removed = self._memory.has_unrelated(link.from_id, link.relation, link.to_id, self._at)
        if was_removed or self._deleted & {link.from_id, link.to_id}:
            return False
        if link.source_id:
            return (chat_id, link.source_id) in self._chats.added
        if link.from_id not in self._entities or link.to_id not in self._entities:
            return True
        source, target = self._entities[link.from_id], self._entities[link.to_id]
        sources = source.edges.get(Edge(source, link.relation, target), ())
        return source is not target and None not in sources

    def _merge_twins(self, held_id: str, new_id: str) -> None:
        """One name is one entity. As in mergeEntities, one that the user made survives."""
        if self._entities[new_id].is_users and not self._entities[held_id].is_users:
            held_id, new_id = new_id, held_id
        self._merge(held_id, new_id)

    def _merge(self, survivor_id: str, merged_id: str) -> None:
        ids = self._here(survivor_id), self._here(merged_id)
        if ids[0] != ids[1] and self._deleted.isdisjoint(ids):
            self._append(EntitiesMerged, *ids)

    def _enrich(self, line: EnrichmentLine) -> None:
        content, provenance = checked_text(line.content, "content"), self._provenance(line)
        facets = [_text(one, "facets", LONGEST_NAME) for one in line.facets]
        entity_id = self._entity(line.entity_id, "entity_id")
        if entity_id not in self._deleted and (entity_id, self._at) not in self._enriched:
            self._append(
                EntityEnriched, self._here(entity_id), line.density, content, facets, provenance
            )

    def _introspect(self, line: IntrospectionLine) -> None:
        own_id = parse_id(IdKind.INTROSPECTION, line.introspection_id, "introspection_id")
        content, provenance = checked_text(line.content, "content") or "", self._provenance(line)
        if own_id not in self._introspection_ids:
            self._introspection_ids.add(own_id)
            # Counted on from the store's, so that it settles what the file's compressions made due.
            count = self._held_compressions + line.compressions
            self._append(Introspected, own_id, count, content, provenance)
            self._chats.episodes.add(Episode(own_id, content, self._at))

    def _provenance(self, line: EnrichmentLine | IntrospectionLine) -> Provenance:
        return {
            self._chats.known(chat_id, "provenance"): parse_id(
                IdKind.ALTERNATIVE, tip, "provenance"
            )
            for chat_id, tip in line.provenance.items()
        }

    def _entity(self, text: str, field: str) -> str:
        """Its name may come later, if its first mentions were forgotten."""
        self.entity_ids.add(entity_id := parse_id(IdKind.ENTITY, text, field))
        return entity_id

    def _here(self, entity_id: str) -> str:
        """The id that it has after this memory's merges."""
        return self._entities[entity_id].id if entity_id in self._entities else entity_id

    def _append(self, kind: Callable[..., Any], *fields: Any) -> None:
        change = MemoryChange(self._memory, self._destination.caller.user_id, self._at)
        change.add(kind, *fields)
        for fact in change.facts:
            self._memory.apply(fact)
        self._destination.staging.add(*change.facts)


def _source(text: str | None, field: str) -> str | None:
    return None if text is None else parse_id(IdKind.ALTERNATIVE, text, field)


def _text(text: str | None, field: str, longest: int) -> str | None:
    if len(checked_text(text, field) or "") > longest:
        raise BadInput(f"Expected at most {longest} characters.", field=field)
    return text
