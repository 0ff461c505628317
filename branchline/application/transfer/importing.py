"""The use case that imports a file, whole or not at all.

The file is first written to a scratch history, where any line may still fail. Only a finished
scratch log is copied to the real store, in one commit.
"""

from dataclasses import dataclass
from itertools import chain
from typing import BinaryIO

from branchline.application.access.caller import Caller, Scope
from branchline.application.history.lineages import BATCH
from branchline.application.storage.store import ReadOnly
from branchline.application.transfer.dates import DateOrder
from branchline.application.transfer.destination import Claims, Destination, Subjects
from branchline.application.transfer.export_reading import opens_export
from branchline.application.transfer.flat_format import FlatFormat
from branchline.application.transfer.flat_log import FlatLog
from branchline.application.transfer.flat_values import Cells
from branchline.application.transfer.merging import DefinitionVersions, Merging
from branchline.application.transfer.ports import (
    Imported,
    RecordReader,
    Reporter,
    ScratchFactory,
    Staged,
    Warnings,
    at_line,
)
from branchline.application.transfer.restoring import Restoring
from branchline.application.transfer.staging import Staging
from branchline.domain.errors import BadInput, BranchlineError, Timeout, Unavailable
from branchline.domain.json_values import checked_text

NOTHING_IMPORTED = "Nothing was imported."
_ALL_OR_NOTHING = "The file is stored whole or not at all; `branchline list` shows which."

_EVENTS_A_STEP = 16 * BATCH


@dataclass(frozen=True)
class Source:
    file: BinaryIO
    name: str | None = None
    """The title of a workflow that has no id in the file."""
    encoding: str | None = None
    date_order: DateOrder | None = None
    nulls: tuple[str, ...] = ()
    """How a table spells a missing value, if not in the usual ways."""


class Importing:
    def __init__(self, subjects: Subjects, read: RecordReader, scratch: ScratchFactory) -> None:
        self._subjects = subjects
        self._history = subjects.history
        self._read = read
        self._scratch = scratch

    def run(self, caller: Caller, source: Source, reporter: Reporter) -> Imported:
        """Import a flat log or an export as the caller's."""
        caller.require(Scope.WRITE)
        committing = False
        try:
            checked_text(caller.user_id, "user")
            with self._scratch() as scratch:
                reporter.stage("Reading")
                staging = Staging(scratch, reporter)
                claims = Claims(self._history)
                staged = self._stage(caller, source, staging, claims, reporter)
                workflows, branch_ids = staged.workflows, staged.branch_ids
                merging = Merging(scratch.journal, self._history.journal)
                merging.compare([*(one.workflow_id for one in workflows), *branch_ids], reporter)
                versions = DefinitionVersions(self._history.journal, self._history.clock)
                versions.fit(staged.definitions)
                claims.need_parents(scratch, filter(merging.adds_to, branch_ids))
                claims.need(filter(merging.adds_to, (one.workflow_id for one in workflows)))
                new = [one.workflow_id for one in workflows if not merging.holds(one.workflow_id)]
                keys = [
                    self._history.keys.take(caller.user_id, details.key, one, self._history.clock())
                    for one, details in zip(new, scratch.repository.details(new), strict=True)
                    if details.key is not None
                ]
                reporter.stage("Storing", sum(one.events for one in workflows))
                committing = True
                merging.copy([*claims.facts, *versions.facts, *keys], reporter)
        except BranchlineError as error:
            # A commit whose reply was lost may have gone through.
            is_refused = isinstance(error, ReadOnly)
            in_doubt = committing and isinstance(error, Unavailable | Timeout) and not is_refused
            error.message += f" {_ALL_OR_NOTHING if in_doubt else NOTHING_IMPORTED}"
            raise
        except KeyboardInterrupt:
            reporter.note(f"Interrupted. {_ALL_OR_NOTHING if committing else NOTHING_IMPORTED}")
            raise
        for note in (*versions.notes, *staged.notes):
            reporter.note(note)
        unfinished = {
            branch_id: status
            for branch_id, status in staged.executed.items()
            if not status.has_ended and merging.adds_to(branch_id)
        }
        changed = merging.new_entries > 0
        return Imported(
            workflows, branch_ids, merging.new_events, changed, unfinished, staged.others
        )

    def make_checkpoints(self, imported: Imported, reporter: Reporter) -> None:
        """Do now what the first reader would otherwise wait for. No answer depends on it."""
        reporter.stage("Indexing", imported.events)
        history, ids = self._history, imported.branch_ids
        for start in range(0, len(ids), BATCH):
            for branch in history.repository.known_branches(ids[start : start + BATCH]):
                for done in range(branch.origin.cut.base, branch.head, _EVENTS_A_STEP):
                    sequence = min(done + _EVENTS_A_STEP, branch.head)
                    history.snapshots.ask(branch.origin, sequence, lambda _: None)
                    reporter.advance(sequence - done)
        history.list_view.catch_up()

    def _stage(
        self, caller: Caller, source: Source, staging: Staging, claims: Claims, reporter: Reporter
    ) -> Staged:
        limits, owner_id = self._history.limits, caller.user_id
        warn = Warnings(reporter.note)
        records = self._read(source.file, source.encoding, limits.max_body_bytes, warn)
        if (record := next(records, None)) is None:
            raise BadInput("The file holds no events.")
        content: FlatLog | Restoring
        try:
            is_export = opens_export(record.value)
        except BranchlineError as error:
            raise at_line(record.line, error) from None
        if is_export:
            content = Restoring(Destination(self._subjects, caller, staging, claims))
        else:
            cells = Cells(source.nulls, warn)
            flat_format = FlatFormat(source.date_order, cells, limits.max_json_depth, warn)
            name, clock = checked_text(source.name, "name"), self._history.clock
            content = FlatLog(staging, flat_format, owner_id, name, clock, reporter)
            records = chain([record], records)
        try:
            for record in records:
                try:
                    content.add(record)
                except BranchlineError as error:
                    raise at_line(record.line, error) from None
                staging.done_with(record)
            staging.save()
        except Unavailable as error:
            error.message += " This is the import's working copy: check the space in TMPDIR."
            raise
        try:
            return content.finish()
        except BranchlineError as error:
            raise at_line(record.line, error) from None
