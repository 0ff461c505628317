"""The handler that turns alternatives and summaries into episodes, and learns their entities."""

import asyncio
from functools import partial
from itertools import filterfalse
from weakref import WeakValueDictionary

from branchline.application.execution.attempts import Call, CallCost
from branchline.application.memory.context import MemoryContext
from branchline.application.memory.ports import Episode
from branchline.application.memory.repository import MemoryChange
from branchline.application.storage.feed import patiently
from branchline.domain.conversations.conversation import Conversation
from branchline.domain.conversations.memory_state import EpisodesStored, episode_id_of
from branchline.domain.errors import NotFound
from branchline.domain.execution.evaluation import Failure
from branchline.domain.facts import Fact
from branchline.domain.json_values import Json
from branchline.domain.memory.names import Findings


class EpisodeHandler:
    def __init__(self, context: MemoryContext) -> None:
        self._context = context
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def store(self, call: Call, cost: CallCost) -> Json:
        try:
            await self._store(call, cost)
        except NotFound:
            return {"episodeIds": [], "reason": "The conversation has been deleted."}
        return {"episodeIds": [*map(episode_id_of, call.input["sourceIds"])]}

    async def _store(self, call: Call, cost: CallCost) -> None:
        context, user_id = self._context, call.origin.owner_id
        # One at a time for a user, so that each episode finds the entities of those before it.
        async with self._locks.setdefault(user_id, asyncio.Lock()):
            model, era = await context.model(call, cost), await context.era(user_id)
            episodes = await patiently(partial(self._episodes_to_store, call))
            conclude = partial(context.conclude, call.input["conversationId"])
            try:
                found = await context.when_up(
                    partial(context.add, user_id, era, episodes, model), cost
                )
            except Failure:
                await conclude(partial(self._leave_unread, episodes))
                raise
            await conclude(partial(self._learn, dict(zip(episodes, found, strict=True))))

    def _learn(
        self, found: dict[Episode, Findings], conversation: Conversation, change: MemoryChange
    ) -> list[Fact]:
        new = [one for one in found if one.source_id in conversation.memory_state.backlog]
        mentions: dict[str, list[str]] = {one.source_id: [] for one in new}
        for copy in (one for one in new if one.copy_of):
            named = change.memory.entities.named_in(copy.content)
            mentions[copy.source_id] = [entity.id for entity in named]
        originals = {one: found[one] for one in new if one.is_original}
        mentions |= change.learn(conversation.id, originals)
        return self._stored(conversation, mentions, [])

    def _leave_unread(
        self, episodes: list[Episode], conversation: Conversation, _: MemoryChange
    ) -> list[Fact]:
        ids = (one.source_id for one in episodes)
        return self._stored(
            conversation, {}, [*filterfalse(conversation.memory_state.has_episode, ids)]
        )

    def _stored(
        self, conversation: Conversation, mentions: dict[str, list[str]], unread: list[str]
    ) -> list[Fact]:
        now = self._context.execution.history.clock()
        stored = EpisodesStored(conversation.id, conversation.version + 1, now, mentions, unread)
        return [stored] if mentions or unread else []

    def _episodes_to_store(self, call: Call) -> list[Episode]:
        repository = self._context.repository
        with repository.open(call.executor, call.input["conversationId"]) as conversation:
            state = conversation.memory_state
            ids = [one for one in call.input["sourceIds"] if one in state.backlog]
            summaries = [state.summaries[one] for one in ids if one in state.summaries]
            alternatives = [
                conversation.alternatives[one] for one in ids if one not in state.summaries
            ]
            views = repository.alternative_views(conversation, alternatives)
        return [
            Episode(
                one.id,
                one.content or "",
                one.created_at,
                conversation.id,
                one.parent_id,
                one.original_id,
            )
            for one in views
        ] + [Episode(one.id, one.content, one.timestamp, conversation.id) for one in summaries]
