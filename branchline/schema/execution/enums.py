"""Execution's enums, described for clients. Their values are those of the domain's."""

from enum import Enum

import strawberry

from branchline.schema.fields import value


@strawberry.enum(description="What runs again on a new branch. Events before the cut are kept.")
class Rerun(Enum):
    ALL = value("ALL", "Everything after the cut.")
    AFFECTED = value(
        "AFFECTED",
        "The jump's target, modules whose definition, code or input changed, and their "
        "descendants. The rest reuse their results from the source branch.",
    )
    CHANGED = value(
        "CHANGED",
        "The jump's target, and whatever has other code or another input than on the source "
        "branch. The rest is reused, even after something that ran.",
    )


@strawberry.enum(description="Where a module stands.")
class ModuleStatus(Enum):
    IDLE = value("IDLE", "It waits for modules before it.")
    READY = value("READY", "It can start, and waits out a pause or a backoff.")
    RUNNING = value("RUNNING", "A call or a wait is under way, or the modules inside it are.")
    AWAITING_INPUT = value("AWAITING_INPUT", "Its question is open.")
    COMPLETED = value("COMPLETED", "It has its output.")
    FAILED = value("FAILED", "It has used up its attempts, and can be retried.")
    SKIPPED = value("SKIPPED", "Its condition was false, or it failed and is not required.")
    ABORTED = value("ABORTED", "Another's failure or a cancellation stopped it.")
    ORPHANED = value("ORPHANED", "It has events, but the definition or the code no longer has it.")


@strawberry.enum(description="What a module does.")
class ModuleKind(Enum):
    RUN = value("RUN", "It calls a handler.")
    ASK = value("ASK", "It asks a person.")
    GROUP = value("GROUP", "It runs the modules inside it.")
    FAN_OUT = value("FAN_OUT", "It runs the modules inside it once for each item of a list.")
    SLEEP = value("SLEEP", "It waits for a time.")
    RECEIVE = value("RECEIVE", "It waits for a message.")
    CHILD = value("CHILD", "It runs another workflow, and waits for its result.")


@strawberry.enum(description="Where a piece of background work stands.")
class OperationStatus(Enum):
    QUEUED = value("QUEUED", "Nothing has happened yet.")
    PROCESSING = value("PROCESSING", "It has begun. It may be paused or waiting for a person.")
    COMPLETED = value("COMPLETED", "It has its result.")
    FAILED = value("FAILED", "It failed or was cancelled.")


@strawberry.enum(description="What a new branch does with a module, or would do.")
class Fate(Enum):
    KEPT = value("KEPT", "It ended before the cut.")
    REUSED = value("REUSED", "It would take its result from the source branch.")
    INJECTED = value("INJECTED", "An injected event stands in for it.")
    RERUN = value("RERUN", "It would run, if its condition holds.")
    UNDECIDED = value("UNDECIDED", "That depends on the result of a call that would run first.")


@strawberry.enum(description="Why a module would run again.")
class RerunCause(Enum):
    TARGET = value("TARGET", "It is the one jumped to.")
    ALL = value("ALL", "`rerun` is ALL.")
    DEFINITION_CHANGED = value("DEFINITION_CHANGED", "Its own part of the definition differs.")
    INPUT_CHANGED = value("INPUT_CHANGED", "Its resolved input differs.")
    NO_RESULT = value("NO_RESULT", "It is new, or the source branch has no result for it.")
    AGAIN = value("AGAIN", "The branch is a trial, and its `again` covers the module.")
    DESCENDANT = value("DESCENDANT", "A module before it, around it or inside it runs.")
    CODE_CHANGED = value("CODE_CHANGED", "The code that it reaches differs, or its tool does.")


@strawberry.enum(description="How a call differs between two branches.")
class CallChange(Enum):
    SAME = value("SAME", "Both have it, with the same input and result.")
    CHANGED = value("CHANGED", "Both have it, with another input, another result, or both.")
    ADDED = value("ADDED", "Only the second has it.")
    REMOVED = value("REMOVED", "Only the first has it.")
