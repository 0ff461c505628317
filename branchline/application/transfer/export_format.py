"""The records of an export. docs/reference/import-export.md describes the same.

Files outlive releases: version 1 must always import. Any change to these shapes, even one more
field, is a new version, so that an older release refuses the file and never drops a part of it.
A file gets the lowest version that holds it.
"""

from datetime import datetime
from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

from branchline.domain.catalog.entries import ServiceType
from branchline.domain.conversations.facts import Speaker
from branchline.domain.history.execution_plan import Rerun
from branchline.domain.history.workflow import Purpose
from branchline.domain.json_values import Json

FORMAT = "branchline-export"
VERSION = 2
"""It added functions, waits, children, messages, deletion, keys, splices, names, non-workflows."""

# It leaves room for later versions within the 32 bits of a GraphQL Int.
_LARGEST_NUMBER = 10**9

_Instant: TypeAlias = Annotated[datetime, Meta(tz=True)]
Tokens: TypeAlias = tuple[Annotated[int, Meta(ge=0, le=_LARGEST_NUMBER)], ...]
Round: TypeAlias = Annotated[int, Meta(ge=1, le=_LARGEST_NUMBER)]
Rounds: TypeAlias = tuple[Round, ...]
_Count: TypeAlias = Annotated[int, Meta(ge=0, le=_LARGEST_NUMBER)]


class _Part(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    pass


class _Line(_Part, frozen=True, tag_field="record"):
    pass


class SourcePart(_Part, frozen=True):
    branch_id: str
    sequence: int


class TargetPart(_Part, frozen=True):
    module_name: str
    tokens: Tokens = ()
    rounds: Rounds = ()


class TrialPart(_Part, frozen=True):
    again: tuple[str, ...] = ()
    all_again: bool = False
    stand_ins: dict[str, Json] = {}


class PlanPart(_Part, frozen=True):
    definition_id: str
    paused: bool = False
    source: SourcePart | None = None
    target: TargetPart | None = None
    correlation_id: str | None = None
    rerun: Rerun = Rerun.AFFECTED
    input: Json = None
    parent_branch_id: str | None = None
    trial: TrialPart | None = None


class DefinitionLine(_Line, frozen=True, tag="definition"):
    definition_id: str
    version: Annotated[int, Meta(ge=1, le=_LARGEST_NUMBER)]
    created_at: _Instant
    document: dict[str, Json]
    unlisted: bool = False
    archived: bool = False


class WorkflowLine(_Line, frozen=True, tag="workflow"):
    workflow_id: str
    first_branch_id: str
    created_at: _Instant
    title: str | None = None
    project_path: str | None = None
    workflow_path: str | None = None
    ai_config_path: str | None = None
    input: Json = None
    metadata: Json = None
    purpose: Purpose | None = None
    subject_id: str | None = None
    key: str | None = None
    kept: bool = False
    new_title: str | None = None
    labels: tuple[str, ...] = ()


class ScorePart(_Part, frozen=True):
    name: str
    value: float
    note: str | None = None


class BranchLine(_Line, frozen=True, tag="branch"):
    branch_id: str
    workflow_id: str
    created_at: _Instant
    parent_branch_id: str | None = None
    parent_event_id: str | None = None
    reason: str | None = None
    metadata: Json = None
    plan: PlanPart | None = None
    name: str | None = None
    scores: tuple[ScorePart, ...] = ()


class EventLine(_Line, frozen=True, tag="event"):
    event_id: str
    branch_id: str
    event_type: str
    timestamp: _Instant
    data: Json
    step_id: str | None = None
    module_name: str | None = None
    request_id: str | None = None
    correlation_id: str | None = None


class SwitchLine(_Line, frozen=True, tag="switch"):
    workflow_id: str
    branch_id: str
    timestamp: _Instant


class DeletedLine(_Line, frozen=True, tag="deleted"):
    """A workflow, a branch or a definition that later lines still name."""

    id: str
    workflow_id: str | None = None


class UserLine(_Line, frozen=True, tag="user"):
    """The file holds all of this user's data."""

    user_id: str


class _EntryLine(_Line, frozen=True, kw_only=True):
    id: str
    name: str
    created_at: _Instant
    updated_at: _Instant
    description: str | None = None


class SecretLine(_EntryLine, frozen=True, tag="secret"):
    pass


class ServiceTemplateLine(_EntryLine, frozen=True, tag="service_template"):
    type: ServiceType
    connection: Json
    archived: bool = False


class ToolTemplateLine(_EntryLine, frozen=True, tag="tool_template"):
    type: ServiceType
    operation: Json
    input_schema: Json = None
    output_schema: Json = None
    archived: bool = False


class ServiceLine(_EntryLine, frozen=True, tag="service"):
    type: ServiceType
    connection: Json
    secret_id: str | None = None
    template_id: str | None = None


class ToolLine(_EntryLine, frozen=True, tag="tool"):
    service_id: str
    operation: Json
    input_schema: Json = None
    output_schema: Json = None
    template_id: str | None = None


class WebhookLine(_EntryLine, frozen=True, tag="webhook"):
    url: str
    events: tuple[str, ...]
    attempts: int


class ConversationLine(_Line, frozen=True, tag="conversation"):
    conversation_id: str
    created_at: _Instant
    title: str | None = None
    definition_id: str | None = None
    parent_id: str | None = None
    origin_turn_id: str | None = None


class GenerationPart(_Part, frozen=True):
    definition_id: str
    workflow_id: str
    branch_id: str


class AlternativeLine(_Line, frozen=True, tag="alternative"):
    alternative_id: str
    turn_id: str
    speaker: Speaker
    timestamp: _Instant
    parent_id: str | None = None
    content: str | None = None
    generation: GenerationPart | None = None
    chooses_definition: bool = False
    original_id: str | None = None
    is_reference: bool = False


class SelectionLine(_Line, frozen=True, tag="selection"):
    alternative_id: str
    timestamp: _Instant


class SummaryLine(_Line, frozen=True, tag="summary"):
    summary_id: str
    timestamp: _Instant
    first_depth: _Count
    last_alternative_id: str
    source_ids: list[str]
    level: Round
    content: str
    original_tokens: _Count
    similarity: Annotated[float, Meta(ge=-1, le=2)]
    milliseconds: Annotated[float, Meta(ge=0, le=_LARGEST_NUMBER)]
    tool_id: str | None = None


class EpisodeLine(_Line, frozen=True, tag="episode"):
    source_id: str
    timestamp: _Instant
    content: str
    entity_ids: tuple[str, ...] = ()


class CarriedLine(_Line, frozen=True, tag="carried"):
    timestamp: _Instant
    entity_ids: tuple[str, ...]


class PreferencesLine(_Line, frozen=True, tag="preferences"):
    timestamp: _Instant
    enrichment_threshold: Annotated[int, Meta(lt=2**31)]
    compression_window: int
    tool_id: str | None = None


class MentionPart(_Part, frozen=True):
    entity_id: str
    name: str
    source_id: str | None = None
    type: str | None = None
    description: str | None = None


class LinkPart(_Part, frozen=True):
    from_id: str
    relation: str
    to_id: str
    source_id: str | None = None


class LearnedLine(_Line, frozen=True, tag="learned"):
    timestamp: _Instant
    mentions: tuple[MentionPart, ...] = ()
    links: tuple[LinkPart, ...] = ()
    conversation_id: str | None = None


class MergeLine(_Line, frozen=True, tag="merge"):
    timestamp: _Instant
    survivor_id: str
    merged_id: str


class EnrichmentLine(_Line, frozen=True, tag="enrichment"):
    timestamp: _Instant
    entity_id: str
    density: _Count
    content: str
    facets: list[str]
    provenance: dict[str, str]


class CompressionLine(_Line, frozen=True, tag="compression"):
    timestamp: _Instant
    conversation_id: str
    summary_id: str


class IntrospectionLine(_Line, frozen=True, tag="introspection"):
    introspection_id: str
    timestamp: _Instant
    compressions: _Count
    content: str
    provenance: dict[str, str]


class EndLine(_Line, frozen=True, tag="end"):
    workflows: int
    branches: int
    events: int
    switches: int
    definitions: int = 0
    others: int = 0


EntryLine: TypeAlias = (
    SecretLine | ServiceTemplateLine | ToolTemplateLine | ServiceLine | ToolLine | WebhookLine
)
ChatLine: TypeAlias = (
    ConversationLine | AlternativeLine | SelectionLine | SummaryLine | EpisodeLine | CarriedLine
)
MemoryLine: TypeAlias = (
    PreferencesLine | LearnedLine | MergeLine | EnrichmentLine | CompressionLine | IntrospectionLine
)
OtherLine: TypeAlias = UserLine | DeletedLine | EntryLine | ChatLine | MemoryLine
"""The closing line counts these together."""
Line: TypeAlias = (
    DefinitionLine | WorkflowLine | BranchLine | EventLine | SwitchLine | OtherLine | EndLine
)
