"""Execution's queries."""

from typing import Annotated

import strawberry
from strawberry import ID, argument

from branchline.domain.ids import IdKind
from branchline.schema.connections import After, Connection, First, Owned, Shared
from branchline.schema.context import Info
from branchline.schema.execution.definitions import Definition
from branchline.schema.execution.runs import ModuleForecast, Operation
from branchline.schema.fields import resolver
from branchline.schema.history.mutations import ForkInput, JumpInput, RerunInput

OperationId = Annotated[
    ID, argument(description="A branch's id, or a workflow's for whichever branch is current.")
]


@strawberry.type
class ExecutionQueries:
    @resolver("One version of a definition, if it is yours or shared, or null.")
    async def definition(
        self, info: Info, id: Annotated[ID, argument(description="The version's id.")]
    ) -> Definition | None:
        definitions = info.context.execution.definitions
        saved = await info.context.read_as_caller(definitions.find, id)
        return None if saved is None else Definition.of(saved)

    @resolver("One of your definitions by its name, or null. Loaded workflow functions count.")
    async def definition_named(
        self,
        info: Info,
        name: Annotated[str, argument(description="The `name` in its document.")],
        version: Annotated[int | None, argument(description="The latest by default.")] = None,
    ) -> Definition | None:
        definitions = info.context.execution.definitions
        saved = await info.context.read_as_caller(definitions.named, name, version)
        return None if saved is None else Definition.of(saved)

    @resolver("The latest version of each of your definitions, and every shared version, by name.")
    async def definitions(
        self,
        info: Info,
        first: First = None,
        after: After = None,
        owned: Owned = None,
        shared: Shared = None,
    ) -> Connection[Definition]:
        context, known = info.context, info.context.execution.definitions.known
        if after is None and owned is not False and shared is not True:
            await context.read_as_caller(context.execution.definitions.save_functions)
        page = await context.read_as_caller(
            context.catalog.lists.page,
            IdKind.DEFINITION,
            lambda ids: [*map(known, ids)],
            owned,
            shared,
            first,
            after,
        )
        return Connection.of(page, Definition.of)

    @resolver("A run's status, progress and result, or null.")
    async def operation(self, info: Info, id: OperationId) -> Operation | None:
        queries = info.context.execution.queries
        found = await info.context.read_as_caller(queries.operation, id)
        return None if found is None else Operation.of(found)

    @resolver("What `jump` would keep, reuse and rerun. Nothing is stored or called.")
    async def preview_jump(
        self,
        info: Info,
        input: Annotated[JumpInput, argument(description="As you would give it to `jump`.")],
    ) -> list[ModuleForecast]:
        forecasts = await info.context.read_as_caller(
            info.context.execution.launcher(input.run_options()).rehearse_jump,
            input.workflow_id,
            input.module_name,
            input.step_id,
            input.inject or (),
        )
        return [ModuleForecast.of(forecast) for forecast in forecasts]

    @resolver("What `fork` would keep, reuse and run. Nothing is stored or called.")
    async def preview_fork(
        self,
        info: Info,
        input: Annotated[ForkInput, argument(description="As you would give it to `fork`.")],
    ) -> list[ModuleForecast]:
        forecasts = await info.context.read_as_caller(
            info.context.execution.launcher(input.run_options()).rehearse_fork,
            input.branch_id,
            input.at_sequence,
            input.at_event_id,
            input.inject or (),
        )
        return [ModuleForecast.of(forecast) for forecast in forecasts]

    @resolver("What `rerun` would reuse and run. Nothing is stored or called.")
    async def preview_rerun(
        self,
        info: Info,
        input: Annotated[RerunInput, argument(description="As you would give it to `rerun`.")],
    ) -> list[ModuleForecast]:
        forecasts = await info.context.read_as_caller(
            info.context.execution.launcher(input.run_options()).rehearse_rerun,
            input.branch_id,
            input.inject or (),
        )
        return [ModuleForecast.of(forecast) for forecast in forecasts]
