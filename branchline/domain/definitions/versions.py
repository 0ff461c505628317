"""The facts of saved definitions. A version never changes, so it needs no aggregate."""

from dataclasses import dataclass

from branchline.domain.facts import Fact
from branchline.domain.json_values import Json

ARCHIVE_PREFIX = "archive_"


@dataclass(frozen=True)
class DefinitionSaved(Fact):
    """The one fact of a version's stream."""

    owner_id: str
    name: str
    version: int
    document: Json


@dataclass(frozen=True)
class VersionNumbered(Fact):
    """The nth fact in the stream of a user's name for a definition gives out version n.

    An import may skip numbers. One whose `definition_id` is empty only holds its place.
    """

    definition_id: str


@dataclass(frozen=True)
class DefinitionArchived(Fact):
    """Its stream is named after a version, whose own stream stays as an export has it."""
