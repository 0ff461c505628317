"""Naming branches and finding them by name, and retitling and labelling workflows."""

from typing import Annotated

import strawberry
from strawberry import ID, argument, field

from branchline.schema.connections import After, Connection, First
from branchline.schema.context import Info, commit_keyed
from branchline.schema.fields import INPUT, Keyed, optional, resolver
from branchline.schema.history.tree import Branch, Workflow


@strawberry.input(description="A branch of yours, and what to call it.")
class RenameBranchInput(Keyed):
    branch_id: ID = field(description="The branch.")
    name: str | None = optional(
        "CONFLICT if another branch of its workflow has it. With none, its name is taken off."
    )


@strawberry.input(description="Changes to a workflow of yours. What is left out stays as it is.")
class UpdateWorkflowInput(Keyed):
    id: ID = field(description="The workflow.")
    title: str | None = optional("Its new title. An empty one takes the title off.")
    add_labels: list[str] | None = optional("Labels to give it, if it lacks them.")
    remove_labels: list[str] | None = optional("Labels to take off, if it has them.")


@strawberry.type
class NameQueries:
    @resolver(
        "Your branches that have a name, by their workflows' ids. A workflow has one at most."
    )
    async def branches_named(
        self,
        info: Info,
        name: Annotated[str, argument(description="The whole name, in the same case.")],
        workflow_id: Annotated[
            ID | None, argument(description="Look only in this workflow, which may be shared.")
        ] = None,
        first: First = None,
        after: After = None,
    ) -> Connection[Branch]:
        find = info.context.history.name_index.branches
        page = await info.context.read_as_caller(find, name, workflow_id, first, after)
        return Connection.of(page, Branch.of)


@strawberry.type
class NameMutations:
    @resolver("Name a branch, rename it, or take its name off. No event is recorded.")
    async def rename_branch(self, info: Info, input: Annotated[RenameBranchInput, INPUT]) -> Branch:
        rename = info.context.history.naming.rename
        return Branch.of(await commit_keyed(info, input, rename, input.branch_id, input.name))

    @resolver("Retitle a workflow, and add and remove labels. Its `updatedAt` stays.")
    async def update_workflow(
        self, info: Info, input: Annotated[UpdateWorkflowInput, INPUT]
    ) -> Workflow:
        describe = info.context.history.naming.describe
        changes = (input.title, input.add_labels or (), input.remove_labels or ())
        return Workflow.of(await commit_keyed(info, input, describe, input.id, *changes))
