"""How definitions are stored. docs/reference/storage.md describes the same."""

from datetime import datetime

from msgspec import Struct

from branchline.application.storage.codec import plain_form
from branchline.domain.definitions.versions import (
    DefinitionArchived,
    DefinitionSaved,
    VersionNumbered,
)
from branchline.domain.json_values import Json


class _SavedV1(Struct):
    at: datetime
    owner: str
    name: str
    version: int
    document: Json


class _NumberedV1(Struct):
    at: datetime
    definition: str


class _ArchivedV1(Struct):
    at: datetime


FORMS = (
    plain_form("definition.saved", DefinitionSaved, _SavedV1),
    plain_form("definition.numbered", VersionNumbered, _NumberedV1),
    plain_form("definition.archived", DefinitionArchived, _ArchivedV1),
)
