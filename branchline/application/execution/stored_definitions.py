"""Definitions as the log has them, read by id and cached, whoever is asking."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from typing import cast
from weakref import WeakValueDictionary

from eventsourcing.persistence import IntegrityError

from branchline.application.execution.ports import ToolLookup
from branchline.application.storage.cache import Cache
from branchline.application.storage.journal import Journal
from branchline.application.storage.transactions import (
    hashed,
)
from branchline.domain.definitions import compile_definition
from branchline.domain.definitions.graph import Graph
from branchline.domain.definitions.versions import (
    ARCHIVE_PREFIX,
    DefinitionSaved,
    VersionNumbered,
)
from branchline.domain.facts import Fact
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import Json, encode, footprint

_BYTES_A_MODULE = 1000
NAME_PREFIX = "name_"
# The same in every store, as its id is.
_LONG_AGO = datetime(1970, 1, 1, tzinfo=UTC)


def name_stream(owner_id: str, name: str) -> str:
    return NAME_PREFIX + hashed([owner_id, name])


def is_unlisted(saved: DefinitionSaved) -> bool:
    """Whether Branchline made it for a job or other work of its own."""
    return saved.timestamp == _LONG_AGO


def are_archived(journal: Journal, definition_ids: Sequence[str]) -> list[bool]:
    heads = journal.heads([ARCHIVE_PREFIX + one for one in definition_ids])
    return [head.version > 0 for head in heads]


class StoredDefinitions:
    def __init__(self, journal: Journal, tool_lookup: ToolLookup, cache_bytes: int) -> None:
        self._journal = journal
        self._tool_lookup = tool_lookup
        self._saved: Cache[DefinitionSaved] = Cache(cache_bytes // 3)
        self._recent: Cache[Graph] = Cache(cache_bytes * 2 // 3)
        # One too large for the cache is still compiled only once while a run has it.
        self._in_use: WeakValueDictionary[str, Graph] = WeakValueDictionary()
        self._lock = threading.Lock()

    def function_of(self, definition_id: str) -> str | None:
        """The workflow function that a definition stands for, found without compiling it."""
        document = self.known(definition_id).document
        return None if "modules" in document else document.get("function")

    def unlisted(self, owner_id: str, document: dict[str, Json]) -> str:
        """The id of a definition that Branchline itself needs, which is saved if it is new."""
        # An id that has been archived or erased cannot be used again, nor one that an import took.
        for spent in count():
            mark = hashed([owner_id, document, spent] if spent else [owner_id, document])
            definition_id = parse_id(IdKind.DEFINITION, IdKind.DEFINITION + mark, "id")
            name = f"{document['name']} {mark[:8]}"
            saved = DefinitionSaved(
                definition_id, 1, _LONG_AGO, owner_id, name, 1, document | {"name": name}
            )
            own, archive = self._journal.heads([definition_id, ARCHIVE_PREFIX + definition_id])
            if own.is_deleted or archive.version:
                continue
            if not own.version:
                with suppress(IntegrityError):
                    self._journal.save(saved)
            held = self._load(definition_id)
            if held and (held.owner_id, held.document) == (owner_id, saved.document):
                break
        return definition_id

    def known(self, definition_id: str) -> DefinitionSaved:
        """Load a definition that something stored points to, perhaps from the cache."""
        if (saved := self._load(definition_id)) is None:
            raise self._journal.missing(definition_id)
        return saved

    def unerased(self, definition_id: str) -> DefinitionSaved:
        """The same, for whatever a user asks for: it raises WasDeleted whatever is cached."""
        if (saved := self._standing(definition_id)[0]) is None:
            raise self._journal.missing(definition_id)
        return saved

    def graph(self, definition_id: str) -> Graph:
        with self._lock:
            graph = self._recent.get(definition_id) or self._in_use.get(definition_id)
        if graph is None:
            saved = self.known(definition_id)
            tools = self._tool_lookup.seen_by(saved.owner_id)
            graph = compile_definition(saved.document, tools=tools, stored=True)
            self._remember(definition_id, graph)
        return graph

    def _remember(self, definition_id: str, graph: Graph) -> None:
        size = len(encode(graph.document)) * 4 + len(graph.modules) * _BYTES_A_MODULE
        with self._lock:
            self._in_use[definition_id] = graph
        self._recent.put(definition_id, graph, size)

    def _load(self, definition_id: str) -> DefinitionSaved | None:
        saved = self._saved.get(definition_id)
        if saved is None:
            [last] = self._journal.read_last([definition_id])
            if isinstance(last, DefinitionSaved):
                saved = last
                self._saved.put(definition_id, saved, footprint(encode(saved.document)))
        return saved

    def _standing(self, definition_id: str) -> tuple[DefinitionSaved | None, bool]:
        """The version, and whether it is archived. No cache can know that, or if it is erased."""
        own, archive = self._journal.heads([definition_id, ARCHIVE_PREFIX + definition_id])
        if own.is_deleted:
            self._saved.take(definition_id)
            self._recent.take(definition_id)
            with self._lock:
                self._in_use.pop(definition_id, None)
            return None, False
        return self._load(definition_id) if own.version else None, archive.version > 0

    def _live(self, definition_id: str) -> DefinitionSaved | None:
        saved, is_archived = self._standing(definition_id)
        return None if is_archived else saved

    def _numbered(self, fact: Fact | None) -> DefinitionSaved | None:
        is_version = isinstance(fact, VersionNumbered) and fact.definition_id
        return self._live(cast(VersionNumbered, fact).definition_id) if is_version else None
