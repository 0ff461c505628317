"""The queries and subscriptions of conversations."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Annotated

import strawberry
from strawberry import ID, argument

from branchline.schema.connections import After, Connection, First
from branchline.schema.context import Info
from branchline.schema.conversations.conversation import Conversation, found, listed
from branchline.schema.conversations.turns import CacheStatus, TextChunk
from branchline.schema.fields import resolver, subscription

ConversationId = Annotated[ID, argument(description="The conversation's id.")]


@strawberry.type
class ConversationQueries:
    @resolver("One of your conversations, or null.")
    async def conversation(self, info: Info, id: ConversationId) -> Conversation | None:
        return await found(info, id)

    @resolver("Your conversations, the last changed first.")
    async def conversations(
        self, info: Info, first: First = None, after: After = None
    ) -> Connection[Conversation]:
        return await listed(info, None, first, after)


@strawberry.type
class ConversationSubscriptions:
    @subscription(
        "A conversation at once, and after each change to it or to the work that is done for it. "
        "Changes that come close together may arrive as one."
    )
    async def conversation_changed(
        self, info: Info, id: ConversationId
    ) -> AsyncGenerator[Conversation, None]:
        context = info.context
        follow = context.conversations.subscriptions.changes
        async with aclosing(follow(context.caller, id, context.turns)) as changes:
            async for heading in changes:
                yield Conversation.of(heading)

    @subscription("An alternative's text so far and then as it is written, until that has ended.")
    async def alternative_text(
        self,
        info: Info,
        conversation_id: ConversationId,
        alternative_id: Annotated[ID, argument(description="The alternative's id.")],
    ) -> AsyncGenerator[TextChunk, None]:
        follow = info.context.conversations.subscriptions.text
        async with aclosing(follow(info.context.caller, conversation_id, alternative_id)) as chunks:
            async for text, restart, status in chunks:
                yield TextChunk(text=text, restart=restart, cache_status=CacheStatus(status))
