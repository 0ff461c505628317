"""The client's operations on history."""

from collections.abc import AsyncGenerator, Callable, Sequence
from datetime import datetime
from typing import Any

from branchline.application.functions.declarations import WorkflowFunction, workflow_of
from branchline.application.functions.values import as_json
from branchline.application.storage.transactions import hashed
from branchline.client.new_events import NewEvent
from branchline.client.operations.references import (
    BranchRef,
    DefinitionRef,
    WorkflowRef,
    as_list,
    id_of,
    member_of,
    new_events,
    optional_id_of,
    time_text,
)
from branchline.client.operations.resolving import Resolving
from branchline.client.values import (
    Branch,
    CallPair,
    Cost,
    Definition,
    Diff,
    DiffWithoutCalls,
    Event,
    LineageSegment,
    Position,
    SavedDefinition,
    Workflow,
    WorkflowWithCost,
)
from branchline.domain.errors import BadInput, NotFound, quoted
from branchline.domain.history.events import EventType, Status
from branchline.domain.history.execution_plan import Rerun
from branchline.domain.history.workflow import WorkflowSort
from branchline.domain.ids import IdKind

_EVENTS_A_PAGE = 1000
_PAIRS_A_PAGE = 1000


class HistoryOperations(Resolving):
    async def start(
        self,
        title: str | None = None,
        *,
        key: str | None = None,
        labels: Sequence[str] | None = None,
        input: Any = None,
        metadata: Any = None,
        project_path: str | None = None,
        workflow_path: str | None = None,
        ai_config_path: str | None = None,
        definition: DefinitionRef | Callable[..., Any] | None = None,
        paused: bool = False,
        idempotency_key: str | None = None,
    ) -> Workflow:
        """Start a workflow: one that runs a definition, or without one, one to record.

        The definition may be a workflow function. The keys of `input` are then its arguments.
        `key` is your own id for it. Raises Conflict if another of your workflows has that.
        """
        if callable(definition):
            function = workflow_of(definition, "definition")
            input, title = function.checked_input(input), title or function.name
            definition = await self._definition_of(function)
        return await self._mutate(
            "startWorkflow",
            Workflow,
            title=title,
            key=key,
            labels=as_list(labels) or None,
            input=input,
            metadata=metadata,
            project_path=project_path,
            workflow_path=workflow_path,
            ai_config_path=ai_config_path,
            definition_id=optional_id_of(definition),
            paused=paused,
            idempotency_key=idempotency_key,
        )

    async def _definition_of(self, function: WorkflowFunction) -> Definition:
        """The latest version of its name if that is still right, and else a new one."""
        path, document = "definitionNamed(name: String!, version: Int)", function.document
        found = await self._find(path, Definition, name=function.name, version=None)
        if found is not None and found.document == document:
            return found
        # The key makes one version of several saves at once.
        key = hashed([found and found.id, document])
        return await self._mutate(
            "saveDefinition", SavedDefinition, document=document, idempotency_key=key
        )

    async def record(
        self,
        branch: BranchRef,
        *events: NewEvent,
        expected_sequence: int | None = None,
        idempotency_key: str | None = None,
    ) -> list[Event]:
        """Append all of the events or none. Raises Conflict if the head is not the one expected."""
        return await self._mutate(
            "recordEvents",
            list[Event],
            branch_id=await self._branch_id(branch),
            events=new_events(events, "events"),
            expected_sequence=expected_sequence,
            idempotency_key=idempotency_key,
        )

    async def jump(
        self,
        workflow: WorkflowRef,
        module_name: str,
        *,
        step_id: str | None = None,
        inject: Sequence[NewEvent] = (),
        reason: str | None = None,
        name: str | None = None,
        rerun: Rerun | str | None = None,
        definition: DefinitionRef | None = None,
        paused: bool = False,
        tokens: Sequence[int] | None = None,
        rounds: Sequence[int] | None = None,
        idempotency_key: str | None = None,
    ) -> Branch:
        """Go back to just before a module's first event, on a new branch that becomes current."""
        return await self._mutate(
            "jump",
            Branch,
            workflow_id=id_of(workflow),
            module_name=module_name,
            step_id=step_id,
            inject=new_events(inject, "inject"),
            reason=reason,
            name=name,
            rerun=member_of(Rerun, rerun, "rerun"),
            definition_id=optional_id_of(definition),
            paused=paused,
            tokens=as_list(tokens),
            rounds=as_list(rounds),
            idempotency_key=idempotency_key,
        )

    async def fork(
        self,
        branch: BranchRef,
        *,
        at_sequence: int | None = None,
        at_event_id: str | None = None,
        inject: Sequence[NewEvent] = (),
        reason: str | None = None,
        name: str | None = None,
        metadata: Any = None,
        make_current: bool = False,
        as_new_workflow: bool = False,
        rerun: Rerun | str | None = None,
        definition: DefinitionRef | None = None,
        paused: bool = False,
        input: Any = None,
        idempotency_key: str | None = None,
    ) -> Branch:
        """Make a branch that keeps the events up to a point, by default all of them."""
        return await self._mutate(
            "fork",
            Branch,
            branch_id=await self._branch_id(branch),
            at_sequence=at_sequence,
            at_event_id=at_event_id,
            inject=new_events(inject, "inject"),
            reason=reason,
            name=name,
            metadata=metadata,
            make_current=make_current,
            input=as_json(input),
            as_new_workflow=as_new_workflow,
            rerun=member_of(Rerun, rerun, "rerun"),
            definition_id=optional_id_of(definition),
            paused=paused,
            idempotency_key=idempotency_key,
        )

    async def switch(self, branch: BranchRef, *, idempotency_key: str | None = None) -> Workflow:
        """Make a branch its workflow's current one."""
        path, branch_id = "switchBranch(input: BranchInput!)", await self._branch_id(branch)
        return await self._mutate(
            path, Workflow, branch_id=branch_id, idempotency_key=idempotency_key
        )

    async def rename_branch(
        self, branch: BranchRef, name: str | None, *, idempotency_key: str | None = None
    ) -> Branch:
        """Name a branch, or with None take its name off. Raises Conflict if the name is taken."""
        branch_id = await self._branch_id(branch)
        return await self._mutate(
            "renameBranch", Branch, branch_id=branch_id, name=name, idempotency_key=idempotency_key
        )

    async def update_workflow(
        self,
        workflow: WorkflowRef,
        *,
        title: str | None = None,
        add_labels: Sequence[str] | None = None,
        remove_labels: Sequence[str] | None = None,
        idempotency_key: str | None = None,
    ) -> Workflow:
        """Retitle a workflow, and add and remove labels. An empty title takes the title off."""
        return await self._mutate(
            "updateWorkflow",
            Workflow,
            id=id_of(workflow),
            title=title,
            add_labels=as_list(add_labels),
            remove_labels=as_list(remove_labels),
            idempotency_key=idempotency_key,
        )

    async def workflow(
        self, workflow: WorkflowRef | None = None, *, key: str | None = None
    ) -> Workflow:
        """Read a workflow as it is now, by its id or by the key that you started it with."""
        if key is None and workflow is not None:
            return await self._query("workflow(id: ID!)", Workflow, id=id_of(workflow))
        if key is None or workflow is not None:
            raise BadInput("Give either a workflow or a key.", field="id" if key is None else "key")
        found = await self._find("workflowWithKey(key: String!)", Workflow, key=key)
        if found is None:
            raise NotFound(f"You have no workflow with the key {quoted(key)}.", field="key")
        return found

    def workflows(
        self,
        *,
        status: Status | None = None,
        search: str | None = None,
        label: str | None = None,
        text: str | None = None,
        definition: DefinitionRef | Callable[..., Any] | None = None,
        metadata: dict[str, Any] | None = None,
        created_after: datetime | None = None,
        created_before: datetime | None = None,
        sort_by: str | None = None,
        ascending: bool = False,
        cost: bool = False,
    ) -> AsyncGenerator[Workflow]:
        """Your workflows, newest first, fetched a page at a time.

        `text` keeps those in which all its words were said or returned, each with its `matches`.
        `definition` is a name or a workflow function for every version, or else one version.
        `sort_by` is CREATED_AT, UPDATED_AT, TITLE, DURATION or COST. With `cost`, each has its own.
        """
        if callable(definition):
            definition = workflow_of(definition, "definition").name
        return self._each(
            "workflows(after: String, status: Status, search: String, label: String, "
            "text: String, definition: String, metadata: JSON, createdAfter: DateTime, "
            "createdBefore: DateTime, sortBy: WorkflowSort, sortOrder: SortOrder)",
            WorkflowWithCost if cost else Workflow,
            status=status,
            search=search,
            label=label,
            text=text,
            definition=optional_id_of(definition),
            metadata=metadata,
            created_after=time_text(created_after, "created_after"),
            created_before=time_text(created_before, "created_before"),
            sort_by=member_of(WorkflowSort, sort_by, "sort_by"),
            sort_order="ASC" if ascending else None,
            with_cost=cost or None,
        )

    async def cost(self, branch: BranchRef) -> Cost:
        """What a branch's model calls cost, with its children's, and what going back saved it."""
        return await self._query("branch(id: ID!).cost", Cost, id=await self._branch_id(branch))

    async def branch(self, branch: BranchRef) -> Branch:
        """Read a branch as it is now."""
        if str(named := await self._id(branch)).startswith(IdKind.WORKFLOW):
            return await self._query("workflow(id: ID!).currentBranch", Branch, id=named)
        return await self._query("branch(id: ID!)", Branch, id=named)

    def branches(self, workflow: WorkflowRef) -> AsyncGenerator[Branch]:
        """A workflow's branches, oldest first, fetched a page at a time."""
        return self._each("workflow(id: ID!).branches(after: String)", Branch, id=id_of(workflow))

    async def events(
        self,
        branch: BranchRef,
        *,
        after_sequence: int = 0,
        limit: int | None = None,
        types: Sequence[EventType | str] | None = None,
        module_name: str | None = None,
    ) -> AsyncGenerator[Event]:
        """A lineage's events, oldest first, fetched a page at a time."""
        if limit is not None and limit < 0:
            raise BadInput("A limit cannot be negative.", field="limit")
        pages = self._pages(
            "branch(id: ID!).events(first: Int, after: String, afterSequence: Int, "
            "types: [EventType!], moduleName: String)",
            Event,
            id=await self._branch_id(branch),
            first=min(limit or _EVENTS_A_PAGE, _EVENTS_A_PAGE),
            after_sequence=after_sequence,
            types=as_list(types),
            module_name=module_name,
        )
        async for page in pages:
            for event in page[:limit]:
                yield event
            if limit is not None and (limit := limit - len(page)) <= 0:
                return

    async def lineage(self, branch: BranchRef) -> list[LineageSegment]:
        """The branches whose events a branch sees, from the root to itself."""
        branch_id = await self._branch_id(branch)
        return await self._query("branch(id: ID!).lineage", list[LineageSegment], id=branch_id)

    async def state(
        self,
        branch: BranchRef,
        *,
        at_sequence: int | None = None,
        keys: Sequence[str] | None = None,
    ) -> dict[str, Any]:
        """The state after that many events, by default all. The result is yours to change."""
        return await self._query(
            "branch(id: ID!).state(atSequence: Int, keys: [String!])",
            dict,
            id=await self._branch_id(branch),
            at_sequence=at_sequence,
            keys=as_list(keys),
        )

    async def outputs(self, branch: BranchRef, *, at_sequence: int | None = None) -> dict[str, Any]:
        """By module name, the data of its last completion."""
        path, branch_id = "branch(id: ID!).outputs(atSequence: Int)", await self._branch_id(branch)
        return await self._query(path, dict, id=branch_id, at_sequence=at_sequence)

    async def position(self, branch: BranchRef) -> Position:
        """The last completed module, and the questions still open."""
        branch_id = await self._branch_id(branch)
        return await self._query("branch(id: ID!).position", Position, id=branch_id)

    async def blame(
        self, branch: BranchRef, key: str, *, at_sequence: int | None = None
    ) -> Event | None:
        """The last event that set, extended or removed a key of the state."""
        path = "branch(id: ID!).blame(key: String!, atSequence: Int)"
        branch_id = await self._branch_id(branch)
        return await self._find(path, Event, id=branch_id, key=key, at_sequence=at_sequence)

    async def diff(
        self,
        before: BranchRef,
        after: BranchRef,
        *,
        calls: bool = False,
        before_sequence: int | None = None,
        after_sequence: int | None = None,
    ) -> Diff:
        """Where two lineages part, how their states differ, and each one's result.

        With `calls=True`, also their calls side by side, which reads both lineages whole.
        """
        path = "diff(from: ID!, to: ID!, fromSequence: Int, toSequence: Int)"
        ids = {
            "from_": await self._branch_id(before, beside=after),
            "to": await self._branch_id(after, beside=before),
        }
        found = await self._query(
            path, DiffWithoutCalls, **ids, from_sequence=before_sequence, to_sequence=after_sequence
        )
        pairs = None
        if calls and found.before and found.after:
            # Each page is of the same two points, even while the branches grow.
            each = self._each(
                f"{path}.calls(first: Int, after: String)",
                CallPair,
                **ids,
                from_sequence=found.before.sequence,
                to_sequence=found.after.sequence,
                first=_PAIRS_A_PAGE,
            )
            pairs = [pair async for pair in each]
        return Diff(found.common_sequence, found.changes, found.before, found.after, pairs)
