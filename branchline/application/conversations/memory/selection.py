"""Keeping what was drawn from abandoned alternatives away from the agent."""

from collections.abc import Iterable

from branchline.application.folds import Folds
from branchline.application.journal import Journal
from branchline.domain.conversations.conversation import Conversation, Path
from branchline.domain.conversations.memory.facts import Footing
from branchline.domain.conversations.memory.mind import Mind
from branchline.domain.conversations.memory.outline import Outline, Place

_BYTES_A_PLACE = 300
_MOST_CONVERSATIONS = 20
"""In a footing. Each note rests on those before it, so without a bound it would name them all."""


def outlines_in(journal: Journal, cache_bytes: int) -> Folds[Outline]:
    """Nothing is opened while one of these is, so they can be read under any other lock."""
    return Folds(journal, Outline, lambda one: len(one.places) * _BYTES_A_PLACE, cache_bytes)


class Selection:
    """Judges a source by the active path of its conversation, or by `here` if that has it."""

    def __init__(
        self, outlines: Folds[Outline], mind: Mind, here: tuple[Conversation, Path] | None = None
    ) -> None:
        self._outlines = outlines
        self._homes = mind.homes
        self._here = here
        self._places: dict[str, Place | None] = {}

    def admits(self, source_id: str | None) -> bool:
        return source_id is None or self.has(self._homes[source_id], source_id)

    def upholds(self, footing: Footing) -> bool:
        return all(self.has(*one) for one in footing.items())

    def has(self, conversation_id: str, source_id: str) -> bool:
        if self._here and (own := self._here[0].own_or_copy(source_id)):
            return own in self._here[1]
        return self._place(conversation_id, source_id) is not None

    def footing(self, sources: Iterable[tuple[str, str]]) -> Footing:
        """Given the conversations and ids of sources that it has, the most important first."""
        deepest: dict[str, Place] = {}
        for conversation_id, source_id in sources:
            if place := self._place(conversation_id, source_id):
                deepest[conversation_id] = max(deepest.get(conversation_id, place), place)
        return {key: place.id for key, place in [*deepest.items()][:_MOST_CONVERSATIONS]}

    def _place(self, conversation_id: str, source_id: str) -> Place | None:
        if source_id not in self._places:
            with self._outlines.open(conversation_id) as outline:
                self._places[source_id] = outline.on_path(source_id) if outline else None
        return self._places[source_id]
