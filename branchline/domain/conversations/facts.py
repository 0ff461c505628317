"""What happens to a conversation."""

from dataclasses import dataclass
from enum import StrEnum

from msgspec import Struct

from branchline.domain.facts import Fact


class Speaker(StrEnum):
    USER = "USER"
    AGENT = "AGENT"


class CacheStatus(StrEnum):
    VALID = "VALID"
    STALE = "STALE"
    GENERATING = "GENERATING"
    FAILED = "FAILED"


class Generation(Struct, frozen=True, array_like=True):
    """The run that writes an alternative. Its text is that branch's result, and is stored there."""

    process_id: str
    workflow_id: str
    branch_id: str


@dataclass(frozen=True)
class ConversationStarted(Fact):
    owner_id: str
    title: str | None
    process_id: str | None = None
    parent_id: str | None = None
    origin_turn_id: str | None = None


@dataclass(frozen=True)
class AlternativeAdded(Fact):
    """It is selected as it is added. The first of a turn makes the turn."""

    id: str
    turn_id: str
    speaker: Speaker
    parent_id: str | None
    content: str | None = None
    generation: Generation | None = None
    chooses_process: bool = False
    """Whether its definition becomes the conversation's hint."""
    original_id: str | None = None
    """In a fork, the alternative that this is a copy of."""
    is_reference: bool = False


@dataclass(frozen=True)
class AlternativeSelected(Fact):
    id: str
