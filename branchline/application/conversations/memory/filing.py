"""The handler that turns alternatives and summaries into episodes, and learns their entities."""

import asyncio
from functools import partial
from weakref import WeakValueDictionary

from branchline.application.conversations.memory.minds import Thought
from branchline.application.conversations.memory.ports import Episode
from branchline.application.conversations.memory.workshop import Workshop
from branchline.application.execution.calls import Call
from branchline.application.execution.toolbox import Bill
from branchline.application.feed import patiently
from branchline.domain.conversations.conversation import Conversation
from branchline.domain.conversations.memory.facts import EpisodesFiled, episode_id_of
from branchline.domain.facts import Fact
from branchline.domain.json_values import Json


class Filing:
    def __init__(self, workshop: Workshop) -> None:
        self._workshop = workshop
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def file(self, call: Call, bill: Bill) -> Json:
        workshop, user_id = self._workshop, call.origin.owner_id
        # One at a time for a user, so that each episode finds the entities of those before it.
        async with self._turns.setdefault(user_id, asyncio.Lock()):
            model = await workshop.model(call, bill)
            episodes = await patiently(partial(self._unfiled, call))
            found = await workshop.when_up(
                user_id, lambda store: store.add(user_id, episodes, model)
            )

            def learn(conversation: Conversation, thought: Thought) -> list[Fact]:
                record, now = conversation.record, workshop.execution.history.clock()
                sources = {
                    one.source_id: (
                        "" if one.source_id in record.summaries else one.content,
                        findings,
                    )
                    for one, findings in zip(episodes, found, strict=True)
                    if one.source_id in record.backlog
                }
                filed = EpisodesFiled(
                    conversation.id, conversation.version + 1, now, thought.learn(sources)
                )
                return [filed] if sources else []

            await workshop.conclude(call.input["conversationId"], learn)
        return {"episodeIds": [*map(episode_id_of, call.input["sourceIds"])]}

    def _unfiled(self, call: Call) -> list[Episode]:
        trees = self._workshop.trees
        with trees.open(call.executor, call.input["conversationId"]) as conversation:
            record = conversation.record
            ids = [one for one in call.input["sourceIds"] if one in record.backlog]
            summaries = [record.summaries[one] for one in ids if one in record.summaries]
            turns = [conversation.alternatives[one] for one in ids if one not in record.summaries]
            said = trees.said(conversation, turns)
        return [
            Episode(
                one.id,
                one.content or "",
                one.created_at,
                conversation.id,
                one.parent_id,
                not one.original_id,
            )
            for one in said
        ] + [
            Episode(one.id, one.content, one.timestamp, conversation.id, is_original=False)
            for one in summaries
        ]
