"""A branch's calls as people read them."""

from datetime import datetime
from enum import Enum
from typing import Annotated, Self

import strawberry
from strawberry import ID, argument, field

from branchline.application.calls import timelines
from branchline.domain.calls.timeline import rows
from branchline.schema.context import Info
from branchline.schema.execution.enums import Fate, ModuleStatus, RerunCause
from branchline.schema.execution.runs import ARMS, ROUNDS, Usage
from branchline.schema.fields import optional_id, resolver, value


@strawberry.enum(description="What a row of a timeline stands for.")
class TimelineKind(Enum):
    CALL = value("CALL", "A call of a task, handler, tool or node, or a result in place of one.")
    MODEL = value("MODEL", "The same, once it has given a model's reply or reported tokens.")
    QUESTION = value("QUESTION", "A question for a person.")
    SLEEP = value("SLEEP", "A wait for a time.")
    RECEIVE = value("RECEIVE", "A wait for a message.")
    CHILD = value("CHILD", "Another workflow.")
    GROUP = value("GROUP", "A group, whose rows follow it.")
    FAN_OUT = value("FAN_OUT", "A fan-out, whose arms' rows follow it.")


@strawberry.enum(description="What a stretch of a row's time went on.")
class TimelineSpanKind(Enum):
    WORK = value("WORK", "An attempt, a child, or the inside of a group.")
    WAIT = value("WAIT", "Waiting for a person, a message or a time.")
    BACKOFF = value("BACKOFF", "The pause between a failure and the next attempt.")


@strawberry.type(description="A stretch of a row's time, such as one attempt.")
class TimelineSpan:
    kind: TimelineSpanKind = field(description="What it went on.")
    status: ModuleStatus = field(description="How it ended, or else where it stands.")
    sequence: int = field(description="That of the event that began it.")
    started_at: datetime = field(description="When it began.")
    ended_at: datetime | None = field(description="When it ended, or a backoff is due to.")
    error: str | None = field(description="A failed attempt's error, in brief.")

    @classmethod
    def of(cls, span: rows.Span) -> Self:
        return cls(
            kind=TimelineSpanKind(span.kind),
            status=ModuleStatus(span.status),
            sequence=span.sequence,
            started_at=span.started_at,
            ended_at=span.ended_at,
            error=span.error,
        )


@strawberry.type(description="A call with all its attempts, or a wait, question, group or child.")
class TimelineRow:
    offset: int = field(description="Its place among the rows, from 0.")
    sequence: int = field(
        description="That of the event that last started it, or else gave its result."
    )
    first_sequence: int = field(description="That of its first event. A retry does not change it.")
    end_sequence: int | None = field(description="That of the event that ended it, if one has.")
    name: str = field(description="Its module's name.")
    step_id: str | None = field(description="Its step.")
    tokens: list[int] = field(description=ARMS)
    rounds: list[int] = field(description=ROUNDS)
    kind: TimelineKind = field(description="What it stands for.")
    depth: int = field(description="How many rows it is inside.")
    parent_sequence: int | None = field(description="The `sequence` of the row that it is inside.")
    rows_inside: int = field(description="How many of the rows after it are in it, at any depth.")
    status: ModuleStatus = field(description="Where it stands. READY is between two attempts.")
    fate: Fate | None = field(
        description="How it came by its result. Null if it ran with nothing to reuse or inherit."
    )
    cause: RerunCause | None = field(description="Why it ran, on a branch that could reuse.")
    is_effect: bool = field(description="Whether its task is marked as an effect.")
    child_workflow_id: ID | None = field(description="The child that it ran, if it is one.")
    attempts: int = field(description="How often it was started.")
    spans: list[TimelineSpan] = field(description="Its attempts and waits, up to the last twenty.")
    started_at: datetime = field(description="When its first attempt began.")
    ended_at: datetime | None = field(description="When it ended.")
    duration_ms: float | None = field(description="From `startedAt` to `endedAt`.")
    start_inferred: bool = field(
        description="No start was recorded, so `startedAt` is when the work before it ended."
    )
    saved_ms: float | None = field(description="How long a reused result took at first.")
    usage: Usage | None = field(description="The model tokens of its attempts.")
    label: str = field(description="The tool that its input tells it to call, or else `name`.")
    arguments: str | None = field(description="Its input in brief, if that is at hand.")
    arguments_omitted: bool = field(description="Whether only `rows(replay: true)` gives them.")
    result: str | None = field(description="Its output, writes, answer or error in brief.")
    summary: str = field(description="Those three as one line: `get_shipping(A1) → lost`.")
    looks_failed: bool = field(
        description="It completed, but its result reads as an error. This is only a guess."
    )

    @classmethod
    def of(cls, row: rows.Row) -> Self:
        return cls(
            offset=row.offset,
            sequence=row.sequence,
            first_sequence=row.first_sequence,
            end_sequence=row.end_sequence,
            name=row.name,
            step_id=row.step_id,
            tokens=list(row.tokens),
            rounds=list(row.rounds),
            kind=TimelineKind(row.kind),
            depth=row.depth,
            parent_sequence=row.parent_sequence,
            rows_inside=row.rows_inside,
            status=ModuleStatus(row.status),
            fate=None if row.fate is None else Fate(row.fate),
            cause=None if row.cause is None else RerunCause(row.cause),
            is_effect=row.is_effect,
            child_workflow_id=optional_id(row.child_id),
            attempts=row.attempts,
            spans=[TimelineSpan.of(span) for span in row.spans],
            started_at=row.started_at,
            ended_at=row.ended_at,
            duration_ms=row.duration_ms,
            start_inferred=row.is_start_inferred,
            saved_ms=row.saved_ms,
            usage=Usage.of(row.usage, row.ended_at or row.started_at) if row.usage else None,
            label=row.brief.label,
            arguments=row.brief.arguments,
            arguments_omitted=row.awaits_replay,
            result=row.brief.result,
            summary=row.brief.line,
            looks_failed=row.brief.looks_failed,
        )


@strawberry.type(description="A lineage's rows in the order of a tree, each before those in it.")
class Timeline:
    found: strawberry.Private[timelines.Timeline]
    total_count: int = field(description="How many rows it has.")
    reused_count: int = field(description="How many of them have the fate REUSED.")
    has_times: bool = field(
        description="False if its events were recorded together with no times of their own."
    )
    started_at: datetime | None = field(description="The earliest time of any row.")
    ended_at: datetime | None = field(description="The latest so far.")
    first_failure_offset: int | None = field(
        description="The row that failed first, of those that stand failed."
    )
    last_failure_offset: int | None = field(description="The one that failed last.")
    last_model_call_offset: int | None = field(description="The MODEL row that completed last.")

    @classmethod
    def of(cls, found: timelines.Timeline) -> Self:
        return cls(
            found=found,
            total_count=found.total_count,
            reused_count=found.reused_count,
            has_times=found.has_times,
            started_at=found.started_at,
            ended_at=found.ended_at,
            first_failure_offset=found.first_failure,
            last_failure_offset=found.last_failure,
            last_model_call_offset=found.last_model_call,
        )

    @resolver("A window of its rows.")
    async def rows(
        self,
        info: Info,
        offset: Annotated[int, argument(description="How many rows to leave out first.")] = 0,
        first: Annotated[
            int | None, argument(description="How many to give: 100 by default, at most 500.")
        ] = None,
        replay: Annotated[
            bool, argument(description="Work out all `arguments`, however long that takes.")
        ] = False,
    ) -> list[TimelineRow]:
        read = info.context.execution.timelines.rows
        found = await info.context.read(read, self.found, offset, first, replay)
        return [TimelineRow.of(row) for row in found]

    @resolver("The row that an event starts, ends or answers, if any.")
    async def row_at(
        self, info: Info, sequence: Annotated[int, argument(description="The event's sequence.")]
    ) -> TimelineRow | None:
        read = info.context.execution.timelines.row_at
        row = await info.context.read(read, self.found, sequence)
        return None if row is None else TimelineRow.of(row)
