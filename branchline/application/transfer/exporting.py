"""The use case that writes whole branch trees, or all of a user's data, to a file."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import BinaryIO, cast

from branchline.application.access.caller import Caller
from branchline.application.execution.stored_definitions import is_unlisted
from branchline.application.history.lineages import BATCH
from branchline.application.history.lists import decode_listed, workflow_order
from branchline.application.memory.repository import memory_stream
from branchline.application.storage.keys import under, walk
from branchline.application.storage.store import Slice
from branchline.application.storage.tombstones import despite_deletions
from branchline.application.transfer import omissions
from branchline.application.transfer.catalog_lines import entry_line
from branchline.application.transfer.chat_lines import chat_lines
from branchline.application.transfer.destination import Subjects, facts_of
from branchline.application.transfer.export_format import (
    FORMAT,
    DeletedLine,
    EndLine,
    OtherLine,
    UserLine,
)
from branchline.application.transfer.export_scope import ExportScope, batches, scope_of
from branchline.application.transfer.family import Family
from branchline.application.transfer.history_lines import history_line
from branchline.application.transfer.memory_lines import MemoryLines
from branchline.application.transfer.needs import Needs
from branchline.application.transfer.ports import Reporter
from branchline.domain.catalog.entries import ENTRY_PREFIXES
from branchline.domain.conversations.facts import AlternativeAdded, ConversationStarted
from branchline.domain.definitions.versions import DefinitionSaved
from branchline.domain.deletion import WasDeleted
from branchline.domain.errors import Conflict, NotFound
from branchline.domain.facts import Fact
from branchline.domain.history.branch import EventRecorded
from branchline.domain.history.workflow import Purpose, WorkflowSort
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import checked_text, encode

# The other runs' ids follow from their owner's name, and their results are exported without them.
_ASKED_FOR = (None, Purpose.JOB, Purpose.GENERATION, Purpose.SWEEP, Purpose.SCORING)


class Exporting:
    def __init__(self, subjects: Subjects) -> None:
        self._subjects = subjects
        self._history = subjects.history
        self._journal = subjects.history.journal

    def scope(self, workflow_ids: Sequence[str], owner_id: str | None) -> ExportScope:
        """Fix what to export. With no `owner_id`, anyone's workflows are found."""
        ids = [parse_id(IdKind.WORKFLOW, text, "workflowId") for text in workflow_ids]
        return despite_deletions(partial(self._scope_of_workflows, ids, owner_id))

    def scope_of_user(self, user_id: str) -> ExportScope:
        checked_text(user_id, "user")
        return despite_deletions(partial(self._scope_of_user, user_id))

    def write(self, scope: ExportScope, file: BinaryIO, reporter: Reporter) -> None:
        try:
            self._write(scope, file, reporter)
        except WasDeleted as error:
            raise Conflict(f"{error.thing_id} was deleted during the export. Try again.") from None

    def _scope_of_workflows(self, ids: list[str], owner_id: str | None) -> ExportScope:
        position = self._journal.position()
        for workflow_id, workflow in zip(ids, self._history.repository.workflows(ids), strict=True):
            if workflow is None or owner_id not in (None, workflow.owner_id):
                raise NotFound(f"There is no workflow {workflow_id}.", field="workflowId")
        scope = scope_of(self._journal, position, Family(self._history, ids), ())
        Needs(self._subjects, scope).add()
        return scope

    def _scope_of_user(self, user_id: str) -> ExportScope:
        position, subjects = self._journal.position(), self._subjects
        family = Family(self._history, list(self._workflows_of(user_id)))
        owned = list(subjects.owned(user_id, [IdKind.CONVERSATION]))
        chats = sorted({*owned} - {*self._journal.deleted_among(owned)})
        scope = scope_of(self._journal, position, family, [*chats, memory_stream(user_id)])
        scope.user_id, scope.brought_along = user_id, {}
        hinted = self._add_conversations(scope, [one for one in chats if scope.versions[one]])
        own = [
            saved.originator_id
            for ids in batches(list(subjects.owned(user_id, [IdKind.DEFINITION])))
            for saved in self._journal.read_last(ids)
            if isinstance(saved, DefinitionSaved) and not is_unlisted(saved)
        ]
        needs = Needs(subjects, scope)
        if tool_id := subjects.memory.queries.overview(Caller(user_id)).preferences.tool_id:
            needs.need(tool_id, "memory")
        needs.add([*sorted(own), *hinted], list(subjects.owned(user_id, ENTRY_PREFIXES)))
        if subjects.memory.knowledge.is_remote:
            scope.warnings.append(omissions.GRAPHITI_NOT_READ)
        scope.warnings.append(omissions.NEVER_EXPORTED)
        return scope

    def _workflows_of(self, user_id: str) -> Iterator[str]:
        """But for any that a deleted thing started, and that a purge has yet to find."""
        for purpose in _ASKED_FOR:
            order = workflow_order(user_id, purpose, None, WorkflowSort.CREATED_AT)
            for _, value in walk(self._history.list_view.scan, under(order)):
                listed = decode_listed(value)
                subject = listed.subject_id or ""
                is_part = subject.startswith((IdKind.WORKFLOW, IdKind.BRANCH, IdKind.CONVERSATION))
                if not (is_part and self._journal.deleted_among([subject])):
                    yield listed.id

    def _add_conversations(self, scope: ExportScope, ids: list[str]) -> list[str]:
        """Returns the definitions that they name."""
        forks: dict[str | None, list[str]] = {}
        named: set[str] = set()
        for chat_id in ids:
            facts = self._facts(scope, chat_id)
            started = cast(ConversationStarted, next(facts))
            forks.setdefault(started.parent_id, []).append(chat_id)
            runs = (one.generation for one in facts if isinstance(one, AlternativeAdded))
            named.update(run.process_id for run in runs if run)
            named.update(filter(None, [started.process_id]))
        scope.conversations = forks.pop(None, [])
        for chat_id in scope.conversations:
            scope.conversations += forks.pop(chat_id, [])
        for parent_id in filter(None, forks):
            raise self._journal.missing(parent_id)
        return sorted(named)

    def _write(self, scope: ExportScope, file: BinaryIO, reporter: Reporter) -> None:
        reporter.stage("Exporting", scope.events)
        file.write(encode({"format": FORMAT, "version": scope.format_version}) + b"\n")
        others = _write_lines(file, _opening_lines(scope))
        for part in _slices(scope):
            facts = list(self._journal.read_known([part]))
            file.writelines(encode(history_line(fact, scope)) + b"\n" for fact in facts)
            reporter.advance(sum(isinstance(fact, EventRecorded) for fact in facts))
        if scope.user_id:
            others += _write_lines(file, self._closing_lines(scope, scope.user_id))
        counts = (len(scope.branches), scope.branch_count, scope.events, scope.switches)
        file.write(encode(EndLine(*counts, len(scope.definitions), others)) + b"\n")

    def _closing_lines(self, scope: ExportScope, user_id: str) -> Iterator[OtherLine]:
        version, texts = (
            scope.versions[memory_stream(user_id)],
            self._subjects.conversations.repository.texts,
        )
        memory = MemoryLines(self._journal, user_id, version, set(scope.conversations))
        for chat_id in scope.conversations:
            yield from chat_lines(self._facts(scope, chat_id), texts, memory.entity_ids)
        yield from memory.lines

    def _facts(self, scope: ExportScope, stream: str) -> Iterator[Fact]:
        return facts_of(self._journal, stream, 1, scope.versions[stream])


def _write_lines(file: BinaryIO, lines: Iterator[OtherLine]) -> int:
    count = 0
    for line in lines:
        file.write(encode(line) + b"\n")
        count += 1
    return count


def _opening_lines(scope: ExportScope) -> Iterator[OtherLine]:
    if scope.user_id:
        yield UserLine(scope.user_id)
    yield from (DeletedLine(*one) for one in scope.deleted.items())
    yield from map(entry_line, scope.entries)


def _slices(scope: ExportScope) -> Iterator[Slice]:
    def from_version(start: int, stream: str) -> Iterator[Slice]:
        last = scope.versions[stream]
        for first in range(start, last + 1, BATCH):
            yield Slice(stream, first, min(first + BATCH - 1, last))

    for definition_id in scope.definitions:
        yield Slice(definition_id, 1, 1)
    for workflow_id, branch_ids in scope.branches.items():
        yield Slice(workflow_id, 1, 1)
        for branch_id in branch_ids:
            yield from from_version(1, branch_id)
        yield from from_version(2, workflow_id)
