"""The queries of conversations."""

from typing import Annotated

import strawberry
from strawberry import ID, argument

from branchline.schema.connections import After, Connection, First
from branchline.schema.context import Info
from branchline.schema.conversations.conversation import Conversation, found, listed
from branchline.schema.fields import resolver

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
