"""The mutations of conversations, and their inputs."""

from typing import Annotated

import strawberry
from strawberry import ID, field

from branchline.application.conversations.change import Wording
from branchline.application.conversations.forking import Fork
from branchline.domain.conversations import facts
from branchline.domain.ids import IdKind
from branchline.schema.context import Info, commit_keyed
from branchline.schema.conversations.queries import Conversation
from branchline.schema.conversations.turns import Alternative, Speaker
from branchline.schema.deletion.workflows import DeleteInput, delete
from branchline.schema.fields import INPUT, Keyed, optional, resolver


@strawberry.input(description="A new conversation.")
class StartConversationInput(Keyed):
    title: str | None = optional("Its name for people.")


@strawberry.input
class InConversation(Keyed):
    conversation_id: ID = field(description="One of your conversations.")


@strawberry.input
class _Worded(InConversation):
    content: str | None = optional("The text to record. Give this or `processId`.")
    process_id: ID | None = optional("A definition that is to write the text, for an agent.")

    @property
    def wording(self) -> Wording:
        return Wording(self.content, self.process_id)


@strawberry.input(description="A new turn.")
class AddTurnInput(_Worded):
    speaker: Speaker = field(description="Whose it is.")
    parent_alternative_id: ID | None = optional("By default, the end of the active path.")
    regenerate_stale_parent: bool | None = optional(
        "If the parent is STALE and was generated, regenerate it and follow the new one instead."
    )


@strawberry.input(description="Another way for a turn to go: an edit, or another definition's try.")
class AddAlternativeInput(_Worded):
    turn_id: ID = field(description="The turn.")
    parent_alternative_id: ID | None = optional("By default, the parent turn's active one.")


@strawberry.input(description="A generated alternative.")
class RegenerateInput(InConversation):
    alternative_id: ID = field(description="Its definition runs again.")


@strawberry.input(description="The alternative to show.")
class SelectAlternativeInput(InConversation):
    alternative_id: ID = field(description="It and its chain of parents become active.")
    follow: bool | None = optional("Go on down to what was last shown after it, as chats do.")


@strawberry.input(description="Where to fork a conversation.")
class ForkConversationInput(InConversation):
    turn_id: ID = field(description="If it is an agent's, the fork begins with a reference to it.")
    title: str | None = optional("By default, `Fork of` and the parent's title.")
    keep_path: bool | None = optional("Instead, copy every turn up to it, as ordinary turns.")
    copy_active_entities: bool | None = optional("Begin with the entities that are active there.")


@strawberry.type
class ConversationMutations:
    @resolver("Start an empty conversation.")
    async def start_conversation(
        self, info: Info, input: Annotated[StartConversationInput, INPUT]
    ) -> Conversation:
        return Conversation.of(
            await commit_keyed(info, input, info.context.conversations.commands.start, input.title)
        )

    @resolver("Add a turn and select it. A generated one returns at once, as GENERATING.")
    async def add_turn(self, info: Info, input: Annotated[AddTurnInput, INPUT]) -> Alternative:
        add = info.context.conversations.commands.add_turn
        speaker = facts.Speaker(input.speaker.name)
        turn = (input.conversation_id, speaker, input.wording)
        parent = (input.parent_alternative_id, bool(input.regenerate_stale_parent))
        return Alternative.of(await commit_keyed(info, input, add, *turn, *parent))

    @resolver("Add an alternative to a turn, and select it.")
    async def add_alternative(
        self, info: Info, input: Annotated[AddAlternativeInput, INPUT]
    ) -> Alternative:
        add = info.context.conversations.commands.add_alternative
        turn = (input.conversation_id, input.turn_id)
        return Alternative.of(
            await commit_keyed(info, input, add, *turn, input.wording, input.parent_alternative_id)
        )

    @resolver("Add an alternative by the same definition, after the parent turn's active one.")
    async def regenerate(self, info: Info, input: Annotated[RegenerateInput, INPUT]) -> Alternative:
        again = info.context.conversations.commands.regenerate
        return Alternative.of(
            await commit_keyed(info, input, again, input.conversation_id, input.alternative_id)
        )

    @resolver("Make an alternative the end of the active path. Nothing is regenerated or lost.")
    async def select_alternative(
        self, info: Info, input: Annotated[SelectAlternativeInput, INPUT]
    ) -> Conversation:
        select = info.context.conversations.commands.select
        chosen = (input.conversation_id, input.alternative_id)
        return Conversation.of(await commit_keyed(info, input, select, *chosen, bool(input.follow)))

    @resolver("Start a conversation from a turn of another.")
    async def fork_conversation(
        self, info: Info, input: Annotated[ForkConversationInput, INPUT]
    ) -> Conversation:
        options = (bool(input.keep_path), bool(input.copy_active_entities))
        fork = Fork(input.conversation_id, input.turn_id, input.title, *options)
        return Conversation.of(
            await commit_keyed(info, input, info.context.conversations.forking.fork, fork)
        )

    @resolver("Delete a conversation, its generations, and what memory drew from it.")
    async def delete_conversation(self, info: Info, input: Annotated[DeleteInput, INPUT]) -> ID:
        return await delete(info, IdKind.CONVERSATION, input)
