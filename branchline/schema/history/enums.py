"""History's enums, described for clients. Their values are those of the domain's."""

from enum import Enum

import strawberry


def _value(name: str, description: str) -> object:
    return strawberry.enum_value(name, description=description)


@strawberry.enum(description="Where a run stands.")
class Status(Enum):
    PROCESSING = _value("PROCESSING", "At work, or ready for more events.")
    AWAITING_INPUT = _value("AWAITING_INPUT", "At least one question is unanswered.")
    PAUSED = _value("PAUSED", "Held until resumed. A recorded run is never paused.")
    COMPLETED = _value("COMPLETED", "Ended with WORKFLOW_COMPLETED.")
    ERROR = _value("ERROR", "Stopped at WORKFLOW_FAILED or at a MODULE_ERROR, until work resumes.")
    CANCELLED = _value("CANCELLED", "Stopped on request. A recorded run is never cancelled.")


@strawberry.enum(description="What an event records.")
class EventType(Enum):
    STEP_STARTED = _value("STEP_STARTED", "A group of modules began.")
    STEP_COMPLETED = _value("STEP_COMPLETED", "A group of modules ended.")
    MODULE_STARTED = _value("MODULE_STARTED", "An attempt at a module began.")
    MODULE_COMPLETED = _value("MODULE_COMPLETED", "A module gave its output. May write the state.")
    MODULE_ERROR = _value("MODULE_ERROR", "An attempt at a module failed.")
    MODULE_SKIPPED = _value("MODULE_SKIPPED", "A module was passed over.")
    MODULE_ABORTED = _value("MODULE_ABORTED", "A module was stopped before it ended.")
    INTERACTION_REQUESTED = _value("INTERACTION_REQUESTED", "A question was put to a person.")
    INTERACTION_RESPONSE = _value(
        "INTERACTION_RESPONSE",
        "Answers the question in `data.interactionId`, else the oldest of its step and module.",
    )
    STATE_EDITED = _value("STATE_EDITED", "Writes the state outside any module.")
    WORKFLOW_COMPLETED = _value("WORKFLOW_COMPLETED", "The run ended well.")
    WORKFLOW_FAILED = _value("WORKFLOW_FAILED", "The run ended in failure.")


@strawberry.enum(description="How a value differs between two states.")
class ChangeKind(Enum):
    ADDED = _value("ADDED", "Only the second state has it.")
    REMOVED = _value("REMOVED", "Only the first state has it.")
    CHANGED = _value("CHANGED", "Both have it, with different values.")


@strawberry.enum(description="What a list of workflows is sorted by.")
class WorkflowSort(Enum):
    CREATED_AT = _value("CREATED_AT", "By `createdAt`.")
    UPDATED_AT = _value("UPDATED_AT", "By `updatedAt`.")
    TITLE = _value("TITLE", "By `title`, ignoring case.")


@strawberry.enum(description="The direction of a sort.")
class SortOrder(Enum):
    ASC = _value("ASC", "Oldest or lowest first.")
    DESC = _value("DESC", "Newest or highest first.")
