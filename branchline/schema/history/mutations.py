"""History's mutations."""

from typing import Annotated

import strawberry

from branchline.domain.history.workflow import Details
from branchline.schema.commits import commit
from branchline.schema.context import Info
from branchline.schema.fields import INPUT, resolver
from branchline.schema.history.events import Event
from branchline.schema.history.inputs import (
    BranchInput,
    ForkInput,
    JumpInput,
    RecordEventsInput,
    StartWorkflowInput,
)
from branchline.schema.history.tree import Branch, Workflow


@strawberry.type
class HistoryMutations:
    @resolver("Start a workflow. With a definition, it returns at once and runs in the background.")
    async def start_workflow(
        self, info: Info, input: Annotated[StartWorkflowInput, INPUT]
    ) -> Workflow:
        details = Details(
            input.title,
            input.project_path,
            input.workflow_path,
            input.ai_config_path,
            input.input,
            input.metadata,
        )
        workflow = await commit(
            info,
            info.context.history.commands.start,
            info.context.caller,
            details,
            key=info.context.key(input.idempotency_key),
            opener=info.context.execution.launcher(input.run_options()),
        )
        return Workflow.of(workflow)

    @resolver("Append events to a branch: all of them, or none.")
    async def record_events(
        self, info: Info, input: Annotated[RecordEventsInput, INPUT]
    ) -> list[Event]:
        events = await commit(
            info,
            info.context.history.commands.record,
            info.context.caller,
            input.branch_id,
            input.events,
            input.expected_sequence,
            key=info.context.key(input.idempotency_key),
        )
        return [Event.of(event) for event in events]

    @resolver("Go back to before a module, on a new and current branch.")
    async def jump(self, info: Info, input: Annotated[JumpInput, INPUT]) -> Branch:
        branch = await commit(
            info,
            info.context.history.commands.jump,
            info.context.caller,
            input.workflow_id,
            input.module_name,
            step_id=input.step_id,
            inject=input.inject or (),
            reason=input.reason,
            key=info.context.key(input.idempotency_key),
            opener=info.context.execution.launcher(input.run_options()),
        )
        return Branch.of(branch)

    @resolver("Make a branch at any event. Nothing is copied.")
    async def fork(self, info: Info, input: Annotated[ForkInput, INPUT]) -> Branch:
        branch = await commit(
            info,
            info.context.history.commands.fork,
            info.context.caller,
            input.branch_id,
            at_sequence=input.at_sequence,
            at_event_id=input.at_event_id,
            inject=input.inject or (),
            reason=input.reason,
            metadata=input.metadata,
            make_current=bool(input.make_current),
            as_new_workflow=bool(input.as_new_workflow),
            key=info.context.key(input.idempotency_key),
            opener=info.context.execution.launcher(input.run_options()),
        )
        return Branch.of(branch)

    @resolver("Make a branch its workflow's current one.")
    async def switch_branch(self, info: Info, input: Annotated[BranchInput, INPUT]) -> Workflow:
        workflow = await commit(
            info,
            info.context.history.commands.switch,
            info.context.caller,
            input.branch_id,
            key=info.context.key(input.idempotency_key),
        )
        return Workflow.of(workflow)
