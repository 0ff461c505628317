"""The words in which a run is reported."""

from enum import StrEnum


class ModuleStatus(StrEnum):
    """Where a module has several runs, it has the first of these that any of them has."""

    RUNNING = "RUNNING"
    AWAITING_INPUT = "AWAITING_INPUT"
    FAILED = "FAILED"
    READY = "READY"
    ABORTED = "ABORTED"
    IDLE = "IDLE"
    COMPLETED = "COMPLETED"
    SKIPPED = "SKIPPED"
    ORPHANED = "ORPHANED"


class OperationStatus(StrEnum):
    QUEUED = "QUEUED"
    PROCESSING = "PROCESSING"
    COMPLETED = "COMPLETED"
    FAILED = "FAILED"


class Fate(StrEnum):
    KEPT = "KEPT"
    REUSED = "REUSED"
    INJECTED = "INJECTED"
    RERUN = "RERUN"


class RerunCause(StrEnum):
    TARGET = "TARGET"
    ALL = "ALL"
    DEFINITION_CHANGED = "DEFINITION_CHANGED"
    INPUT_CHANGED = "INPUT_CHANGED"
    NO_RESULT = "NO_RESULT"
    DESCENDANT = "DESCENDANT"
