"""What the client returns: frozen values, as they stood when read, named as in the GraphQL API.

A field that a released server lacks needs a default, which it takes over such a server.
"""

from datetime import datetime
from typing import Any, Literal

from msgspec import Struct, field

from branchline.domain.calls.pairing import CallChange
from branchline.domain.conversations.facts import CacheStatus, Speaker
from branchline.domain.execution.reports import Fate, ModuleStatus, OperationStatus, RerunCause
from branchline.domain.history.diff import ChangeKind
from branchline.domain.history.events import EventType, Status


class _Value(Struct, frozen=True, rename="camel"):
    pass


class TextMatch(_Value, frozen=True):
    branch_id: str
    sequence: int | None
    """None for the run's input."""
    module_name: str | None
    excerpt: str


class Cost(_Value, frozen=True):
    """In US dollars. An amount is None if the price of any part of it is unknown."""

    spent: float | None
    saved: float | None
    total: float | None
    spent_at_least: float
    saved_at_least: float
    total_at_least: float
    model_calls: int


class Workflow(_Value, frozen=True):
    id: str
    title: str | None
    owner_id: str
    project_path: str | None
    workflow_path: str | None
    ai_config_path: str | None
    input: Any
    metadata: Any
    status: Status
    current_branch_id: str
    created_at: datetime
    updated_at: datetime
    kept: bool = False
    key: str | None = None
    labels: tuple[str, ...] = ()
    matches: tuple[TextMatch, ...] = ()
    """Where `workflows(text=…)` found it."""
    duration_ms: float | None = None

    @property
    def cost(self) -> Cost | None:
        """That of all its branches, if it came from `workflows(cost=True)`."""
        return None


class WorkflowWithCost(Workflow, frozen=True):
    """Apart, so that a program that only runs workflows never waits for prices."""

    cost: Cost | None = None


class Branch(_Value, frozen=True):
    id: str
    workflow_id: str
    parent_branch_id: str | None
    parent_event_id: str | None
    fork_sequence: int
    reason: str | None
    metadata: Any
    status: Status
    head_sequence: int
    definition_id: str | None
    created_at: datetime
    name: str | None = None
    duration_ms: float | None = None


class DeletionPreview(_Value, frozen=True):
    workflows: int
    branches: int
    conversations: int
    events: int
    dependents: list[str]
    dependent_count: int


class UserData(_Value, frozen=True):
    workflows: int
    conversations: int
    definitions: int
    catalog_entries: int


class Event(_Value, frozen=True):
    id: str
    branch_id: str
    sequence: int
    type: EventType
    step_id: str | None
    module_name: str | None
    data: Any
    timestamp: datetime
    correlation_id: str | None
    request_id: str | None


class LineageSegment(_Value, frozen=True):
    branch_id: str
    cutoff_event_id: str | None
    cutoff_sequence: int | None


class Interaction(_Value, frozen=True):
    id: str
    step_id: str | None
    module_name: str | None
    data: Any


class Position(_Value, frozen=True):
    step_id: str | None
    module_name: str | None
    pending_interactions: list[Interaction]


class StateChange(_Value, frozen=True):
    path: str
    kind: ChangeKind
    before: Any
    after: Any


class Outcome(_Value, frozen=True):
    sequence: int
    status: Status
    result: Any
    error: Any


class ComparedCall(_Value, frozen=True):
    tokens: list[int]
    rounds: list[int]
    status: ModuleStatus
    fate: Fate | None
    sequence: int
    input: Any
    input_omitted: bool
    output: Any
    error: Any


class CallPair(_Value, frozen=True):
    module_name: str
    kind: CallChange
    input_changed: bool
    output_changed: bool
    before: ComparedCall | None
    after: ComparedCall | None


class DiffWithoutCalls(_Value, frozen=True):
    """What one request gives. The calls come in pages."""

    common_sequence: int
    changes: list[StateChange]
    before: Outcome | None = None
    after: Outcome | None = None


class Diff(DiffWithoutCalls, frozen=True):
    """`==` compares the first two fields, so `diff == Diff(3, [])` asks only about the state."""

    calls: list[CallPair] | None = None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Diff):
            return NotImplemented
        return (self.common_sequence, self.changes) == (other.common_sequence, other.changes)

    def __ne__(self, other: object) -> bool:
        return not self == other


class Definition(_Value, frozen=True):
    id: str
    name: str
    version: int
    document: Any


class SavedDefinition(Definition, frozen=True):
    warnings: list[str] = field(default_factory=list)


class ModuleInstance(_Value, frozen=True):
    tokens: list[int]
    rounds: list[int]
    status: ModuleStatus
    attempts: int
    progress: int
    output: Any
    error: Any
    reused_from_event_id: str | None
    fate: Fate | None = None
    cause: RerunCause | None = None
    sequence: int | None = None
    child_workflow_id: str | None = None


class ModuleRun(_Value, frozen=True):
    name: str
    step_id: str | None
    status: ModuleStatus
    attempts: int
    output: Any
    error: Any
    reused_from_event_id: str | None
    instances: list[ModuleInstance]


class Usage(_Value, frozen=True):
    model: str | None
    input_tokens: int
    output_tokens: int
    cached_tokens: int
    cost: float | None = None


class Call(_Value, frozen=True):
    request_id: str
    module_name: str
    step_id: str | None
    parent_request_id: str | None
    status: ModuleStatus
    attempt: int | None
    tokens: list[int]
    rounds: list[int]
    input: Any
    input_omitted: bool
    output: Any
    error: Any
    start_sequence: int
    end_sequence: int | None
    started_at: datetime
    ended_at: datetime | None
    duration_ms: float | None
    usage: Usage | None = None


class CallText(_Value, frozen=True):
    request_id: str
    module_name: str
    text: str
    restart: bool


class BranchUpdate(_Value, frozen=True):
    event: Event | None
    text: CallText | None


class Created(_Value, frozen=True):
    id: str


class ModuleForecast(_Value, frozen=True):
    name: str
    tokens: list[int]
    rounds: list[int]
    fate: Fate
    cause: RerunCause | None


class Operation(_Value, frozen=True):
    id: str
    status: OperationStatus
    progress: int
    result: Any
    error: Any


class Conversation(_Value, frozen=True):
    id: str
    title: str | None
    process_id: str | None
    parent_conversation_id: str | None
    fork_origin_turn_id: str | None
    affected_turn_ids: list[str]
    episode_backlog: int
    created_at: datetime
    updated_at: datetime


class Alternative(_Value, frozen=True):
    id: str
    conversation_id: str
    turn_id: str
    speaker: Speaker
    content: str | None
    error: Any
    is_active: bool
    cache_status: CacheStatus
    parent_alternative_id: str | None
    process_id: str | None
    workflow_id: str | None
    episode_id: str | None
    original_id: str | None
    created_at: datetime


class Turn(_Value, frozen=True):
    id: str
    speaker: Speaker
    parent_turn_id: str | None
    is_reference: bool
    alternatives: list[Alternative]


class TextChunk(_Value, frozen=True):
    text: str
    restart: bool
    cache_status: CacheStatus


class Summary(_Value, frozen=True):
    id: str
    content: str
    level: int
    source_ids: list[str]
    first_turn: int
    last_turn: int
    last_alternative_id: str
    tokens: int


class Entity(_Value, frozen=True):
    id: str
    name: str
    aliases: list[str]
    type: str | None
    description: str | None
    mention_count: int
    enrichment: str | None
    relevance: float


class EpisodeMatch(_Value, frozen=True):
    episode_id: str
    kind: Literal["ALTERNATIVE", "SUMMARY", "INTROSPECTION"]
    alternative_id: str | None
    conversation_id: str | None
    similarity: float
    content: str


class WorkingMemory(_Value, frozen=True):
    immediate_path: list[Alternative]
    summaries: list[Summary]
    active_entities: list[Entity]
    messages: Any
    total_tokens: int
    token_budget: int
    cut_alternative_ids: list[str]
    omitted_turns: int
