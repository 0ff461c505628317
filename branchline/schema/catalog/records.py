"""The audit trail and the metric values."""

from datetime import datetime
from typing import Annotated, Self

import strawberry
from strawberry import ID, argument, field

from branchline.domain import measures
from branchline.domain.access import Audited
from branchline.domain.ids import IdKind, parse_id
from branchline.schema.catalog.enums import AuditAction, Metric
from branchline.schema.connections import After, Connection, First
from branchline.schema.context import Info
from branchline.schema.fields import optional_id, resolver


@strawberry.type(description="One user's use of what is another's.")
class AuditRecord:
    id: ID = field(description="`aud_` and a UUIDv7.")
    action: AuditAction = field(description="What was done.")
    executor_id: ID = field(description="Who did it.")
    owner_id: ID | None = field(description="Whose it was. Null for what is common to all users.")
    subject: str = field(description="The id of what was used, or the fields that an admin read.")
    workflow_id: ID | None = field(description="The executor's workflow, if there was one.")
    correlation_id: str | None = field(description="X-Correlation-ID of the request behind it.")
    timestamp: datetime = field(description="When.")

    @classmethod
    def of(cls, record: Audited) -> Self:
        return cls(
            id=ID(record.originator_id),
            action=AuditAction(record.action),
            executor_id=ID(record.executor_id),
            owner_id=optional_id(record.owner_id),
            subject=record.subject,
            workflow_id=optional_id(record.workflow_id),
            correlation_id=record.correlation_id,
            timestamp=record.timestamp,
        )


@strawberry.type(description="What some metric values add up to. With none, most fields are null.")
class Aggregate:
    count: int = field(description="How many there are.")
    sum: float = field(description="Their total.")
    avg: float | None = field(description="Their mean.")
    min: float | None = field(description="The least.")
    max: float | None = field(description="The greatest.")
    p95: float | None = field(description="The least value that 95% do not exceed.")
    p99: float | None = field(description="The least value that 99% do not exceed.")


@strawberry.type
class RecordQueries:
    @resolver("Others' use of what is yours, and yours of theirs, newest first.")
    async def audit_trail(
        self, info: Info, first: First = None, after: After = None
    ) -> Connection[AuditRecord]:
        return await _trail(info, False, first, after)

    @resolver("Every user's records, newest first. Needs the `admin` scope.")
    async def full_audit_trail(
        self, info: Info, first: First = None, after: After = None
    ) -> Connection[AuditRecord]:
        return await _trail(info, True, first, after)

    @resolver("Add up the values of what you ran or paid for, within the time that they are kept.")
    async def metric(
        self,
        info: Info,
        name: Annotated[Metric, argument(description="Which one.")],
        tool_id: Annotated[ID | None, argument(description="Only this tool's.")] = None,
        service_id: Annotated[ID | None, argument(description="Only this service's.")] = None,
        definition_id: Annotated[ID | None, argument(description="Only this version's.")] = None,
        workflow_id: Annotated[ID | None, argument(description="Only this workflow's.")] = None,
        executor_id: Annotated[ID | None, argument(description="Only what this user ran.")] = None,
        owner_id: Annotated[
            ID | None, argument(description="Only what this user paid for, as the service's owner.")
        ] = None,
        after: Annotated[datetime | None, argument(description="From this time on.")] = None,
        before: Annotated[datetime | None, argument(description="Up to this time.")] = None,
    ) -> Aggregate:
        given = {
            IdKind.TOOL: tool_id,
            IdKind.SERVICE: service_id,
            IdKind.DEFINITION: definition_id,
            IdKind.WORKFLOW: workflow_id,
        }
        ids = (
            None if one is None else parse_id(kind, one, f"{kind.noun}Id")
            for kind, one in given.items()
        )
        context, wanted = info.context, measures.Subject(executor_id, owner_id, *ids)
        aggregate = context.execution.metric_values.aggregate
        found = await context.read(
            aggregate, context.caller, measures.Metric(name.name), wanted, after, before
        )
        figures = found._asdict()
        return Aggregate(count=figures.pop("size"), **figures)


async def _trail(
    info: Info, everyone: bool, first: int | None, after: str | None
) -> Connection[AuditRecord]:
    context = info.context
    page = await context.read(
        context.catalog.lists.audit_trail, context.caller, everyone, first, after
    )
    return Connection.of(page, AuditRecord.of)
