"""The results and the calls of two branches that are compared."""

from collections.abc import Callable
from typing import Self

import strawberry
from strawberry import field
from strawberry.scalars import JSON

from branchline.application.calls import comparing
from branchline.application.execution import queries
from branchline.domain.calls.timeline.rows import Row
from branchline.schema.context import Info
from branchline.schema.execution.enums import CallChange, Fate, ModuleStatus
from branchline.schema.execution.runs import ARMS, ROUNDS
from branchline.schema.execution.timeline import TimelineRow
from branchline.schema.fields import resolver
from branchline.schema.history.enums import Status


@strawberry.type(description="How a branch had come out, at the point where it is compared.")
class Outcome:
    find_calls_ms: strawberry.Private[Callable[[], float | None]]
    sequence: int = field(description="How many of its events are compared.")
    status: Status = field(description="Where it stood.")
    result: JSON | None = field(description="Its result, if it had completed.")
    error: JSON | None = field(description="Its failure, if it had failed or been cancelled.")

    @classmethod
    def of(cls, outcome: queries.Outcome, find_calls_ms: Callable[[], float | None]) -> Self:
        return cls(
            find_calls_ms=find_calls_ms,
            sequence=outcome.sequence,
            status=Status(outcome.status),
            result=outcome.result,
            error=outcome.error,
        )

    @resolver("Its calls' durations added up, reused ones as at first. Null if it has no times.")
    async def calls_ms(self, info: Info) -> float | None:
        return await info.context.read(self.find_calls_ms)


@strawberry.type(description="A call as its last attempt left it, or a result that stands for one.")
class ComparedCall:
    find_row: strawberry.Private[Callable[[], Row | None]]
    tokens: list[int] = field(description=ARMS)
    rounds: list[int] = field(description=ROUNDS)
    status: ModuleStatus = field(description="Where it stands.")
    fate: Fate | None = field(description="How it came by its result. Null on a recorded run.")
    sequence: int = field(description="That of the event that started it, or else gave its result.")
    input: JSON | None = field(description="What it was given, unless `inputOmitted`.")
    input_omitted: bool = field(
        description="Whether its event lacks the input. `Branch.callInput` works it out."
    )
    output: JSON | None = field(description="Its result, if it completed with one.")
    error: JSON | None = field(description="Its failure, if it failed.")

    @classmethod
    def of(cls, call: comparing.ComparedCall) -> Self:
        return cls(
            tokens=list(call.tokens),
            rounds=list(call.rounds),
            status=ModuleStatus(call.status),
            fate=None if call.fate is None else Fate(call.fate),
            sequence=call.sequence,
            input=call.input,
            input_omitted=call.input_omitted,
            output=call.output,
            error=call.error,
            find_row=call.row,
        )

    @resolver("Its row of the timeline. Null for a recorded attempt that was made again.")
    async def row(self, info: Info) -> TimelineRow | None:
        row = await info.context.read(self.find_row)
        return None if row is None else TimelineRow.of(row)


@strawberry.type(description="A call of one branch, beside its counterpart on the other.")
class CallPair:
    offset: int = field(description="Its place among the pairs of every kind, from 0.")
    module_name: str = field(description="Their module or task.")
    kind: CallChange = field(description="How they differ.")
    input_changed: bool = field(description="Whether they were given different inputs.")
    output_changed: bool = field(description="Whether they differ in output, error or status.")
    before: ComparedCall | None = field(description="The first branch's. Null if ADDED.")
    after: ComparedCall | None = field(description="The second branch's. Null if REMOVED.")

    @classmethod
    def of(cls, pair: comparing.CallPair) -> Self:
        return cls(
            offset=pair.offset,
            module_name=pair.module_name,
            kind=CallChange(pair.kind),
            input_changed=pair.input_changed,
            output_changed=pair.output_changed,
            before=ComparedCall.of(pair.before) if pair.before else None,
            after=ComparedCall.of(pair.after) if pair.after else None,
        )
