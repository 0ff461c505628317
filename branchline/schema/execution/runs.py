"""How a run and its calls stand, and how a jump would go."""

from datetime import datetime
from typing import Self

import strawberry
from graphql import GRAPHQL_MAX_INT
from strawberry import ID, field
from strawberry.scalars import JSON

from branchline.application.execution import queries
from branchline.domain.calls import costs
from branchline.domain.calls import graph as call_graph
from branchline.domain.execution import model_usage
from branchline.domain.execution.jump_preview import Forecast
from branchline.domain.execution.reports import Instance, ModuleReport
from branchline.schema.context import Info
from branchline.schema.execution.enums import Fate, ModuleStatus, OperationStatus, RerunCause
from branchline.schema.fields import optional_id, resolver

ARMS = "Its arm in each fan-out around it, outermost first, from 0."
ROUNDS = "Its round in each loop around it and in its own, outermost first, from 1."


@strawberry.type(description="One run of a module: in one arm and one round.")
class ModuleInstance:
    tokens: list[int] = field(description=ARMS)
    rounds: list[int] = field(description=ROUNDS)
    status: ModuleStatus = field(description="Where it stands.")
    attempts: int = field(description="How often it was started.")
    progress: int = field(description="From 0 to 100.")
    output: JSON | None = field(description="Its output, once it has completed.")
    error: JSON | None = field(description="Its latest failure, unless it completed afterwards.")
    reused_from_event_id: ID | None = field(description="The event whose result it took.")
    fate: Fate | None = field(description="How it came by its result. Null on a recorded run.")
    cause: RerunCause | None = field(description="Why it ran, on a branch that could reuse.")
    sequence: int | None = field(
        description="That of the event that last started it, or else gave its result."
    )
    child_workflow_id: ID | None = field(description="The child that it ran, if it is one.")

    @classmethod
    def of(cls, instance: Instance) -> Self:
        return cls(
            tokens=list(instance.tokens),
            rounds=list(instance.rounds),
            status=ModuleStatus(instance.status),
            attempts=instance.attempts,
            progress=instance.progress,
            output=instance.output,
            error=instance.error,
            reused_from_event_id=optional_id(instance.reused_from),
            fate=None if instance.fate is None else Fate(instance.fate),
            cause=None if instance.cause is None else RerunCause(instance.cause),
            sequence=instance.sequence or None,
            child_workflow_id=optional_id(instance.child_id),
        )


@strawberry.type(description="A module on one branch, over all its arms and rounds.")
class ModuleRun:
    report: strawberry.Private[ModuleReport]
    name: str = field(description="The module's name.")
    step_id: str | None = field(description="Its step.")
    status: ModuleStatus = field(description="That of its least finished instance.")
    attempts: int = field(description="How often it was started. A reused result takes none.")
    output: JSON | None = field(description="The output of its last completed instance.")
    error: JSON | None = field(description="The failure of its first instance that has one.")
    reused_from_event_id: ID | None = field(
        description="The event whose result it took, if every instance reused one."
    )

    @classmethod
    def of(cls, report: ModuleReport) -> Self:
        return cls(
            report=report,
            name=report.name,
            step_id=report.step,
            status=ModuleStatus(report.status),
            attempts=report.attempts,
            output=report.output,
            error=report.error,
            reused_from_event_id=optional_id(report.reused_from),
        )

    @resolver("How many of its arms and rounds took a result from the source branch.")
    def reused_count(self) -> int:
        return sum(instance.reused_from is not None for instance in self.report.instances)

    @resolver("How many arms and rounds it has had.")
    def instance_count(self) -> int:
        return len(self.report.instances)

    @resolver("Each of its runs, by round and then by arm.")
    def instances(self) -> list[ModuleInstance]:
        return [ModuleInstance.of(instance) for instance in self.report.instances]


@strawberry.type(
    description="What a jump would do with one run of a module. "
    "Arms and rounds that have yet to come about share one entry."
)
class ModuleForecast:
    name: str = field(description="The module's name.")
    tokens: list[int] = field(description=ARMS)
    rounds: list[int] = field(description=ROUNDS)
    fate: Fate = field(description="Whether it would run.")
    cause: RerunCause | None = field(description="Why, if it would.")

    @classmethod
    def of(cls, forecast: Forecast) -> Self:
        return cls(
            name=forecast.address.module_name,
            tokens=list(forecast.address.tokens),
            rounds=list(forecast.address.rounds),
            fate=Fate(forecast.fate),
            cause=None if forecast.cause is None else RerunCause(forecast.cause),
        )


@strawberry.type(description="Background work, seen from outside.")
class Operation:
    id: ID = field(description="The id that it was asked for by.")
    status: OperationStatus = field(description="Where it stands.")
    progress: int = field(description="From 0 to 100. Each top-level module weighs the same.")
    result: JSON | None = field(description="The definition's `output`, once it has completed.")
    error: JSON | None = field(
        description="If it failed: workflowId, moduleName, type, message, attempt and timestamp."
    )

    @classmethod
    def of(cls, operation: queries.Operation) -> Self:
        return cls(
            id=ID(operation.id),
            status=OperationStatus(operation.status),
            progress=operation.progress,
            result=operation.result,
            error=operation.error,
        )


@strawberry.type(description="Whole numbers, which may pass what an Int holds.")
class ModelTokens:
    spent: float = field(description="By calls made on this branch, failed ones too.")
    reused: float = field(description="Saved by taking results from the source branch.")
    inherited: float = field(description="Saved by keeping the events before its fork point.")


@strawberry.type(
    description="What model calls cost, with those of children, in US dollars. "
    "An amount is null if the price of any part of it is unknown."
)
class Cost:
    spent: float | None = field(description="On the calls that were made, failed ones too.")
    saved: float | None = field(description="By reusing results, and by keeping earlier events.")
    total: float | None = field(description="Both: what it would have cost with nothing saved.")
    spent_at_least: float = field(description="The part of `spent` whose price is known.")
    saved_at_least: float = field(description="The same of `saved`.")
    total_at_least: float = field(description="The same of `total`.")
    model_calls: int = field(description="How many calls are in `total`.")

    @classmethod
    def of(cls, cost: costs.Cost) -> Self:
        return cls(**cost.figures)


@strawberry.type(description="The model tokens of one call.")
class Usage:
    used: strawberry.Private[tuple[model_usage.Usage, datetime]]
    model: str | None = field(description="If it was reported. Several are joined by commas.")
    input_tokens: int = field(description="All of the prompt, cached or not.")
    output_tokens: int = field(description="What the model wrote.")
    cached_tokens: int = field(description="The part of the prompt that was read from a cache.")

    @classmethod
    def of(cls, usage: model_usage.Usage, at: datetime) -> Self:
        """`at` is when the call ended, since prices change."""
        given, made, cached = (min(count, GRAPHQL_MAX_INT) for count in usage[:3])
        return cls(
            used=(usage, at),
            model=usage.model,
            input_tokens=given,
            output_tokens=made,
            cached_tokens=cached,
        )

    @resolver("In US dollars. Null if the price of any of its requests is unknown.")
    async def cost(self, info: Info) -> float | None:
        return await info.context.call_costs.load(self.used)


@strawberry.type(description="One attempt at a module. A reused or injected result needs none.")
class Call:
    request_id: str = field(description="Its sender's id for it, or else its start event's id.")
    module_name: str = field(description="Its module: a call event's `operationId`.")
    step_id: str | None = field(description="Its step.")
    parent_request_id: str | None = field(description="The call, group or fan-out that made it.")
    status: ModuleStatus = field(
        description="Where it stands. FAILED is of this attempt alone, and ABORTED also covers "
        "a call that this branch left behind."
    )
    attempt: int | None = field(description="From 1. Null where its start does not say.")
    tokens: list[int] = field(description=ARMS)
    rounds: list[int] = field(description=ROUNDS)
    input: JSON | None = field(description="What it was given, unless `inputOmitted`.")
    input_omitted: bool = field(
        description="Whether the input was too large to store. `Branch.callInput` works it out."
    )
    output: JSON | None = field(description="Its result, if it completed with one.")
    error: JSON | None = field(description="Its failure, if it failed.")
    start_sequence: int = field(description="That of the event that started it.")
    end_sequence: int | None = field(description="That of the event that ended it, if one did.")
    started_at: datetime = field(description="The sender's time, or else when it was recorded.")
    ended_at: datetime | None = field(description="The same for its ending.")
    duration_ms: float | None = field(description="From `startedAt` to `endedAt`.")
    usage: Usage | None = field(description="Its model tokens, once it has ended, if it had any.")

    @classmethod
    def of(cls, call: call_graph.Call) -> Self:
        return cls(
            request_id=call.request_id,
            module_name=call.module_name,
            step_id=call.step_id,
            parent_request_id=call.parent_request_id,
            status=ModuleStatus(call.status),
            attempt=call.attempt,
            tokens=list(call.tokens),
            rounds=list(call.rounds),
            input=call.input,
            input_omitted=call.input_omitted,
            output=call.output,
            error=call.error,
            start_sequence=call.start_sequence,
            end_sequence=call.end_sequence,
            started_at=call.started_at,
            ended_at=call.ended_at,
            duration_ms=call.duration_ms,
            usage=Usage.of(call.usage, call.ended_at) if call.usage and call.ended_at else None,
        )
