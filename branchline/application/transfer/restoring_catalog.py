"""Adding a file's catalog entries, under the checks that creating them has."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from msgspec.structs import asdict, replace

from branchline.application.catalog.repository import Entries
from branchline.application.catalog.validation import EntryDraft, EntryFields
from branchline.application.transfer import omissions
from branchline.application.transfer.catalog_lines import SPECS, entry_line
from branchline.application.transfer.destination import Destination, belongs_to_another, named
from branchline.application.transfer.export_format import EntryLine, ServiceLine, ToolLine
from branchline.application.transfer.export_reading import in_utc
from branchline.domain.catalog.entries import (
    KINDS,
    Entry,
    Service,
    ServiceTemplate,
    ToolTemplate,
    Webhook,
)
from branchline.domain.definitions.graph import Graph
from branchline.domain.deletion import Claimed
from branchline.domain.errors import BadInput, quoted
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import encode

_NO_VALUE = ""
_TEMPLATES = {IdKind.SERVICE: ServiceTemplate, IdKind.TOOL: ToolTemplate}


class _WithStaged(Entries):
    """The catalog as it will be once the import is stored."""

    def __init__(self, destination: Destination) -> None:
        super().__init__(destination.history.journal)
        self._claims = destination.claims
        self.staged: dict[str, Entry[Any]] = {}

    def each(self, ids: Sequence[str]) -> list[Entry[Any] | None]:
        stored = zip(ids, super().each(ids), strict=True)
        return [self.staged.get(key, one) for key, one in stored]

    def claims(self, ids: Sequence[str], now: datetime) -> list[Claimed]:
        """The import commits each once, however many entries rely on it."""
        for one in ids:
            self._claims.take(one)
        self._claims.need(ids)
        return []


class RestoringCatalog:
    """An entry that the store holds is left as it is there."""

    def __init__(self, destination: Destination) -> None:
        self.entries = _WithStaged(destination)
        self.counts = Counter[str]()
        self._destination = destination
        self._caller = destination.caller
        self._warn = destination.notes.append
        self._seen: set[str] = set()
        self._others: dict[str, Entry[Any]] = {}
        """Those that the store holds for other users."""

    def add(self, line: EntryLine) -> None:
        kind = KINDS[SPECS[type(line)]]
        entry_id = parse_id(kind, line.id, "id")
        if entry_id in self._seen:
            raise BadInput(f"{named(entry_id)} is in the file twice.", field="id")
        self._seen.add(entry_id)
        self.counts[kind.noun] += 1
        [held] = self._destination.history.journal.read_last([entry_id])
        label = f"{kind.noun} {quoted(line.name)} ({entry_id})"
        if isinstance(held, Entry) and held.owner_id != self._caller.user_id:
            self._others[entry_id] = held
        elif isinstance(held, Entry) and (held.is_template or not held.removed):
            if _settings(entry_line(held)) != _settings(line):
                self._warn(f"Warning: {label} differs in this store, and stays as it is here.")
        elif held is not None:
            self._warn(f"Warning: {label} was deleted in this store, and stays deleted.")
        elif isinstance(line, ServiceLine) and line.secret_id in self._others:
            raise belongs_to_another(line.secret_id)
        elif isinstance(line, ToolLine) and not self._has_service(line):
            self.counts[kind.noun] -= 1
            self._warn(
                f"Warning: {label} is left out: you have no service {line.service_id} here. "
                "Import again once that is shared with you."
            )
        else:
            self.entries.staged[entry_id] = entry = self._made(entry_id, line)
            self._destination.staging.add(entry)
            self._destination.notes.extend(omissions.no_value(entry))

    def finish(self, graphs: Mapping[str, Graph]) -> None:
        self._check_others()
        journal, user_id = self._destination.history.journal, self._caller.user_id
        heads = zip(graphs.values(), journal.heads(list(graphs)), strict=True)
        newly_used = {one for graph, head in heads if not head.version for one in graph.tool_ids}
        for tool_id, user in omissions.tools_in(graphs).items():
            self._destination.claims.take(tool_id)
            if obstacle := self.entries.obstacle(user_id, tool_id, self.entries.chain(tool_id)):
                self._warn(f"Warning: {user} fails where it calls {tool_id}. {obstacle.reason}")
            elif tool_id in newly_used:
                self._destination.claims.need([tool_id])

    def _check_others(self) -> None:
        """One that is shared serves as it is, with all that stands behind it."""
        serving = [one for one in self._others.values() if one.shared]
        for one in serving:
            serving += [self._others[key] for key in one.references if key in self._others]
        for entry_id in self._others.keys() - {one.id for one in serving}:
            raise belongs_to_another(entry_id)

    def _has_service(self, line: ToolLine) -> bool:
        return self.entries.find(self._caller, Service, line.service_id, "service_id") is not None

    def _made(self, entry_id: str, line: EntryLine) -> Entry[Any]:
        history, spec_type, given = self._destination.history, SPECS[type(line)], asdict(line)
        template_id = given.pop("template_id", None)
        fields = EntryFields(
            **{k: v for k, v in given.items() if k in EntryFields.__struct_fields__}
        )
        draft = EntryDraft(history, self.entries, self._caller, fields)
        name, description = draft.labels(None)
        spec = draft.spec(spec_type, None, _NO_VALUE)
        if template_id is not None:
            template_id = parse_id(KINDS[_TEMPLATES[KINDS[spec_type]]], template_id, "template_id")
            spec = replace(spec, template_id=template_id)
        created, updated = (
            in_utc(line.created_at, "created_at"),
            in_utc(line.updated_at, "updated_at"),
        )
        if isinstance(spec, Webhook):
            # Its age decides which events of a later import are news to it.
            created = updated = history.clock()
        owner_id, removed = self._caller.user_id, given.get("archived", False)
        return Entry(
            entry_id, 1, updated, owner_id, name, description, created, spec, removed=removed
        )


def _settings(line: EntryLine) -> bytes:
    return encode(replace(line, created_at=None, updated_at=None))
