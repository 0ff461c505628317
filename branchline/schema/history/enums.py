"""History's enums, described for clients. Their values are those of the domain's."""

from enum import Enum

import strawberry

from branchline.schema.fields import value


@strawberry.enum(description="Where a run stands.")
class Status(Enum):
    PROCESSING = value("PROCESSING", "At work, or ready for more events.")
    AWAITING_INPUT = value("AWAITING_INPUT", "At least one question is unanswered.")
    PAUSED = value("PAUSED", "Nothing new starts until it is resumed.")
    COMPLETED = value("COMPLETED", "Ended with WORKFLOW_COMPLETED.")
    ERROR = value("ERROR", "Failed, or is a recorded run that stands at a MODULE_ERROR.")
    CANCELLED = value("CANCELLED", "Stopped for good. It can still be forked.")


@strawberry.enum(description="What an event records.")
class EventType(Enum):
    STEP_STARTED = value("STEP_STARTED", "A group of modules began.")
    STEP_COMPLETED = value("STEP_COMPLETED", "A group of modules ended.")
    MODULE_STARTED = value("MODULE_STARTED", "An attempt at a module began.")
    MODULE_COMPLETED = value("MODULE_COMPLETED", "A module gave its output. May write the state.")
    MODULE_ERROR = value("MODULE_ERROR", "An attempt at a module failed.")
    MODULE_SKIPPED = value("MODULE_SKIPPED", "A module was passed over.")
    MODULE_ABORTED = value("MODULE_ABORTED", "A module was stopped before it ended.")
    MODULE_PROGRESS = value("MODULE_PROGRESS", "A running module said how far it has come.")
    MODULE_RETRIED = value("MODULE_RETRIED", "Someone asked for a failed module to run again.")
    INTERACTION_REQUESTED = value("INTERACTION_REQUESTED", "A question was put to a person.")
    INTERACTION_RESPONSE = value(
        "INTERACTION_RESPONSE",
        "Answers the question in `data.interactionId`, else the oldest of its step and module.",
    )
    STATE_EDITED = value("STATE_EDITED", "Writes the state outside any module.")
    WORKFLOW_COMPLETED = value("WORKFLOW_COMPLETED", "The run ended well.")
    WORKFLOW_FAILED = value("WORKFLOW_FAILED", "The run ended in failure.")
    WORKFLOW_PAUSED = value("WORKFLOW_PAUSED", "The run was told to start nothing more.")
    WORKFLOW_RESUMED = value("WORKFLOW_RESUMED", "A paused run was told to carry on.")
    WORKFLOW_CANCELLED = value("WORKFLOW_CANCELLED", "The run was stopped for good.")
    MESSAGE_RECEIVED = value("MESSAGE_RECEIVED", "A message came for the run to receive.")


@strawberry.enum(description="How a value differs between two states.")
class ChangeKind(Enum):
    ADDED = value("ADDED", "Only the second state has it.")
    REMOVED = value("REMOVED", "Only the first state has it.")
    CHANGED = value("CHANGED", "Both have it, with different values.")


@strawberry.enum(description="What a list of workflows is sorted by.")
class WorkflowSort(Enum):
    CREATED_AT = value("CREATED_AT", "By `createdAt`.")
    UPDATED_AT = value("UPDATED_AT", "By `updatedAt`.")
    TITLE = value("TITLE", "By `title`, ignoring case.")
    DURATION = value("DURATION", "By `durationMs`.")
    COST = value("COST", "By `cost.totalAtLeast`. Those with no model calls are lowest.")


@strawberry.enum(description="The direction of a sort.")
class SortOrder(Enum):
    ASC = value("ASC", "Oldest or lowest first.")
    DESC = value("DESC", "Newest or highest first.")


@strawberry.enum(description="Why Branchline itself started a workflow.")
class Purpose(Enum):
    JOB = value("JOB", "To run one tool, for `submitJob`.")
    WEBHOOK = value("WEBHOOK", "To send one notice.")
    GENERATION = value("GENERATION", "To write an agent's turn of a conversation.")
    MEMORY = value("MEMORY", "To keep up what agents remember.")
    CONTINUATION = value("CONTINUATION", "To carry on a LangGraph thread.")
    SWEEP = value("SWEEP", "To try variants on many runs, for `startSweep`.")
    SCORING = value("SCORING", "To score one branch for a sweep.")
