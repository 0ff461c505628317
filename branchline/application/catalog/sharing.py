"""The use case that shares and unshares anything that can be."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple, TypeAlias

from branchline.application.access.caller import Caller, Scope
from branchline.application.access.sharing import are_shared, set_shared
from branchline.application.catalog.commands import CatalogCommands
from branchline.application.catalog.lists import CatalogView
from branchline.application.catalog.repository import Entries
from branchline.application.execution.service import Execution
from branchline.application.storage.transactions import Command, Decision, IdempotencyKey
from branchline.domain.catalog.dependencies import label
from branchline.domain.catalog.entries import KINDS, PERSONAL, Entry, Service, Spec
from branchline.domain.definitions.versions import DefinitionSaved
from branchline.domain.errors import RuleViolation
from branchline.domain.facts import Fact
from branchline.domain.ids import IdKind, kind_among, parse_id
from branchline.domain.json_values import Json

_SPECS = {kind: spec for spec, kind in KINDS.items()}

_Warning: TypeAlias = str | list[Json]
"""As its idempotency key keeps it. An entry's name is left out, so that it can be erased."""


def _naming(before: str, entry: Entry[Any], after: str) -> _Warning:
    return [before, entry.id, entry.originator_version, after]


class Shared(NamedTuple):
    id: str
    shared: bool
    warnings: list[str]


class Sharing:
    def __init__(
        self, execution: Execution, entries: Entries, commands: CatalogCommands, view: CatalogView
    ) -> None:
        self._history = execution.history
        self._definitions = execution.definitions
        self._entries = entries
        self._commands = commands
        self._view = view

    def set(
        self, caller: Caller, subject_id: str, shared: bool, key: IdempotencyKey | None = None
    ) -> Shared:
        caller.require(Scope.WRITE)
        kind = kind_among([*_SPECS, IdKind.DEFINITION, IdKind.WORKFLOW], subject_id, "id")
        subject_id = parse_id(kind, subject_id, "id")

        def decide(held: ExitStack) -> Decision[Shared]:
            change = self._entry if kind in _SPECS else self._history_of
            facts, warnings = change(caller, kind, subject_id, shared)
            return Decision(facts, result(warnings), warnings)

        def result(warnings: list[_Warning]) -> Shared:
            return Shared(subject_id, shared, [*map(self._worded, warnings)])

        return self._history.transactions.run(
            Command(
                caller.user_id,
                key,
                ("setShared", subject_id, shared),
                subject_id,
                decide,
                result,
            )
        )

    def _worded(self, warning: _Warning) -> str:
        if isinstance(warning, str):
            return warning
        before, entry_id, version, after = warning
        return f"{before} {label(self._entries.version(entry_id, version))}{after}"

    def _entry(
        self, caller: Caller, kind: IdKind, entry_id: str, shared: bool
    ) -> tuple[Sequence[Fact], list[_Warning]]:
        old: Entry[Spec] = self._entries.own(caller, _SPECS[kind], entry_id)
        if kind in PERSONAL:
            raise RuleViolation(f"A {kind.noun} is never shared.", field="id", rule="never-shared")
        if shared == old.shared:
            return [], []
        new = self._commands.next_of(old, shared=shared, was_shared=True)
        if shared:
            return [new], []
        others = {one.owner_id for one in self._view.referrers(old.id)} - {caller.user_id}
        things = "tools" if isinstance(old.spec, Service) else "definitions or settings"
        return [new], [
            _naming(f"{user_id} has {things} that use", old, ". Their calls will now fail.")
            for user_id in sorted(others)
        ]

    def _history_of(
        self, caller: Caller, kind: IdKind, subject_id: str, shared: bool
    ) -> tuple[Sequence[Fact], list[_Warning]]:
        warnings: list[_Warning] = []
        # With the claim, nothing is written after a deletion that commits meanwhile.
        claims = self._entries.claims([subject_id], now := self._history.clock())
        if kind is IdKind.WORKFLOW:
            workflow = self._history.repository.own_workflow(caller, subject_id, "id")
            [origin] = self._history.repository.origins([workflow.current_branch_id])
            if shared and origin.plan:
                warnings = ["Whoever reads this workflow can read its branches' definitions."]
        else:
            warnings = self._of_definition(self._definitions.own(caller, subject_id), shared)
        facts = set_shared(self._history.journal, subject_id, shared, now)
        return [*facts, *claims] if facts else [], warnings

    def _of_definition(self, saved: DefinitionSaved, shared: bool) -> list[_Warning]:
        if shared:
            tools = self._entries.each(self._definitions.graph(saved.originator_id).tool_ids)
            return [
                _naming("Tool", tool, " is not shared, so others' runs will fail at it.")
                for tool in tools
                if tool and not tool.shared and tool.owner_id == saved.owner_id
            ]
        if are_shared(self._history.journal, [saved.originator_id])[0]:
            return ["Others' runs of it go on, but they can no longer start, jump or fork one."]
        return []
