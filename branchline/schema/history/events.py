"""Events, and what is read off them."""

from datetime import datetime
from functools import partial
from typing import Annotated, Self

import strawberry
from strawberry import ID, field
from strawberry.scalars import JSON

from branchline.application.history import queries
from branchline.domain.calls import pairing
from branchline.domain.history import diff, events
from branchline.schema.connections import After, Connection
from branchline.schema.context import Info
from branchline.schema.execution.comparisons import CallPair, Outcome
from branchline.schema.execution.enums import CallChange
from branchline.schema.fields import optional_id, resolver
from branchline.schema.history.enums import ChangeKind, EventType


@strawberry.type(description="One thing that happened in a run. It never changes.")
class Event:
    id: ID = field(description="`evt_` and a UUIDv7.")
    branch_id: ID = field(description="The branch on which it was recorded.")
    sequence: int = field(description="Its place, from 1, in every lineage that holds it.")
    type: EventType = field(description="What it records.")
    step_id: str | None = field(description="The step it belongs to.")
    module_name: str | None = field(description="The module it belongs to.")
    payload: strawberry.Private[JSON]
    timestamp: datetime = field(description="The writer's clock. Order by `sequence`, not this.")
    correlation_id: str | None = field(description="X-Correlation-ID of the recording request.")
    request_id: str | None = field(description="X-Request-ID of the recording request.")

    @classmethod
    def of(cls, event: events.Event) -> Self:
        return cls(
            id=ID(event.id),
            branch_id=ID(event.branch_id),
            sequence=event.sequence,
            type=EventType(event.type),
            step_id=event.step_id,
            module_name=event.module_name,
            payload=event.data,
            timestamp=event.timestamp,
            correlation_id=event.trace.correlation_id,
            request_id=event.trace.request_id,
        )

    @resolver("Its payload, exactly as recorded.")
    def data(
        self,
        keys: Annotated[
            list[str] | None, strawberry.argument(description="Only these keys of an object.")
        ] = None,
    ) -> JSON:
        if keys is None:
            return self.payload
        members = self.payload if isinstance(self.payload, dict) else {}
        return JSON({key: members[key] for key in keys if key in members})


@strawberry.type(description="A question that waits for a person's answer.")
class Interaction:
    id: ID = field(description="The id of its INTERACTION_REQUESTED event.")
    step_id: str | None = field(description="The step that asked.")
    module_name: str | None = field(description="The module that asked.")
    data: JSON = field(description="The request's payload.")


@strawberry.type(description="Where a run would carry on from.")
class Position:
    step_id: str | None = field(description="The step of the last MODULE_COMPLETED, if any.")
    module_name: str | None = field(description="The module of the last MODULE_COMPLETED, if any.")
    has_pending_interaction: bool = field(description="Whether any question is unanswered.")
    pending_interactions: list[Interaction] = field(description="Those questions, oldest first.")

    @classmethod
    def of(cls, position: queries.Position) -> Self:
        last = position.last_completion
        return cls(
            step_id=last.step_id if last else None,
            module_name=last.module_name if last else None,
            has_pending_interaction=bool(position.pending),
            pending_interactions=[
                Interaction(id=ID(e.id), step_id=e.step_id, module_name=e.module_name, data=e.data)
                for e in position.pending
            ],
        )


@strawberry.type(description="The part of a lineage that one branch supplies.")
class LineageSegment:
    branch_id: ID = field(description="The branch whose own events these are.")
    cutoff_event_id: ID | None = field(description="The last one taken. Null on the last segment.")
    cutoff_sequence: int | None = field(description="The sequence of `cutoffEventId`.")

    @classmethod
    def of(cls, segment: queries.LineageSegment) -> Self:
        return cls(
            branch_id=ID(segment.branch_id),
            cutoff_event_id=optional_id(segment.cutoff_event_id),
            cutoff_sequence=segment.cutoff_sequence,
        )


@strawberry.type(description="One value that differs between two states.")
class StateChange:
    path: str = field(description="A JSON Pointer to it. Lists are compared by index.")
    kind: ChangeKind = field(description="How it differs.")
    before: JSON | None = field(description="Its value in the first state.")
    after: JSON | None = field(description="Its value in the second state.")

    @classmethod
    def of(cls, change: diff.StateChange) -> Self:
        kind = ChangeKind(change.kind)
        return cls(path=change.path, kind=kind, before=change.before, after=change.after)


@strawberry.type(description="Two branches compared.")
class BranchDiff:
    compared: strawberry.Private[queries.Diff]
    common_sequence: int = field(description="The number of events that both lineages hold.")
    changes: list[StateChange] = field(description="How their states differ, by path.")

    @classmethod
    def of(cls, compared: queries.Diff) -> Self:
        changes = [StateChange.of(change) for change in compared.changes]
        return cls(compared=compared, common_sequence=compared.common_sequence, changes=changes)

    @resolver("The first branch's status, and its result or error.")
    async def before(self, info: Info) -> Outcome:
        return await _outcome(info, self.compared, 0)

    @resolver("The same for the second.")
    async def after(self, info: Info) -> Outcome:
        return await _outcome(info, self.compared, 1)

    @resolver("Their calls side by side, paired by input and then by place, in the second's order.")
    async def calls(
        self,
        info: Info,
        first: Annotated[
            int | None,
            strawberry.argument(
                description="The page's size: 100 by default, at most 1000. "
                "A page of large calls may hold fewer."
            ),
        ] = None,
        after: After = None,
        kinds: Annotated[
            list[CallChange] | None, strawberry.argument(description="Only these kinds.")
        ] = None,
        offset: Annotated[
            int, strawberry.argument(description="How many of those to leave out first.")
        ] = 0,
    ) -> Connection[CallPair]:
        wanted = None if kinds is None else {pairing.CallChange(kind.name) for kind in kinds}
        page = info.context.execution.call_comparisons.page
        found = await info.context.read(page, self.compared, wanted, first, after, offset)
        return Connection.of(found, CallPair.of)

    @resolver("How their `outputs` differ. Each path starts with a module's name.")
    async def output_changes(self, info: Info) -> list[StateChange]:
        compare = info.context.execution.queries.output_changes
        return [
            StateChange.of(change) for change in await info.context.read(compare, self.compared)
        ]


async def _outcome(info: Info, compared: queries.Diff, side: int) -> Outcome:
    execution, branch = info.context.execution, (compared.before, compared.after)[side]
    outcome = await info.context.read(execution.queries.outcome, *branch)
    return Outcome.of(outcome, partial(execution.call_comparisons.calls_ms, compared, side))
