"""What background work adds to a conversation's stream, and to a user's mind.

A *source* is the id of an alternative, a summary or an introspection. Each has one episode.
"""

from dataclasses import dataclass
from typing import TypeAlias

from msgspec import Struct

from branchline.domain.facts import Fact
from branchline.domain.ids import IdKind

Footing: TypeAlias = dict[str, str]
"""What a text was drawn from: for each conversation, the alternative that ends the path it used."""


def episode_id_of(source_id: str) -> str:
    return IdKind.EPISODE + source_id.partition("_")[2]


class Span(Struct, frozen=True, array_like=True):
    """A stretch of one path. The path to an alternative is unique, so its end names all of it."""

    first_depth: int
    last_depth: int
    last_id: str


class Quality(Struct, frozen=True, array_like=True):
    original_tokens: int
    similarity: float
    milliseconds: float


@dataclass(frozen=True)
class EpisodesOrdered(Fact):
    """Commits with the workflows that will file them, so that none is ordered twice."""

    source_ids: list[str]


@dataclass(frozen=True)
class EpisodesFiled(Fact):
    mentions: dict[str, list[str]]
    """The entities of each source."""
    unread: list[str]
    """Sources that have their episodes, but whose entities could not be extracted."""


@dataclass(frozen=True)
class EntitiesCarried(Fact):
    """They are candidates for working memory on every path."""

    entity_ids: list[str]


@dataclass(frozen=True)
class SummaryOrdered(Fact):
    id: str
    span: Span
    source_ids: list[str]
    path_length: int
    replaces: str | None = None
    """An order that failed."""


@dataclass(frozen=True)
class SummaryMade(Fact):
    id: str
    span: Span
    source_ids: list[str]
    level: int
    content: str
    quality: Quality
    tool_id: str | None = None


class Preferences(Struct, frozen=True):
    """The names of its fields are stored, as is their order in the other structs here."""

    tool_id: str | None = None
    enrichment_threshold: int = 10
    compression_window: int = 10


class Mention(Struct, frozen=True, array_like=True, omit_defaults=True):
    """The first of an entity makes it. One without a source is the user's own word."""

    entity_id: str
    source_id: str | None
    name: str
    type: str | None = None
    description: str | None = None


class Link(Struct, frozen=True, array_like=True):
    from_id: str
    relation: str
    to_id: str
    source_id: str | None


@dataclass(frozen=True)
class MindOpened(Fact):
    owner_id: str


@dataclass(frozen=True)
class PreferencesSet(Fact):
    preferences: Preferences


@dataclass(frozen=True)
class Learned(Fact):
    mentions: list[Mention]
    links: list[Link]
    conversation_id: str | None = None
    """That of their sources."""


@dataclass(frozen=True)
class EntitiesMerged(Fact):
    survivor_id: str
    merged_id: str


@dataclass(frozen=True)
class EntityEnriched(Fact):
    entity_id: str
    density: int
    """That at which it fell due."""
    content: str
    facets: list[str]
    footing: Footing


@dataclass(frozen=True)
class CompressionCounted(Fact):
    conversation_id: str
    summary_id: str


@dataclass(frozen=True)
class Introspected(Fact):
    id: str
    compressions: int
    """The count at which it fell due."""
    content: str
    footing: Footing
