"""The records of definitions and workflows, from their facts."""

from msgspec.structs import astuple

from branchline.application.transfer.export_format import (
    BranchLine,
    DefinitionLine,
    EventLine,
    Line,
    PlanPart,
    ScorePart,
    SourcePart,
    SwitchLine,
    TargetPart,
    TrialPart,
    WorkflowLine,
)
from branchline.application.transfer.export_scope import ExportScope
from branchline.domain.definitions.versions import DefinitionSaved
from branchline.domain.facts import Fact
from branchline.domain.history.branch import BranchOpened, EventRecorded
from branchline.domain.history.execution_plan import Plan
from branchline.domain.history.workflow import BranchSwitched, WorkflowStarted


def history_line(fact: Fact, scope: ExportScope) -> Line:
    match fact:
        case EventRecorded(event=event):
            return EventLine(
                event_id=event.id,
                branch_id=event.branch_id,
                event_type=event.type.value,
                timestamp=event.timestamp,
                data=event.data,
                step_id=event.step_id,
                module_name=event.module_name,
                request_id=event.trace.request_id,
                correlation_id=event.trace.correlation_id,
            )
        case BranchOpened(origin=origin):
            return BranchLine(
                branch_id=origin.branch_id,
                workflow_id=origin.workflow_id,
                created_at=fact.timestamp,
                parent_branch_id=origin.cut.branch_id,
                parent_event_id=origin.cut.event_id,
                reason=origin.reason,
                metadata=origin.metadata,
                plan=_plan_part(origin.plan) if origin.plan else None,
                name=scope.names.get(origin.branch_id),
                scores=tuple(ScorePart(*one) for one in scope.scores.get(origin.branch_id, ())),
            )
        case DefinitionSaved():
            return DefinitionLine(
                fact.originator_id,
                fact.version,
                fact.timestamp,
                fact.document,
                unlisted=fact.originator_id in scope.unlisted,
                archived=fact.originator_id in scope.archived,
            )
        case BranchSwitched():
            return SwitchLine(fact.originator_id, fact.branch_id, fact.timestamp)
        case WorkflowStarted(details=details):
            described = scope.described.get(fact.originator_id)
            return WorkflowLine(
                workflow_id=fact.originator_id,
                first_branch_id=fact.branch_id,
                created_at=fact.timestamp,
                title=details.title,
                project_path=details.project_path,
                workflow_path=details.workflow_path,
                ai_config_path=details.ai_config_path,
                input=details.input,
                metadata=details.metadata,
                purpose=details.purpose,
                subject_id=details.subject_id,
                key=details.key,
                kept=fact.originator_id in scope.kept,
                new_title=described.new_title if described else None,
                labels=described.labels if described else (),
            )
    raise TypeError(f"The export format has no record for {type(fact).__name__}.")


def _plan_part(plan: Plan) -> PlanPart:
    return PlanPart(
        definition_id=plan.definition_id,
        paused=plan.paused,
        source=SourcePart(*plan.source) if plan.source else None,
        target=TargetPart(*plan.target) if plan.target else None,
        correlation_id=plan.correlation_id,
        rerun=plan.rerun,
        input=plan.input,
        parent_branch_id=plan.parent,
        trial=TrialPart(*astuple(plan.trial)) if plan.trial else None,
    )
