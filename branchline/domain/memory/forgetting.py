"""What a user's deletions take from the facts of their memory.

A forgotten fact loses its text and keeps its ids, and every rule here goes by ids. So the outcome
is the same whether none, some or all of that text has been erased from the store.
"""

import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from branchline.domain.facts import Fact
from branchline.domain.memory.facts import (
    MOST_CONVERSATIONS,
    CompressionCounted,
    ConversationsForgotten,
    EntitiesMerged,
    EntitiesUnrelated,
    EntityDeleted,
    EntityEnriched,
    Introspected,
    Learned,
    Link,
    Mention,
)
from branchline.domain.memory.names import fingerprint

FORGETTINGS = (ConversationsForgotten, EntityDeleted, EntitiesUnrelated)
_NEVER = sys.maxsize


class Forgotten:
    """A thing's *end* is the version of the fact that forgets it."""

    def __init__(self, facts: Sequence[Fact]) -> None:
        """The facts end with the last forgetting."""
        self._ends: dict[str, int] = {}
        """Of the conversations and entities that were deleted."""
        self._survivors: dict[str, str] = {}
        self._entity_ends: defaultdict[str, int] = defaultdict(int)
        """By survivor: the end of its last mention."""
        self._unrelated: defaultdict[str, list[EntitiesUnrelated]] = defaultdict(list)
        self._tainted: defaultdict[str, dict[int, int]] = defaultdict(dict)
        """By survivor and end: the version from which an enrichment may hold what then ends."""
        self._notes: set[str] = set()
        self._read_deletions(facts)
        learned = [fact for fact in facts if isinstance(fact, Learned)]
        self._trace_links(learned, self._trace_mentions(learned))
        self._trace_notes(facts)

    def hides(self, fact: Fact) -> bool:
        match fact:
            case CompressionCounted():
                return fact.conversation_id in self._ends
            case EntitiesMerged():
                return self._entity_end(fact.survivor_id) < _NEVER
            case Introspected():
                return fact.id in self._notes
            case EntityEnriched():
                tainted = self._tainted.get(self._survivor(fact.entity_id), {})
                return not self._ends.keys().isdisjoint(fact.provenance) or any(
                    since < fact.originator_version < end for end, since in tainted.items()
                )
        return False

    def blanked(self, fact: Fact) -> Fact:
        """As it is to be stored from now on."""
        match fact:
            case Learned():
                mentions = [
                    Mention(one.entity_id, one.source_id, "")
                    if self._mention_end(fact, one) < _NEVER
                    else one
                    for one in fact.mentions
                ]
                links = [
                    Link(one.from_id, "", one.to_id, one.source_id)
                    if self._link_end(fact, one) < _NEVER or self._is_unrelated(fact, one)
                    else one
                    for one in fact.links
                ]
                if (mentions, links) != (fact.mentions, fact.links):
                    return replace(fact, mentions=mentions, links=links)
            case EntityEnriched() if self.hides(fact):
                return replace(fact, content="", facets=[])
            case Introspected() if self.hides(fact):
                return replace(fact, content="")
        return fact

    def _read_deletions(self, facts: Sequence[Fact]) -> None:
        for fact in reversed(facts):  # so that the first end counts, and the last survivor
            match fact:
                case ConversationsForgotten() | EntityDeleted():
                    self._ends |= dict.fromkeys(fact.ids, fact.originator_version)
                case EntitiesMerged():
                    self._survivors[fact.merged_id] = self._survivor(fact.survivor_id)
                case EntitiesUnrelated():
                    for from_id in fact.from_ids:
                        self._unrelated[from_id].append(fact)
                    for entity_id in (fact.from_ids[0], fact.to_ids[0]):
                        self._taint(entity_id, 0, fact.originator_version)

    def _trace_mentions(self, learned: Sequence[Learned]) -> dict[str, dict[int, int]]:
        """Return, as in `_tainted`, when each entity may have gone by a name that has ended."""
        named: defaultdict[str, dict[int, int]] = defaultdict(dict)
        lasting: defaultdict[str, int] = defaultdict(int)
        for fact in learned:
            for mention in fact.mentions:
                end, entity_id = self._mention_end(fact, mention), mention.entity_id
                self._taint(entity_id, fact.originator_version, end)
                if end > lasting[entity_id]:
                    lasting[entity_id], survivor = end, self._survivor(entity_id)
                    self._entity_ends[survivor] = max(self._entity_ends[survivor], end)
                    if end < _NEVER:
                        named[survivor].setdefault(end, fact.originator_version)
        return named

    def _trace_links(self, learned: Sequence[Learned], named: dict[str, dict[int, int]]) -> None:
        """An enrichment is told of the entity's relationships, with the names at the other end."""
        for fact in learned:
            for link in fact.links:
                link_end, version = self._link_end(fact, link), fact.originator_version
                for own, other in ((link.from_id, link.to_id), (link.to_id, link.from_id)):
                    self._taint(own, version, link_end)
                    for end, since in named.get(self._survivor(other), {}).items():
                        self._taint(own, max(since, version), end)

    def _trace_notes(self, facts: Sequence[Fact]) -> None:
        """A full provenance may have had no room for what the notes before it rest on."""
        latest = 0
        for note in (fact for fact in facts if isinstance(fact, Introspected)):
            ends = [self._ends[one] for one in note.provenance if one in self._ends]
            is_full = len(note.provenance) >= MOST_CONVERSATIONS
            if ends or (is_full and note.originator_version < latest):
                self._notes.add(note.id)
            latest = max(latest, min(ends, default=0))

    def _taint(self, entity_id: str, since: int, end: int) -> None:
        if end < _NEVER:
            own = self._tainted[self._survivor(entity_id)]
            own[end] = min(own.get(end, since), since)

    def _survivor(self, entity_id: str) -> str:
        return self._survivors.get(entity_id, entity_id)

    def _entity_end(self, entity_id: str) -> int:
        return self._entity_ends[self._survivor(entity_id)]

    def _own_end(self, fact: Learned) -> int:
        return self._ends.get(fact.conversation_id or "", _NEVER)

    def _mention_end(self, fact: Learned, mention: Mention) -> int:
        return min(self._own_end(fact), self._ends.get(mention.entity_id, _NEVER))

    def _link_end(self, fact: Learned, link: Link) -> int:
        return min(self._own_end(fact), *map(self._entity_end, (link.from_id, link.to_id)))

    def _is_unrelated(self, fact: Learned, link: Link) -> bool:
        return any(
            fact.originator_version < one.originator_version
            and link.to_id in one.to_ids
            and fingerprint(fact.originator_id, link.relation) == one.relation
            for one in self._unrelated.get(link.from_id, ())
        )
