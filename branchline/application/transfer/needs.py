"""Adding to an export the definitions that it runs, and the catalog entries that those call."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from branchline.application.execution.stored_definitions import are_archived, is_unlisted
from branchline.application.transfer import omissions
from branchline.application.transfer.catalog_lines import in_order
from branchline.application.transfer.destination import Subjects
from branchline.application.transfer.export_scope import ExportScope, batches
from branchline.domain.catalog.entries import Entry
from branchline.domain.definitions import compile_definition
from branchline.domain.definitions.graph import Graph, Kind
from branchline.domain.definitions.versions import DefinitionSaved
from branchline.domain.errors import quoted
from branchline.domain.history.execution_plan import Rerun

_KINDS_OF_1 = {Kind.RUN, Kind.ASK, Kind.GROUP, Kind.FAN_OUT}


class Needs:
    def __init__(self, subjects: Subjects, scope: ExportScope) -> None:
        self._history = subjects.history
        self._definitions = subjects.definitions
        self._journal = subjects.history.journal
        self._scope = scope
        self._owners = {scope.user_id} if scope.user_id else set[str]()
        self._entries: dict[str, Entry[Any]] = {}

    def add(self, definition_ids: Iterable[str] = (), entry_ids: Collection[str] = ()) -> None:
        """These, and all that they and the scope's branches need."""
        scope = self._scope
        graphs = self._add_definitions([*dict.fromkeys([*self._run_ids(), *definition_ids])])
        for ids in batches(list(entry_ids)):
            for last in self._journal.read_last(ids):
                if isinstance(last, Entry) and (last.is_template or not last.removed):
                    self._add_entry(last)
        for tool_id, user in omissions.tools_in(graphs).items():
            self.need(tool_id, user)
        scope.entries = in_order(list(self._entries.values()))
        scope.warnings += (text for one in scope.entries for text in omissions.no_value(one))
        scope.warnings += (
            omissions.no_child(*one) for one in omissions.children_beyond(graphs).items()
        )

    def need(self, entry_id: str, user: str) -> None:
        """`user` names what needs it. Of another's entry nothing is told but the id."""
        if entry_id in self._entries:
            return
        [last] = self._journal.read_last([entry_id])
        if not isinstance(last, Entry) or last.removed:
            why = "is deleted, or was never in this store"
        elif last.owner_id not in self._owners:
            why = "is another user's"
        else:
            self._add_entry(last)
            return
        self._scope.warnings.append(
            f"Warning: {user} needs {entry_id}, which {why}, and is left out."
        )

    def _add_entry(self, entry: Entry[Any]) -> None:
        if entry.id not in self._entries:
            self._entries[entry.id] = entry
            for needed in entry.references:
                self.need(needed, f"{entry.kind.noun} {quoted(entry.name)}")

    def _run_ids(self) -> list[str]:
        """In the order of their first use."""
        found: dict[str, None] = {}
        for ids in batches([one for own in self._scope.branches.values() for one in own]):
            for origin in self._history.repository.origins(ids):
                self._owners.add(origin.owner_id)
                if plan := origin.plan:
                    found[plan.definition_id] = None
                    is_new = plan.rerun is not Rerun.AFFECTED or plan.input is not None
                    self._scope.is_beyond_1 |= is_new or bool(plan.parent or plan.trial)
        return list(found)

    def _with_children(self, ids: list[str], graphs: dict[str, Graph]) -> Iterator[Sequence[str]]:
        """In batches. The caller adds each batch to `graphs`, which shows what to give next."""
        while ids:
            yield from batches(ids)
            lacked = omissions.children_beyond(graphs)
            found = (
                self._own_child(key, module.workflow)
                for key in ids
                if key in graphs
                for module in graphs[key].modules.values()
                if module.workflow in lacked
            )
            ids = [*dict.fromkeys(filter(None, found))]

    def _own_child(self, parent_id: str, named: str) -> str | None:
        """The version that the parent would start now."""
        owner_id = self._definitions.known(parent_id).owner_id
        child = self._definitions.named_or_identified(owner_id, named)
        if child and child.owner_id in self._owners and named in (child.originator_id, child.name):
            return child.originator_id
        return None

    def _add_definitions(self, definition_ids: list[str]) -> dict[str, Graph]:
        scope, graphs = self._scope, dict[str, Graph]()
        numbers, strangers = dict[str, tuple[str, int]](), list[str]()
        for ids in self._with_children(definition_ids, graphs):
            found = zip(
                ids, self._journal.read_last(ids), are_archived(self._journal, ids), strict=True
            )
            for key, saved, is_archived in found:
                if not isinstance(saved, DefinitionSaved):
                    scope.deleted[key] = None
                    scope.warnings.append(omissions.no_definition(key))
                    continue
                graphs[key] = graph = compile_definition(saved.document, stored=True)
                kinds = {module.kind for module in graph.modules.values()}
                scope.is_beyond_1 |= graph.function is not None or not kinds <= _KINDS_OF_1
                marks = (module.effect is not None for module in graph.modules.values())
                scope.is_beyond_1 |= any(marks)
                numbers[key] = saved.name, saved.version
                if saved.owner_id not in self._owners or is_unlisted(saved):
                    strangers.append(key)
                elif is_archived:
                    scope.archived.add(key)
        # Where it can be, a run's definition is listed for whoever imports it, as in version 1.
        taken = Counter(numbers.values())
        scope.unlisted = {key for key in strangers if scope.user_id or taken[numbers[key]] > 1}
        scope.definitions = list(graphs)
        return graphs
