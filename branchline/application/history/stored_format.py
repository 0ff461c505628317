"""How history's facts are stored. docs/reference/storage.md describes the same.

These shapes outlive releases. To change one, add a version and an upcaster from the last.
"""

from datetime import datetime
from typing import Any

from eventsourcing.utils import get_topic
from msgspec import Struct
from msgspec.structs import astuple

from branchline.application.storage.codec import Form, plain_form
from branchline.domain.history.ancestry import Ancestor
from branchline.domain.history.branch import (
    Branch,
    BranchOpened,
    Cut,
    EventRecorded,
    Origin,
    TrialOpened,
)
from branchline.domain.history.events import Event, EventType, Progress, Status, Trace
from branchline.domain.history.execution_plan import Address, Plan, Rerun, Source, Trial
from branchline.domain.history.names import BranchNamed, WorkflowDescribed
from branchline.domain.history.scores import BranchScored, HandScore
from branchline.domain.history.workflow import (
    BranchSwitched,
    Details,
    KeyTaken,
    Purpose,
    Workflow,
    WorkflowStarted,
)
from branchline.domain.json_values import Json


class _StartedV1(Struct, omit_defaults=True):
    at: datetime
    owner: str
    branch: str
    title: str | None = None
    project_path: str | None = None
    workflow_path: str | None = None
    ai_config_path: str | None = None
    input: Json = None
    metadata: Json = None
    purpose: Purpose | None = None
    subject: str | None = None
    key: str | None = None


class _KeyTakenV1(Struct):
    at: datetime
    workflow: str


class _SwitchedV1(Struct):
    at: datetime
    branch: str


class _DescribedV1(Struct, omit_defaults=True):
    at: datetime
    title: str | None = None
    labels: tuple[str, ...] = ()


class _NamedV1(Struct, omit_defaults=True):
    at: datetime
    name: str | None = None


class _ScoredV1(Struct):
    at: datetime
    scores: tuple[HandScore, ...]


class _TrialV1(Struct, omit_defaults=True):
    again: tuple[str, ...] = ()
    all_again: bool = False
    stand_ins: dict[str, Json] = {}


class _PlanV1(Struct, omit_defaults=True):
    definition: str
    paused: bool = False
    source: tuple[str, int] | None = None
    target: tuple[str, tuple[int, ...], tuple[int, ...]] | None = None
    correlation: str | None = None
    span: str | None = None
    rerun: Rerun = Rerun.AFFECTED
    input: Json = None
    parent: str | None = None
    trial: _TrialV1 | None = None


class _OpenedV1(Struct, omit_defaults=True):
    at: datetime
    workflow: str
    owner: str
    progress: tuple[Status, int, int]
    base: int = 0
    parent_event: str | None = None
    ancestors: tuple[tuple[str, int, int], ...] = ()
    reason: str | None = None
    metadata: Json = None
    plan: _PlanV1 | None = None
    sweep: bool = False


class _RecordedV1(Struct, omit_defaults=True):
    at: datetime
    id: str
    sequence: int
    type: EventType
    progress: tuple[Status, int, int]
    data: Json
    step: str | None = None
    module: str | None = None
    closes: str | None = None
    request: str | None = None
    correlation: str | None = None


def _dump_progress(progress: Progress) -> tuple[Status, int, int]:
    return progress.status, progress.open_interactions, progress.last_completion


def _dump_started(fact: WorkflowStarted) -> _StartedV1:
    details = fact.details
    return _StartedV1(
        at=fact.timestamp,
        owner=fact.owner_id,
        branch=fact.branch_id,
        title=details.title,
        project_path=details.project_path,
        workflow_path=details.workflow_path,
        ai_config_path=details.ai_config_path,
        input=details.input,
        metadata=details.metadata,
        purpose=details.purpose,
        subject=details.subject_id,
        key=details.key,
    )


def _load_started(stream: str, version: int, wire: _StartedV1) -> WorkflowStarted:
    details = Details(
        wire.title,
        wire.project_path,
        wire.workflow_path,
        wire.ai_config_path,
        wire.input,
        wire.metadata,
        wire.purpose,
        wire.subject,
        wire.key,
    )
    return WorkflowStarted(
        stream, version, wire.at, get_topic(Workflow), wire.owner, details, wire.branch
    )


def _dump_plan(plan: Plan) -> _PlanV1:
    wire = _PlanV1(*astuple(plan))
    wire.trial = None if plan.trial is None else _TrialV1(*astuple(plan.trial))
    return wire


def _load_plan(wire: _PlanV1) -> Plan:
    source = None if wire.source is None else Source(*wire.source)
    target = None if wire.target is None else Address(*wire.target)
    trial = None if wire.trial is None else Trial(*astuple(wire.trial))
    return Plan(
        wire.definition,
        wire.paused,
        source,
        target,
        wire.correlation,
        wire.span,
        wire.rerun,
        wire.input,
        wire.parent,
        trial,
    )


def _dump_opened(fact: BranchOpened) -> _OpenedV1:
    origin = fact.origin
    return _OpenedV1(
        at=fact.timestamp,
        workflow=origin.workflow_id,
        owner=origin.owner_id,
        progress=_dump_progress(origin.cut.progress),
        base=origin.cut.base,
        parent_event=origin.cut.event_id,
        ancestors=origin.cut.ancestors,
        reason=origin.reason,
        metadata=origin.metadata,
        plan=None if origin.plan is None else _dump_plan(origin.plan),
        sweep=origin.is_sweep,
    )


def _load_opened(stream: str, version: int, wire: _OpenedV1) -> BranchOpened:
    ancestors = tuple(map(Ancestor._make, wire.ancestors))
    cut = Cut(wire.base, wire.parent_event, ancestors, Progress(*wire.progress))
    plan = None if wire.plan is None else _load_plan(wire.plan)
    origin = Origin(
        stream, wire.workflow, wire.owner, cut, wire.reason, wire.metadata, plan, wire.sweep
    )
    opened = TrialOpened if origin.trial else BranchOpened
    return opened(stream, version, wire.at, get_topic(Branch), origin)


def _dump_recorded(fact: EventRecorded) -> _RecordedV1:
    event = fact.event
    return _RecordedV1(
        at=event.timestamp,
        id=event.id,
        sequence=event.sequence,
        type=event.type,
        progress=_dump_progress(event.progress),
        data=event.data,
        step=event.step_id,
        module=event.module_name,
        closes=event.closes,
        request=event.trace.request_id,
        correlation=event.trace.correlation_id,
    )


def _load_recorded(stream: str, version: int, wire: _RecordedV1) -> EventRecorded:
    event = Event(
        id=wire.id,
        branch_id=stream,
        sequence=wire.sequence,
        type=wire.type,
        step_id=wire.step,
        module_name=wire.module,
        data=wire.data,
        timestamp=wire.at,
        trace=Trace(wire.request, wire.correlation),
        progress=Progress(*wire.progress),
        closes=wire.closes,
    )
    return EventRecorded(stream, version, wire.at, event)


FORMS = (
    Form("workflow.started", WorkflowStarted, _StartedV1, _dump_started, _load_started),
    Form(
        "workflow.switched",
        BranchSwitched,
        _SwitchedV1,
        dump=lambda fact: _SwitchedV1(fact.timestamp, fact.branch_id),
        load=lambda stream, version, wire: BranchSwitched(stream, version, wire.at, wire.branch),
    ),
    plain_form("workflow.keyed", KeyTaken, _KeyTakenV1),
    plain_form("workflow.described", WorkflowDescribed, _DescribedV1),
    plain_form("branch.named", BranchNamed, _NamedV1),
    plain_form("branch.scored", BranchScored, _ScoredV1),
    Form("branch.opened", BranchOpened, _OpenedV1, _dump_opened, _load_opened),
    Form[Any, _OpenedV1]("branch.tried", TrialOpened, _OpenedV1, _dump_opened, _load_opened),
    Form("branch.recorded", EventRecorded, _RecordedV1, _dump_recorded, _load_recorded),
)
