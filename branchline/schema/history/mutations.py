"""History's mutations, and their inputs."""

from dataclasses import replace
from typing import Annotated

import strawberry
from strawberry import ID, field
from strawberry.scalars import JSON

from branchline.application.execution.launching import RunOptions
from branchline.domain.history import execution_plan as plan
from branchline.domain.history.workflow import Details
from branchline.schema.context import Info, commit, commit_keyed
from branchline.schema.execution.enums import Rerun
from branchline.schema.execution.runs import ARMS, ROUNDS
from branchline.schema.fields import INPUT, Keyed, optional, resolver
from branchline.schema.history.enums import EventType
from branchline.schema.history.events import Event
from branchline.schema.history.tree import Branch, Workflow


@strawberry.input(description="A run: of a definition, or without one, to be recorded.")
class StartWorkflowInput(Keyed):
    title: str | None = optional("Its name for people.")
    labels: list[str] | None = optional("To list it by. At most 20.")
    key: str | None = optional("Your own id for it. CONFLICT if another of your workflows has it.")
    project_path: str | None = optional("A note. The server never opens it.")
    workflow_path: str | None = optional("A note. The server never opens it.")
    ai_config_path: str | None = optional("A note. The server never opens it.")
    input: JSON | None = optional("What it starts with.")
    metadata: JSON | None = optional("Anything else to keep with it.")
    definition_id: ID | None = optional("The version of a definition for the engine to run.")
    paused: bool | None = optional("With a definition: begin paused. False by default.")

    def run_options(self) -> RunOptions:
        return RunOptions(self.definition_id, paused=bool(self.paused))


@strawberry.input(description="An event to record.")
class EventInput:
    type: EventType = field(description="What it records.")
    step_id: str | None = optional("The step it belongs to.")
    module_name: str | None = optional("The module it belongs to.")
    data: JSON | None = optional(
        "Its payload; `{}` by default. On MODULE_COMPLETED and STATE_EDITED, `_state_mapped` sets "
        "keys of the state, then `_state_appended` extends lists, then `_state_spliced` replaces "
        "parts of lists, then `_state_removed` drops keys."
    )


@strawberry.input(description="Events for the end of a branch.")
class RecordEventsInput(Keyed):
    branch_id: ID = field(description="The branch. It need not be the current one.")
    events: list[EventInput] = field(description="In order.")
    expected_sequence: int | None = optional("Fail with CONFLICT unless `headSequence` is this.")


@strawberry.input
class Branching(Keyed):
    """What jump, fork and rerun share. All but the name is for executed workflows."""

    name: str | None = optional("For the new branch. CONFLICT if another of its workflow has it.")
    rerun: Rerun | None = optional(
        "By default ALL for a fork, and CHANGED for a rerun. For a jump, AFFECTED in a graph and "
        "CHANGED in a workflow function."
    )
    definition_id: ID | None = optional("Carry on under this version of a definition instead.")
    paused: bool | None = optional("Let the new branch begin paused. False by default.")

    def run_options(self) -> RunOptions:
        rerun = None if self.rerun is None else plan.Rerun(self.rerun.name)
        return RunOptions(self.definition_id, rerun, bool(self.paused))


@strawberry.input(description="A module to go back to.")
class JumpInput(Branching):
    workflow_id: ID = field(description="The workflow, whose current branch is searched.")
    module_name: str = field(description="The new branch ends just before its first event.")
    step_id: str | None = optional("Its step, if the name occurs in more than one.")
    inject: list[EventInput] | None = optional("Events to start the new branch with.")
    reason: str | None = optional("Why, for people.")
    tokens: list[int] | None = optional(f"{ARMS} By default, the one that started first.")
    rounds: list[int] | None = optional(f"{ROUNDS} By default, the first.")

    def run_options(self) -> RunOptions:
        return replace(Branching.run_options(self), tokens=self.tokens, rounds=self.rounds)


@strawberry.input(description="A point to branch from: the head, unless another is given.")
class ForkInput(Branching):
    branch_id: ID = field(description="The branch whose lineage is cut.")
    at_sequence: int | None = optional("How many events to keep.")
    at_event_id: ID | None = optional("Instead of `atSequence`: the last event to keep.")
    inject: list[EventInput] | None = optional("Events to start the new branch with.")
    reason: str | None = optional("Why, for people.")
    metadata: JSON | None = optional("Anything to keep with the new branch.")
    make_current: bool | None = optional("Switch the workflow to it. False by default.")
    as_new_workflow: bool | None = optional(
        "Make it the first branch of a new workflow with the same title, labels, input and "
        "metadata, and no key. False by default."
    )
    input: JSON | None = optional("For an executed branch: what to run on, in place of its input.")
    take_over: bool | None = optional(
        "For an executed branch: pause it if it is still at work, as a jump does. False by default."
    )

    def run_options(self) -> RunOptions:
        options = Branching.run_options(self)
        return replace(options, input=self.input, takes_over=bool(self.take_over))


@strawberry.input(description="A run to do again from its start.")
class RerunInput(Branching):
    branch_id: ID = field(description="The branch whose results may be reused.")
    input: JSON | None = optional("What to run on, in place of that branch's input.")
    inject: list[EventInput] | None = optional("Events to start the new branch with.")
    reason: str | None = optional("Why, for people.")

    def run_options(self) -> RunOptions:
        return replace(Branching.run_options(self), input=self.input, is_rerun=True)


@strawberry.input(description="One branch.")
class BranchInput(Keyed):
    branch_id: ID = field(description="Its id.")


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
            key=input.key,
        )
        workflow = await commit(
            info,
            info.context.history.commands.start,
            details,
            key=info.context.key(input.idempotency_key),
            opener=info.context.execution.launcher(input.run_options()),
            labels=input.labels or (),
        )
        return Workflow.of(workflow)

    @resolver("Append events to a branch: all of them, or none.")
    async def record_events(
        self, info: Info, input: Annotated[RecordEventsInput, INPUT]
    ) -> list[Event]:
        record = info.context.history.commands.record
        events = await commit_keyed(
            info, input, record, input.branch_id, input.events, input.expected_sequence
        )
        return [Event.of(event) for event in events]

    @resolver("Go back to before a module, on a new and current branch.")
    async def jump(self, info: Info, input: Annotated[JumpInput, INPUT]) -> Branch:
        branch = await commit(
            info,
            info.context.history.commands.jump,
            input.workflow_id,
            input.module_name,
            step_id=input.step_id,
            inject=input.inject or (),
            reason=input.reason,
            name=input.name,
            key=info.context.key(input.idempotency_key),
            opener=info.context.execution.launcher(input.run_options()),
        )
        return Branch.of(branch)

    @resolver("Make a branch at any event. Nothing is copied.")
    async def fork(self, info: Info, input: Annotated[ForkInput, INPUT]) -> Branch:
        branch = await commit(
            info,
            info.context.history.commands.fork,
            input.branch_id,
            at_sequence=input.at_sequence,
            at_event_id=input.at_event_id,
            inject=input.inject or (),
            reason=input.reason,
            name=input.name,
            metadata=input.metadata,
            make_current=bool(input.make_current),
            as_new_workflow=bool(input.as_new_workflow),
            key=info.context.key(input.idempotency_key),
            opener=info.context.execution.launcher(input.run_options()),
        )
        return Branch.of(branch)

    @resolver("Make a branch its workflow's current one.")
    async def switch_branch(self, info: Info, input: Annotated[BranchInput, INPUT]) -> Workflow:
        switch = info.context.history.commands.switch
        return Workflow.of(await commit_keyed(info, input, switch, input.branch_id))
