"""Version control for running workflows and AI agents.

    import branchline

    with branchline.connect("sqlite:///runs.db") as client:
        run = client.start("pitch")
        client.record(run, branchline.completed("draft", set={"text": "Hello"}))

The public Python interface is the names below, `branchline.stores`, `.tools` and `.testing`, and
`.integrations.http`, `.integrations.langgraph` and `.integrations.pydantic_ai`.
"""

from branchline.application.execution.handlers import App, CallInfo, current_call
from branchline.application.functions.exceptions import PermanentError
from branchline.application.functions.waits import (
    ask,
    ask_async,
    receive,
    receive_async,
    sleep,
    sleep_async,
)
from branchline.client import connect, connect_async
from branchline.client.bisect_values import Bisect, BisectCall, Probe
from branchline.client.building import Flow
from branchline.client.building_options import ModuleRef
from branchline.client.interface import AsyncClient, Client
from branchline.client.new_events import CallEvent, NewEvent, completed, edited
from branchline.client.sweep_values import (
    Score,
    ScoreComparison,
    SweepCell,
    SweepResults,
    SweepRow,
    SweepVariant,
)
from branchline.client.values import (
    Alternative,
    Branch,
    Call,
    CallPair,
    CallText,
    ComparedCall,
    Conversation,
    Cost,
    Definition,
    DeletionPreview,
    Diff,
    Entity,
    EpisodeMatch,
    Event,
    Interaction,
    LineageSegment,
    ModuleForecast,
    ModuleInstance,
    ModuleRun,
    Operation,
    Outcome,
    Position,
    StateChange,
    Summary,
    TextChunk,
    TextMatch,
    Turn,
    Usage,
    UserData,
    Workflow,
    WorkingMemory,
)
from branchline.client.variants import Variant
from branchline.domain.calls.pairing import CallChange
from branchline.domain.conversations.facts import CacheStatus, Speaker
from branchline.domain.definitions import InvalidDefinition, Problem
from branchline.domain.errors import (
    BadInput,
    BranchlineError,
    Conflict,
    Forbidden,
    LimitExceeded,
    NotFound,
    RuleViolation,
    Timeout,
    Unauthenticated,
    Unavailable,
)
from branchline.domain.execution.reports import Fate, ModuleStatus, OperationStatus, RerunCause
from branchline.domain.history.diff import ChangeKind
from branchline.domain.history.events import EventType, Status
from branchline.domain.history.execution_plan import Rerun
from branchline.domain.sweeps.bisection import BisectOutcome
from branchline.domain.sweeps.results import Verdict
from branchline.mounting import mount

__all__ = [
    "Alternative",
    "App",
    "AsyncClient",
    "BadInput",
    "Bisect",
    "BisectCall",
    "BisectOutcome",
    "Branch",
    "BranchlineError",
    "CacheStatus",
    "Call",
    "CallChange",
    "CallEvent",
    "CallInfo",
    "CallPair",
    "CallText",
    "ChangeKind",
    "Client",
    "ComparedCall",
    "Conflict",
    "Conversation",
    "Cost",
    "Definition",
    "DeletionPreview",
    "Diff",
    "Entity",
    "EpisodeMatch",
    "Event",
    "EventType",
    "Fate",
    "Flow",
    "Forbidden",
    "Interaction",
    "InvalidDefinition",
    "LimitExceeded",
    "LineageSegment",
    "ModuleForecast",
    "ModuleInstance",
    "ModuleRef",
    "ModuleRun",
    "ModuleStatus",
    "NewEvent",
    "NotFound",
    "Operation",
    "OperationStatus",
    "Outcome",
    "PermanentError",
    "Position",
    "Probe",
    "Problem",
    "Rerun",
    "RerunCause",
    "RuleViolation",
    "Score",
    "ScoreComparison",
    "Speaker",
    "StateChange",
    "Status",
    "Summary",
    "SweepCell",
    "SweepResults",
    "SweepRow",
    "SweepVariant",
    "TextChunk",
    "TextMatch",
    "Timeout",
    "Turn",
    "Unauthenticated",
    "Unavailable",
    "Usage",
    "UserData",
    "Variant",
    "Verdict",
    "Workflow",
    "WorkingMemory",
    "ask",
    "ask_async",
    "completed",
    "connect",
    "connect_async",
    "current_call",
    "edited",
    "mount",
    "receive",
    "receive_async",
    "sleep",
    "sleep_async",
]
