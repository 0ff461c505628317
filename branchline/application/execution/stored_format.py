"""How definitions are stored. docs/reference/storage.md describes the same."""

from datetime import datetime

from msgspec import Struct

from branchline.application.codec import Form
from branchline.domain.execution.versions import DefinitionSaved, VersionNumbered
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


FORMS = (
    Form(
        "definition.saved",
        DefinitionSaved,
        _SavedV1,
        dump=lambda f: _SavedV1(f.timestamp, f.owner_id, f.name, f.version, f.document),
        load=lambda stream, n, w: DefinitionSaved(
            stream, n, w.at, w.owner, w.name, w.version, w.document
        ),
    ),
    Form(
        "definition.numbered",
        VersionNumbered,
        _NumberedV1,
        dump=lambda fact: _NumberedV1(fact.timestamp, fact.definition_id),
        load=lambda stream, n, wire: VersionNumbered(stream, n, wire.at, wire.definition),
    ),
)
