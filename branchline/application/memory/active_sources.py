"""Keeping what was drawn from abandoned alternatives away from the agent."""

from collections.abc import Iterable

from branchline.application.storage.cache import AggregateCache
from branchline.application.storage.journal import Journal
from branchline.domain.conversations.conversation import Conversation, Path
from branchline.domain.memory.active_path import ActivePath, Place
from branchline.domain.memory.facts import MOST_CONVERSATIONS, Provenance
from branchline.domain.memory.user_memory import UserMemory

_BYTES_A_PLACE = 300


def active_paths_in(journal: Journal, cache_bytes: int) -> AggregateCache[ActivePath]:
    """Nothing is opened while one of these is, so they can be read under any other lock."""
    return AggregateCache(
        journal, ActivePath, lambda one: len(one.places) * _BYTES_A_PLACE, cache_bytes
    )


class ActiveSources:
    """Judges a source by the active path of its conversation, or by `here` if that has it."""

    def __init__(
        self,
        active_paths: AggregateCache[ActivePath],
        memory: UserMemory,
        here: tuple[Conversation, Path] | None = None,
    ) -> None:
        self._active_paths = active_paths
        self._conversation_of = memory.conversation_of
        self._here = here
        self._places: dict[str, Place | None] = {}

    def admits(self, source_id: str | None) -> bool:
        return source_id is None or self.has(self._conversation_of[source_id], source_id)

    def upholds(self, provenance: Provenance) -> bool:
        return all(self.has(*one) for one in provenance.items())

    def has(self, conversation_id: str, source_id: str) -> bool:
        if self._here and (own := self._here[0].own_or_copy(source_id)):
            return own in self._here[1]
        return self._place(conversation_id, source_id) is not None

    def provenance(self, sources: Iterable[tuple[str, str]]) -> Provenance:
        """Given the conversations and ids of sources that it has, the most important first."""
        deepest: dict[str, Place] = {}
        for conversation_id, source_id in sources:
            if place := self._place(conversation_id, source_id):
                deepest[conversation_id] = max(deepest.get(conversation_id, place), place)
        return {key: place.id for key, place in [*deepest.items()][:MOST_CONVERSATIONS]}

    def _place(self, conversation_id: str, source_id: str) -> Place | None:
        if source_id not in self._places:
            with self._active_paths.open(conversation_id) as path:
                self._places[source_id] = path.on_path(source_id) if path else None
        return self._places[source_id]
