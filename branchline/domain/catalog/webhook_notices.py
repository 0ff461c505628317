"""Which events a webhook is told of, and in what words."""

from branchline.domain.history.events import Event, EventType
from branchline.domain.history.workflow import Purpose
from branchline.domain.json_values import Json

_OPERATION_ENDS = {
    EventType.WORKFLOW_COMPLETED: "OPERATION_COMPLETED",
    EventType.WORKFLOW_FAILED: "OPERATION_FAILED",
    EventType.WORKFLOW_CANCELLED: "OPERATION_FAILED",
}
NOTICE_TYPES = (*map(str, EventType), *dict.fromkeys(_OPERATION_ENDS.values()))


def notice_types(event: Event, purpose: Purpose | None) -> list[str]:
    """Of background work only the end is told, and only if a user asked for that work."""
    ends = [_OPERATION_ENDS[event.type]] if event.type in _OPERATION_ENDS else []
    if purpose is None:
        return [event.type.value, *ends]
    return ends if purpose in (Purpose.JOB, Purpose.GENERATION, Purpose.SWEEP) else []


def notice(notice_type: str, workflow_id: str, event: Event) -> Json:
    data = {
        "workflowId": workflow_id,
        "branchId": event.branch_id,
        "eventId": event.id,
        "sequence": event.sequence,
        "stepId": event.step_id,
        "moduleName": event.module_name,
        "correlationId": event.trace.correlation_id,
        "data": event.data,
    }
    if notice_type != event.type:
        data["operationId"] = workflow_id
    return {"type": notice_type, "timestamp": event.timestamp.isoformat(), "data": data}
