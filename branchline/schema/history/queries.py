"""History's queries."""

from datetime import datetime
from typing import Annotated

import strawberry
from strawberry import ID, argument
from strawberry.scalars import JSON

from branchline.application.access.caller import Scope
from branchline.application.history.lists import WorkflowFilter
from branchline.domain.history import events, workflow
from branchline.domain.ids import IdKind, parse_id
from branchline.schema.connections import After, Connection, First, Owned, Shared
from branchline.schema.context import Info
from branchline.schema.fields import resolver
from branchline.schema.history.enums import Purpose, SortOrder, Status, WorkflowSort
from branchline.schema.history.events import BranchDiff
from branchline.schema.history.tree import Branch, Workflow


@strawberry.type
class HistoryQueries:
    @resolver("A workflow that is yours or shared, or null.")
    async def workflow(
        self, info: Info, id: Annotated[ID, argument(description="The workflow's id.")]
    ) -> Workflow | None:
        info.context.caller.require(Scope.READ)
        found = await info.context.workflows.load(parse_id(IdKind.WORKFLOW, id, "id"))
        return None if found is None else Workflow.of(found)

    @resolver("The workflow of yours that was started with a key, or null.")
    async def workflow_with_key(
        self, info: Info, key: Annotated[str, argument(description="The workflow's key.")]
    ) -> Workflow | None:
        found = await info.context.read_as_caller(
            info.context.history.queries.workflow_with_key, key
        )
        return None if found is None else Workflow.of(found)

    @resolver("Your workflows, newest first. `shared: true` or `owned: false` lists shared ones.")
    async def workflows(
        self,
        info: Info,
        first: First = None,
        after: After = None,
        status: Annotated[Status | None, argument(description="Only those with it now.")] = None,
        search: Annotated[
            str | None, argument(description="Part of the title in any case, or the id's start.")
        ] = None,
        project_path: Annotated[str | None, argument(description="Only this project's.")] = None,
        created_after: Annotated[datetime | None, argument(description="Only later ones.")] = None,
        created_before: Annotated[datetime | None, argument(description="Only older ones.")] = None,
        sort_by: Annotated[
            WorkflowSort | None, argument(description="CREATED_AT by default.")
        ] = None,
        sort_order: Annotated[SortOrder | None, argument(description="DESC by default.")] = None,
        page: Annotated[
            int | None, argument(description="Instead of `after`: a page number, from 1.")
        ] = None,
        owned: Owned = None,
        shared: Shared = None,
        purpose: Annotated[
            Purpose | None, argument(description="Background work of this kind instead.")
        ] = None,
        subject_id: Annotated[
            ID | None, argument(description="Only the work for this subject.")
        ] = None,
        label: Annotated[str | None, argument(description="Only those with this label.")] = None,
        text: Annotated[
            str | None,
            argument(description="Only your own in which all these words were said or returned."),
        ] = None,
        definition: Annotated[
            str | None,
            argument(description="Only those that now run it: its name, or one version's id."),
        ] = None,
        metadata: Annotated[
            JSON | None,
            argument(description="Only those whose metadata has these keys and values."),
        ] = None,
    ) -> Connection[Workflow]:
        among, finding = info.context.search.find(info.context.caller, text) or (None, None)
        of_status = None if status is None else events.Status(status.name)
        found = await info.context.read_as_caller(
            info.context.history.lists.workflows,
            WorkflowFilter(
                of_status,
                search,
                project_path,
                created_after,
                created_before,
                owned,
                shared,
                purpose and workflow.Purpose(purpose.name),
                subject_id,
                label=label,
                definition=definition,
                metadata=metadata,
                among=among,
            ),
            sort=workflow.WorkflowSort((sort_by or WorkflowSort.CREATED_AT).name),
            descending=sort_order is not SortOrder.ASC,
            first=first,
            after=after,
            page=page,
        )
        return Connection.of(found, lambda one: Workflow.of(one, finding))

    @resolver("A branch of a workflow that is yours or shared, or null.")
    async def branch(
        self, info: Info, id: Annotated[ID, argument(description="The branch's id.")]
    ) -> Branch | None:
        info.context.caller.require(Scope.READ)
        found = await info.context.branches.load(parse_id(IdKind.BRANCH, id, "id"))
        return None if found is None else Branch.named(found)

    @resolver("Compare two branches, of one workflow or of two.")
    async def diff(
        self,
        info: Info,
        from_: Annotated[ID, argument(name="from", description="The first branch's id.")],
        to: Annotated[ID, argument(description="The second branch's id.")],
        from_sequence: Annotated[
            int | None, argument(description="Take the first as of this many events, not all.")
        ] = None,
        to_sequence: Annotated[int | None, argument(description="The same for the second.")] = None,
    ) -> BranchDiff:
        queries = info.context.history.queries
        diff = await info.context.read_as_caller(
            queries.diff, from_, to, from_sequence, to_sequence
        )
        return BranchDiff.of(diff)
