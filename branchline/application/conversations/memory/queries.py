"""The use cases that read what is remembered for a user."""

import asyncio

from branchline.application.caller import Caller, Scope
from branchline.application.conversations.memory.ports import Match
from branchline.application.conversations.memory.profiles import (
    Overview,
    Profile,
    Reflection,
    reflections,
)
from branchline.application.conversations.memory.workshop import Workshop
from branchline.application.pages import Page, numbered_page, page_size
from branchline.domain.conversations.memory.entities import Entity
from branchline.domain.conversations.memory.mind import CAROUSEL_SIZE, Mind
from branchline.domain.errors import BadInput
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import checked_text

_USUAL_MATCHES = 10


class MemoryQueries:
    def __init__(self, workshop: Workshop) -> None:
        self._workshop = workshop
        self._minds = workshop.minds

    def overview(self, caller: Caller) -> Overview:
        with self._minds.open(caller.user_id) as mind:
            return Overview.of(mind)

    def archive(self, caller: Caller, first: int | None, after: str | None) -> Page[Reflection]:
        """Oldest first."""

        def load(start: int, stop: int) -> tuple[list[Reflection], int]:
            with self._minds.open(caller.user_id) as mind:
                count = len(mind.introspections)
                found = reflections(mind, max(count - stop, CAROUSEL_SIZE), count - start)
                return found[::-1], max(count - CAROUSEL_SIZE, 0)

        return numbered_page("archive", first, after, load)

    def entity(self, caller: Caller, entity_id: str) -> Profile | None:
        entity_id = parse_id(IdKind.ENTITY, entity_id, "id")
        with self._minds.open(caller.user_id) as mind:
            return Profile.of(mind.entities[entity_id]) if entity_id in mind.entities else None

    def entities(
        self, caller: Caller, search: str | None, first: int | None, after: str | None
    ) -> Page[Profile]:
        part = (checked_text(search, "search") or "").casefold()

        def load(start: int, stop: int) -> tuple[list[Profile], int]:
            with self._minds.open(caller.user_id) as mind:
                found = sorted(_named_like(mind, part), key=lambda one: -one.weight)
                return [*map(Profile.of, found[start:stop])], len(found)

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

        def own(asked: str) -> str:
            with self._workshop.trees.open(caller, asked) as conversation:
                return conversation.id

        if conversation_id is not None:
            conversation_id = await asyncio.to_thread(own, conversation_id)
        if not (limit and (checked_text(query, "query") or "").strip()):
            return []
        searching = self._workshop.knowledge.search(caller.user_id, query, limit, conversation_id)
        matches = await self._workshop.measured(caller.user_id, searching)
        return [match for match in matches if match.similarity >= (threshold or 0)]


def _named_like(mind: Mind, part: str) -> list[Entity]:
    everything = mind.entities.all.values()
    return [
        one for one in everything if any(part in name.casefold() for name in one.names.values())
    ]
