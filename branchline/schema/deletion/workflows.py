"""Deleting workflows and branches, seeing first what would go, and keeping a workflow."""

from typing import Annotated, Self

import strawberry
from graphql import GRAPHQL_MAX_INT
from strawberry import ID, argument, field

from branchline.application.deletion.extent import Extent
from branchline.domain.ids import IdKind
from branchline.schema.context import Info, commit, commit_keyed
from branchline.schema.fields import INPUT, Keyed, optional, resolver
from branchline.schema.history.tree import Workflow

_DEPENDENTS_LISTED = 100


@strawberry.input(description="Something of yours to delete for good.")
class DeleteInput(Keyed):
    id: ID = field(description="Its id.")
    cascade: bool | None = optional(
        "Also delete its dependents, which are otherwise a CONFLICT. False by default."
    )


@strawberry.input(description="Whether a workflow of yours is kept from expiring.")
class KeepWorkflowInput(Keyed):
    id: ID = field(description="The workflow.")
    keep: bool | None = optional("False takes the mark off. True by default.")


@strawberry.type(description="What a deletion would take. The counts include its dependents.")
class DeletionPreview:
    workflows: int = field(description="With children, and the runs made for conversations.")
    branches: int = field(description="Of those workflows, and of any that only lose some.")
    conversations: int = field(description="With all their turns.")
    events: int = field(description="Those recorded on the branches.")
    dependents: list[ID] = field(
        description=f"What builds on it, and goes only with `cascade`: the first "
        f"{_DEPENDENTS_LISTED} workflows, branches and conversations."
    )
    dependent_count: int = field(description="How many dependents it has in all.")

    @classmethod
    def of(cls, extent: Extent) -> Self:
        return cls(
            workflows=len(extent.workflows),
            branches=len(extent.branches),
            conversations=len(extent.conversations),
            events=min(extent.events, GRAPHQL_MAX_INT),
            dependents=[*map(ID, extent.dependents[:_DEPENDENTS_LISTED])],
            dependent_count=len(extent.dependents),
        )


async def delete(info: Info, kind: IdKind, input: DeleteInput) -> ID:
    command, key = info.context.deletion.commands.delete, info.context.key(input.idempotency_key)
    return ID(await commit(info, command, kind, input.id, cascade=bool(input.cascade), key=key))


@strawberry.type
class DeletionQueries:
    @resolver("What deleting a workflow, branch or conversation would take. Nothing is changed.")
    async def preview_deletion(
        self, info: Info, id: Annotated[ID, argument(description="One of your own.")]
    ) -> DeletionPreview:
        preview = info.context.deletion.commands.preview
        return DeletionPreview.of(await info.context.read_as_caller(preview, id))


@strawberry.type
class DeletionMutations:
    @resolver("Delete a workflow with its branches and children, and cancel their calls.")
    async def delete_workflow(self, info: Info, input: Annotated[DeleteInput, INPUT]) -> ID:
        return await delete(info, IdKind.WORKFLOW, input)

    @resolver("Delete a branch. If it was current, the one that it came from becomes so.")
    async def delete_branch(self, info: Info, input: Annotated[DeleteInput, INPUT]) -> ID:
        return await delete(info, IdKind.BRANCH, input)

    @resolver("Keep a workflow from expiring, or let it again. It can still be deleted.")
    async def keep_workflow(
        self, info: Info, input: Annotated[KeepWorkflowInput, INPUT]
    ) -> Workflow:
        mark = info.context.deletion.keeping.set
        return Workflow.of(await commit_keyed(info, input, mark, input.id, input.keep is not False))
