"""What happens to a user's memory, which all their conversations share."""

from dataclasses import dataclass
from typing import TypeAlias

from msgspec import Struct

from branchline.domain.facts import Fact

Provenance: TypeAlias = dict[str, str]
"""What a text was drawn from: for each conversation, the alternative that ends the path it used."""

MOST_CONVERSATIONS = 20
"""In a provenance. Each note rests on those before it, so it would come to name them all."""


class Preferences(Struct, frozen=True):
    """The names of its fields are stored, as is their order in the other structs here."""

    tool_id: str | None = None
    enrichment_threshold: int = 10
    compression_window: int = 10


class Mention(Struct, frozen=True, array_like=True, omit_defaults=True):
    """The first of an entity makes it. One without a source is the user's own word.

    One with no name has been forgotten, as has a link with no relation.
    """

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
class UserMemoryOpened(Fact):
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
    provenance: Provenance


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
    provenance: Provenance


@dataclass(frozen=True)
class ConversationsForgotten(Fact):
    """Commits with their deletion."""

    ids: list[str]


@dataclass(frozen=True)
class EntityDeleted(Fact):
    ids: list[str]
    """Its own, and those that stood for it."""
    names: list[str]
    """The fingerprints of their keys."""


@dataclass(frozen=True)
class EntitiesUnrelated(Fact):
    """Each end has its own id first, and then those that stood for it."""

    from_ids: list[str]
    relation: str
    """Its fingerprint."""
    to_ids: list[str]
