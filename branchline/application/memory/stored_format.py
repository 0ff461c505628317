"""How memory's facts are stored. docs/reference/storage.md describes the same."""

from datetime import datetime

from msgspec import Struct

from branchline.application.memory.ports import Episode, EpisodesAdded
from branchline.application.storage.codec import plain_form
from branchline.domain.conversations import memory_state
from branchline.domain.memory import facts


class _V1(Struct, omit_defaults=True):
    at: datetime


class _EpisodesRequestedV1(_V1):
    sources: list[str]


class _EpisodesStoredV1(_V1):
    mentions: dict[str, list[str]]
    unread: list[str] = []


class _CarriedV1(_V1):
    entities: list[str]


class _SummaryRequestedV1(_V1):
    id: str
    span: memory_state.PathRange
    sources: list[str]
    path_length: int
    replaces: str | None = None


class _SummaryV1(_V1):
    id: str
    span: memory_state.PathRange
    sources: list[str]
    level: int
    content: str
    quality: memory_state.Quality
    tool: str | None = None


class _OpenedV1(_V1):
    owner: str


class _PreferencesV1(_V1):
    preferences: facts.Preferences


class _LearnedV1(_V1):
    mentions: list[facts.Mention]
    links: list[facts.Link]
    conversation: str | None = None


class _MergedV1(_V1):
    survivor: str
    merged: str


class _EnrichedV1(_V1):
    entity: str
    density: int
    content: str
    facets: list[str]
    footing: facts.Provenance


class _CountedV1(_V1):
    conversation: str
    summary: str


class _IntrospectedV1(_V1):
    id: str
    compressions: int
    content: str
    footing: facts.Provenance


class _ForgottenV1(_V1):
    conversations: list[str]


class _DeletedV1(_V1):
    entities: list[str]
    names: list[str]


class _UnrelatedV1(_V1):
    from_entities: list[str]
    relation: str
    to_entities: list[str]


class _AddedV1(Struct):
    at: datetime
    episodes: list[Episode]


FORMS = (
    plain_form("episodes.added", EpisodesAdded, _AddedV1),
    plain_form(
        "conversation.episodes_ordered", memory_state.EpisodesRequested, _EpisodesRequestedV1
    ),
    plain_form("conversation.episodes_filed", memory_state.EpisodesStored, _EpisodesStoredV1),
    plain_form("conversation.entities_carried", memory_state.EntitiesCarried, _CarriedV1),
    plain_form("conversation.summary_ordered", memory_state.SummaryRequested, _SummaryRequestedV1),
    plain_form("conversation.summary_made", memory_state.SummaryMade, _SummaryV1),
    plain_form("mind.opened", facts.UserMemoryOpened, _OpenedV1),
    plain_form("mind.configured", facts.PreferencesSet, _PreferencesV1),
    plain_form("mind.learned", facts.Learned, _LearnedV1),
    plain_form("mind.merged", facts.EntitiesMerged, _MergedV1),
    plain_form("mind.enriched", facts.EntityEnriched, _EnrichedV1),
    plain_form("mind.compressed", facts.CompressionCounted, _CountedV1),
    plain_form("mind.introspected", facts.Introspected, _IntrospectedV1),
    plain_form("mind.conversations_forgotten", facts.ConversationsForgotten, _ForgottenV1),
    plain_form("mind.entity_deleted", facts.EntityDeleted, _DeletedV1),
    plain_form("mind.unrelated", facts.EntitiesUnrelated, _UnrelatedV1),
)
