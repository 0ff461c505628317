"""The mutations of memory, and their inputs."""

from typing import Annotated

import strawberry
from strawberry import ID, UNSET, field

from branchline.application.memory.commands import NewEntity
from branchline.schema.catalog.mutations import IdInput
from branchline.schema.context import Info, commit_keyed
from branchline.schema.conversations.mutations import InConversation
from branchline.schema.execution.runs import Operation
from branchline.schema.fields import INPUT, Keyed, omittable, optional, resolver
from branchline.schema.memory.entities import Entity
from branchline.schema.memory.queries import Memory


@strawberry.input(description="An entity of your own.")
class CreateEntityInput(Keyed):
    name: str = field(description="Case, punctuation and a leading `the` do not tell names apart.")
    aliases: list[str] | None = optional("Its other names.")
    type: str | None = optional("Such as `person`.")
    description: str | None = optional("What the agent is told of it.")
    conversation_id: ID | None = optional("Make it active in this conversation.")


@strawberry.input(description="A relationship.")
class RelateEntitiesInput(Keyed):
    from_id: ID = field(description="The entity that it is said of.")
    relation: str = field(description="Such as `works at`.")
    to_id: ID = field(description="The other entity.")


@strawberry.input(description="A relationship to remove.")
class UnrelateEntitiesInput(RelateEntitiesInput):
    pass


@strawberry.input(description="Two entities that are one.")
class MergeEntitiesInput(Keyed):
    id: ID = field(description="It survives, unless only the other is one that you created.")
    duplicate_id: ID = field(description="The other.")


@strawberry.input(description="What is left out stays as it is.")
class ConfigureMemoryInput(Keyed):
    tool_id: ID | None = omittable("A model tool with no prompt or outputSchema. Null for none.")
    enrichment_threshold: int | None = optional("At first, 10.")
    compression_window: int | None = optional("From 5 to 10. At first, 10.")


@strawberry.input(description="The conversation to compress.")
class CompressConversationInput(InConversation):
    pass


@strawberry.type
class MemoryMutations:
    @resolver("Make an entity. It absorbs those that have any of its names, or updates your own.")
    async def create_entity(self, info: Info, input: Annotated[CreateEntityInput, INPUT]) -> Entity:
        aliases = input.aliases or ()
        new = NewEntity(input.name, input.type, input.description, aliases, input.conversation_id)
        return Entity.of(await commit_keyed(info, input, info.context.memory.commands.create, new))

    @resolver("Relate two entities. Returns the first.")
    async def relate_entities(
        self, info: Info, input: Annotated[RelateEntitiesInput, INPUT]
    ) -> Entity:
        relate = info.context.memory.commands.relate
        return Entity.of(
            await commit_keyed(info, input, relate, input.from_id, input.relation, input.to_id)
        )

    @resolver("Remove a relationship, whoever stated it. Returns the first entity.")
    async def unrelate_entities(
        self, info: Info, input: Annotated[UnrelateEntitiesInput, INPUT]
    ) -> Entity:
        unrelate = info.context.memory.commands.unrelate
        return Entity.of(
            await commit_keyed(info, input, unrelate, input.from_id, input.relation, input.to_id)
        )

    @resolver("Delete an entity with its relationships. Only later turns can tell of it again.")
    async def delete_entity(self, info: Info, input: Annotated[IdInput, INPUT]) -> ID:
        return ID(await commit_keyed(info, input, info.context.memory.commands.delete, input.id))

    @resolver("Merge two entities for good. Names, mentions and relationships go to the survivor.")
    async def merge_entities(
        self, info: Info, input: Annotated[MergeEntitiesInput, INPUT]
    ) -> Entity:
        merge = info.context.memory.commands.merge
        return Entity.of(await commit_keyed(info, input, merge, input.id, input.duplicate_id))

    @resolver("Set the model and the thresholds of your memory.")
    async def configure_memory(
        self, info: Info, input: Annotated[ConfigureMemoryInput, INPUT]
    ) -> Memory:
        numbers = ("enrichment_threshold", "compression_window")
        changes = {name: given for name in numbers if (given := getattr(input, name)) is not None}
        changes |= {} if input.tool_id is UNSET else {"tool_id": input.tool_id}
        configure = info.context.memory.commands.configure
        return Memory.of(await commit_keyed(info, input, configure, changes))

    @resolver("Summarise the oldest window of the active path now, however full its memory is.")
    async def compress_conversation(
        self, info: Info, input: Annotated[CompressConversationInput, INPUT]
    ) -> Operation:
        compress = info.context.memory.triggers.compress
        return Operation.of(await commit_keyed(info, input, compress, input.conversation_id))
