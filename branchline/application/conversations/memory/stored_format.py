"""How memory's facts are stored. docs/reference/storage.md describes the same."""

from datetime import datetime

from msgspec import Struct

from branchline.application.codec import plain_form
from branchline.domain.conversations.memory import facts


class _V1(Struct, omit_defaults=True):
    at: datetime


class _EpisodesOrderedV1(_V1):
    sources: list[str]


class _EpisodesFiledV1(_V1):
    mentions: dict[str, list[str]]
    unread: list[str] = []


class _CarriedV1(_V1):
    entities: list[str]


class _SummaryOrderedV1(_V1):
    id: str
    span: facts.Span
    sources: list[str]
    path_length: int
    replaces: str | None = None


class _SummaryV1(_V1):
    id: str
    span: facts.Span
    sources: list[str]
    level: int
    content: str
    quality: facts.Quality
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
    footing: facts.Footing


class _CountedV1(_V1):
    conversation: str
    summary: str


class _IntrospectedV1(_V1):
    id: str
    compressions: int
    content: str
    footing: facts.Footing


FORMS = (
    plain_form("conversation.episodes_ordered", facts.EpisodesOrdered, _EpisodesOrderedV1),
    plain_form("conversation.episodes_filed", facts.EpisodesFiled, _EpisodesFiledV1),
    plain_form("conversation.entities_carried", facts.EntitiesCarried, _CarriedV1),
    plain_form("conversation.summary_ordered", facts.SummaryOrdered, _SummaryOrderedV1),
    plain_form("conversation.summary_made", facts.SummaryMade, _SummaryV1),
    plain_form("mind.opened", facts.MindOpened, _OpenedV1),
    plain_form("mind.configured", facts.PreferencesSet, _PreferencesV1),
    plain_form("mind.learned", facts.Learned, _LearnedV1),
    plain_form("mind.merged", facts.EntitiesMerged, _MergedV1),
    plain_form("mind.enriched", facts.EntityEnriched, _EnrichedV1),
    plain_form("mind.compressed", facts.CompressionCounted, _CountedV1),
    plain_form("mind.introspected", facts.Introspected, _IntrospectedV1),
)
