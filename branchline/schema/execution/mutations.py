"""Execution's mutations, and their inputs."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Annotated

import strawberry
from strawberry import ID, field
from strawberry.scalars import JSON

from branchline.domain.definitions import Problem
from branchline.domain.history import branch
from branchline.schema.catalog.mutations import IdArgument
from branchline.schema.context import Info, commit, commit_keyed
from branchline.schema.execution.definitions import Definition
from branchline.schema.fields import INPUT, Keyed, optional, resolver
from branchline.schema.history.events import Event
from branchline.schema.history.mutations import BranchInput, RerunInput
from branchline.schema.history.tree import Branch


@strawberry.input(description="A definition to check and keep.")
class SaveDefinitionInput(Keyed):
    document: JSON = field(description="An object, or text in YAML or JSON.")


@strawberry.input(description="An answer to an open question.")
class RespondInput(Keyed):
    branch_id: ID = field(description="The branch to answer it on. No other branch is moved.")
    interaction_id: ID = field(description="The question, from `Position.pendingInteractions`.")
    value: JSON | None = optional("The answer. It becomes the module's output.")


@strawberry.input(description="A message for a run.")
class SendMessageInput(Keyed):
    branch_id: ID = field(description="The branch that is to receive it. No other does.")
    name: str = field(description="The name that the run receives it by.")
    value: JSON | None = optional("What the run gets.")


@strawberry.input(description="A failed module.")
class RetryInput(Keyed):
    branch_id: ID = field(description="The branch on which it failed.")
    module_name: str = field(description="It, or a group or fan-out around it.")


@strawberry.input(description="What an outside engine reports of one call.")
class CallEventInput:
    type: str = field(
        description="`call.requested`, `call.responded`, `call.error`, `call.aborted` or "
        "`call.completed`."
    )
    request_id: str = field(description="The sender's id for the call. A retry has a new one.")
    operation_id: str | None = optional("Required on `call.requested`: the module's name.")
    input: JSON | None = optional("On `call.requested`: what the call was given.")
    parent_request_id: str | None = optional("On `call.requested`: the call that made this one.")
    output: JSON | None = optional("On `call.responded`: the result. It never writes to the state.")
    error: JSON | None = optional("On `call.error`: the failure.")
    timestamp: datetime | None = optional("When it happened. By default, when it is recorded.")
    usage: JSON | None = optional(
        "On a response, an error or an abort: `inputTokens`, `outputTokens`, `cachedTokens` and "
        "`model`; or an OpenAI or Anthropic reply, or its `usage`."
    )


@strawberry.input(description="Call events for the end of a recorded branch.")
class RecordCallEventsInput(Keyed):
    branch_id: ID = field(description="The branch. It need not be the current one.")
    events: list[CallEventInput] = field(
        description="In order, though one may come ahead of its request or its parent."
    )


@strawberry.type
class ExecutionMutations:
    @resolver("Check a definition and keep it. A name that is in use gets its next version.")
    async def save_definition(
        self, info: Info, input: Annotated[SaveDefinitionInput, INPUT]
    ) -> Definition:
        context = info.context
        save, key = context.execution.definitions.save, context.key(input.idempotency_key)
        warnings: list[Problem] = []
        saved = await commit(info, save, input.document, key, warnings.append)
        return replace(Definition.of(saved), warnings=list(map(str, warnings)))

    @resolver("Take a definition out of use, in all its versions so far. Its runs stay whole.")
    async def archive_definition(self, info: Info, input: IdArgument) -> ID:
        archive = info.context.execution.definitions.archive
        return ID(await commit_keyed(info, input, archive, input.id))

    @resolver(
        "Record an outside engine's calls, all or none. Returns the events that were stored, "
        "which leaves out any that the lineage already held."
    )
    async def record_call_events(
        self, info: Info, input: Annotated[RecordCallEventsInput, INPUT]
    ) -> list[Event]:
        record = info.context.execution.call_recording.record
        stored = await commit_keyed(info, input, record, input.branch_id, input.events)
        return [Event.of(event) for event in stored]

    @resolver("Answer a question. A wrong answer leaves it open, and a second one is a CONFLICT.")
    async def respond(self, info: Info, input: Annotated[RespondInput, INPUT]) -> Branch:
        respond = info.context.execution.controls.respond
        return await _steer(info, respond, input, input.interaction_id, input.value)

    @resolver("Send a run a message. It is kept until the run asks for one of that name.")
    async def send_message(self, info: Info, input: Annotated[SendMessageInput, INPUT]) -> Branch:
        send = info.context.execution.controls.send
        return await _steer(info, send, input, input.name, input.value)

    @resolver(
        "Run again from the start, on a new and current branch, under today's code and the latest "
        "version of the definition. Only what has changed is called."
    )
    async def rerun(self, info: Info, input: Annotated[RerunInput, INPUT]) -> Branch:
        rerun = info.context.execution.launcher(input.run_options()).rerun
        given = (input.branch_id, input.inject or (), input.reason)
        key = info.context.key(input.idempotency_key)
        return Branch.of(await commit(info, rerun, *given, key, input.name))

    @resolver("Run a failed module again on the same branch, and then what it held up.")
    async def retry(self, info: Info, input: Annotated[RetryInput, INPUT]) -> Branch:
        return await _steer(info, info.context.execution.controls.retry, input, input.module_name)

    @resolver("Start nothing more on a branch. Calls under way finish.")
    async def pause(self, info: Info, input: Annotated[BranchInput, INPUT]) -> Branch:
        return await _steer(info, info.context.execution.controls.pause, input)

    @resolver("Let a paused branch carry on.")
    async def resume(self, info: Info, input: Annotated[BranchInput, INPUT]) -> Branch:
        return await _steer(info, info.context.execution.controls.resume, input)

    @resolver("On a paused branch, start the next module, or end the run if none is left.")
    async def step(self, info: Info, input: Annotated[BranchInput, INPUT]) -> Branch:
        return await _steer(info, info.context.execution.controls.step, input)

    @resolver("Stop a branch for good, with its calls and questions. It can still be forked.")
    async def cancel(self, info: Info, input: Annotated[BranchInput, INPUT]) -> Branch:
        return await _steer(info, info.context.execution.controls.cancel, input)


async def _steer(
    info: Info,
    control: Callable[..., branch.Branch],
    input: BranchInput | RespondInput | RetryInput | SendMessageInput,
    *arguments: object,
) -> Branch:
    key = info.context.key(input.idempotency_key)
    return Branch.of(await commit(info, control, input.branch_id, *arguments, key))
