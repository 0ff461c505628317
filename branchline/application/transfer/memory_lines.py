"""The records of a user's memory, from those of its facts that are not forgotten."""

from collections.abc import Iterator

from branchline.application.storage.journal import Journal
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
from branchline.application.transfer.held_memory import HeldMemory
from branchline.domain.facts import Fact
from branchline.domain.memory.facts import (
    CompressionCounted,
    EntitiesMerged,
    EntityEnriched,
    Introspected,
    Learned,
    PreferencesSet,
)
from branchline.domain.memory.forgetting import Forgotten


class MemoryLines:
    def __init__(self, journal: Journal, user_id: str, version: int, chat_ids: set[str]) -> None:
        """As of a version, and without what has been forgotten since."""
        facts = HeldMemory(journal, user_id).facts
        forgotten = Forgotten(facts)
        kept = (
            one for one in facts if one.originator_version <= version and not forgotten.hides(one)
        )
        self.lines = [line for one in kept for line in _lines(forgotten.blanked(one), chat_ids)]
        self.entity_ids = {one for line in self.lines for one in _entities_in(line)}


def _entities_in(line: MemoryLine) -> list[str]:
    if isinstance(line, MergeLine):
        return [line.survivor_id, line.merged_id]
    return [one.entity_id for one in line.mentions] if isinstance(line, LearnedLine) else []


def _lines(fact: Fact, chat_ids: set[str]) -> Iterator[MemoryLine]:
    at = fact.timestamp
    match fact:
        case PreferencesSet(preferences=set_to):
            yield PreferencesLine(
                at, set_to.enrichment_threshold, set_to.compression_window, set_to.tool_id
            )
        case Learned() if fact.conversation_id is None or fact.conversation_id in chat_ids:
            mentions = tuple(
                MentionPart(one.entity_id, one.name, one.source_id, one.type, one.description)
                for one in fact.mentions
                if one.name
            )
            links = tuple(
                LinkPart(one.from_id, one.relation, one.to_id, one.source_id)
                for one in fact.links
                if one.relation
            )
            if mentions or links:
                yield LearnedLine(at, mentions, links, fact.conversation_id)
        case EntitiesMerged():
            yield MergeLine(at, fact.survivor_id, fact.merged_id)
        case EntityEnriched() if chat_ids.issuperset(fact.provenance):
            yield EnrichmentLine(
                at, fact.entity_id, fact.density, fact.content, fact.facets, fact.provenance
            )
        case CompressionCounted() if fact.conversation_id in chat_ids:
            yield CompressionLine(at, fact.conversation_id, fact.summary_id)
        case Introspected() if chat_ids.issuperset(fact.provenance):
            yield IntrospectionLine(fact.id, at, fact.compressions, fact.content, fact.provenance)
