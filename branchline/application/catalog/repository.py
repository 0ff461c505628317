"""Finding entries for a caller, under the sharing rules of docs/reference/catalog.md."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache
from typing import Any, TypeVar, cast

from branchline.application.access.caller import Caller
from branchline.application.process.clock import Clock
from branchline.application.storage.journal import Journal
from branchline.application.storage.store import Slice
from branchline.application.storage.tombstones import claims
from branchline.application.storage.transactions import hashed
from branchline.domain.catalog.dependencies import (
    Obstacle,
    ToolChain,
    may_write,
    obstacle_to,
    without_service,
)
from branchline.domain.catalog.entries import KINDS, PERSONAL, Entry, Relied, Spec, Tool
from branchline.domain.catalog.settings import filled
from branchline.domain.deletion import Claimed
from branchline.domain.errors import Forbidden, NotFound
from branchline.domain.execution.evaluation import Failure
from branchline.domain.facts import Fact
from branchline.domain.ids import parse_id
from branchline.domain.json_values import Json

S = TypeVar("S", bound=Spec)

RELIANCE_PREFIX = "relies_"
MEMORY_SETTING = "memory"


def reliance_stream(owner_id: str, setting: str) -> str:
    return RELIANCE_PREFIX + hashed([owner_id, setting])


class Entries:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def load(self, ids: Sequence[str]) -> list[Entry[Any]]:
        """Entries that something stored points to. Raises WasDeleted if their owner is erased."""
        found = self.each(ids)
        for entry_id, entry in zip(ids, found, strict=True):
            if entry is None:
                raise self._journal.missing(entry_id)
        return cast(list[Entry[Any]], found)

    def each(self, ids: Sequence[str]) -> list[Entry[Any] | None]:
        return [one if isinstance(one, Entry) else None for one in self._journal.read_last(ids)]

    def version(self, entry_id: str, version: int) -> Entry[Any]:
        self.load([entry_id])
        [entry] = self._journal.read_known([Slice(entry_id, version, version)])
        return cast(Entry[Any], entry)

    def stored(self, spec: type[S], entry_id: str, field: str) -> Entry[S] | None:
        return self.each([parse_id(KINDS[spec], entry_id, field)])[0]

    def find(
        self, caller: Caller, spec: type[S], entry_id: str, field: str = "id"
    ) -> Entry[S] | None:
        """An archived template is still found."""
        entry = self.stored(spec, entry_id, field)
        if entry is None or not entry.is_open_to(caller.user_id):
            return None
        return None if entry.removed and not entry.is_template else entry

    def usable(self, caller: Caller, spec: type[S], entry_id: str, field: str) -> Entry[S]:
        entry = self.find(caller, spec, entry_id, field)
        if entry is None or entry.removed:
            state = f"{KINDS[spec].noun} {entry_id}{' any more: it is archived' if entry else ''}"
            raise NotFound(f"There is no {state}.", field=field)
        return entry

    def own(self, caller: Caller, spec: type[S], entry_id: str) -> Entry[S]:
        entry = self.stored(spec, entry_id, "id")
        is_others = entry is not None and entry.owner_id != caller.user_id
        # Others are not told that a private entry was deleted.
        is_gone = entry is not None and entry.removed and entry.is_open_to(caller.user_id)
        if entry is None or is_gone or (is_others and entry.kind in PERSONAL):
            raise NotFound(f"There is no {KINDS[spec].noun} {entry_id}.", field="id")
        if is_others:
            raise owner_only(entry.kind.noun)
        return entry

    def claims(self, ids: Sequence[str], now: datetime) -> list[Claimed]:
        return claims(self._journal, ids, now)

    def reliance(self, owner_id: str, setting: str, ids: list[str], now: datetime) -> list[Fact]:
        """The same for a setting, which from then on keeps these entries from being deleted."""
        [last] = self._journal.read_last([stream := reliance_stream(owner_id, setting)])
        version = last.originator_version + 1 if last else 1
        return [*self.claims(ids, now), Relied(stream, version, now, owner_id, setting, ids)]

    def chain(self, tool_id: str, likely: Sequence[str] = ()) -> ToolChain | None:
        """In one read, if `likely` has the ids of its service and secret."""
        ids = [tool_id, *likely]
        read = dict(zip(ids, self.each(ids), strict=True))

        def entry(entry_id: str) -> Entry[Any] | None:
            return read.get(entry_id) or self.each([entry_id])[0]

        if (tool := read[tool_id]) is None or (service := entry(tool.spec.service_id)) is None:
            return None
        return ToolChain(
            tool, service, entry(service.spec.secret_id) if service.spec.secret_id else None
        )

    def obstacle(self, user_id: str, tool_id: str, chain: ToolChain | None) -> Obstacle | None:
        if chain is None and (tool := self.find(Caller(user_id), Tool, tool_id)):
            return without_service(tool)
        return obstacle_to(user_id, tool_id, chain, self._last_shared)

    def _last_shared(self, entry: Entry[Any]) -> Entry[Any]:
        whole = Slice(entry.id, 1, entry.originator_version)
        versions = cast(Iterator[Entry[Any]], self._journal.read_known([whole], backwards=True))
        return next(version for version in versions if version.shared)


def tool_code(chain: ToolChain) -> str:
    """Changes with what the tool asks and of whom, and not with names, secrets or patience."""
    tool, connection = chain.tool.spec, chain.service.spec.connection
    where = {key: connection[key] for key in sorted(connection) if key not in ("timeout", "auth")}
    return tool.code or hashed([tool.service_id, where, tool.operation, tool.output_schema])[:16]


def owner_only(noun: str) -> Forbidden:
    return Forbidden(f"Only its owner can change this {noun}.", field="id", rule="owner-only")


class CatalogToolLookup:
    """The catalog, as definitions see it."""

    def __init__(self, entries: Entries, clock: Clock) -> None:
        self._entries = entries
        self._clock = clock

    def seen_by(self, user_id: str) -> "_Tools":
        return _Tools(self._entries, user_id)

    def code_of(self, tool_id: str) -> str | None:
        chain = self._entries.chain(tool_id)
        return tool_code(chain) if chain else None

    def may_write(self, tool_id: str) -> bool:
        chain = self._entries.chain(tool_id)
        return chain is None or may_write(chain)

    def prompts_of(
        self, user_id: str, tool_id: str, given: Json, when: datetime
    ) -> list[tuple[str, Json]]:
        [tool] = self._entries.each([tool_id])
        if tool is None or tool.removed or not (tool.shared or tool.owner_id == user_id):
            return []
        while tool.timestamp > when and tool.originator_version > 1:
            tool = self._entries.version(tool_id, tool.originator_version - 1)
        prompts, operation = [], tool.spec.operation
        if isinstance(operation, dict) and (tool.shared or tool.owner_id == user_id):
            for key, role in (("system", "system"), ("prompt", "user")):
                if operation.get(key) is not None:
                    with suppress(Failure):
                        prompts.append((role, filled(operation[key], given, key)))
        return prompts

    def claims(self, tool_ids: Sequence[str]) -> list[Claimed]:
        taken = self._entries.claims(tool_ids, self._clock())
        for tool_id, tool in zip(tool_ids, self._entries.each(tool_ids), strict=True):
            if tool is None or tool.removed:
                raise NotFound(f"Tool {tool_id} has just been deleted.", field="document")
        return taken


class _Tools:
    def __init__(self, entries: Entries, user_id: str) -> None:
        self._entries = entries
        self._chain = cache(entries.chain)
        self._user_id = user_id

    def adapter_of(self, tool_id: str) -> str | None:
        chain = self._chain(tool_id)
        tool = chain.tool if chain else self._entries.each([tool_id])[0]
        return tool.spec.adapter if tool else None

    def problem_with(self, tool_id: str) -> str | None:
        obstacle = self._entries.obstacle(self._user_id, tool_id, self._chain(tool_id))
        return f"{obstacle.reason} {obstacle.suggested_action}" if obstacle else None
