"""Building an import in a scratch history, under the same checks as any other write."""

from datetime import datetime

from branchline.application.history.appending import Appending
from branchline.application.history.service import History
from branchline.application.transfer.ports import Record, Reporter
from branchline.domain.facts import Fact
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Draft, Event, Trace
from branchline.domain.history.workflow import Workflow

_RECORDS_A_SAVE = 1000
_CHARACTERS_A_SAVE = 2 * 1024 * 1024


class Staging:
    """Holds only what has changed since the last save, and saves it in the order it was met."""

    def __init__(self, scratch: History, reporter: Reporter) -> None:
        self.scratch = scratch
        self._reporter = reporter
        self._unsaved: dict[str, Workflow | Branch] = {}
        self._appendings: dict[str, Appending] = {}
        self._facts: list[Fact] = []
        self._records = self._size = 0

    def keep(self, *aggregates: Workflow | Branch) -> None:
        """Have new or changed aggregates saved."""
        self._unsaved.update((aggregate.id, aggregate) for aggregate in aggregates)

    def add(self, *facts: Fact) -> None:
        """Facts that the real store lacks, with the versions that they are to have there."""
        self._facts += facts

    def saved_branch(self, branch_id: str) -> Branch:
        """A branch whose whole lineage can be read from the scratch history."""
        if branch_id in self._unsaved:
            self.save()
        return self.scratch.repository.known_branches([branch_id])[0]

    def append(
        self, branch_id: str, draft: Draft, at: datetime, trace: Trace, event_id: str | None = None
    ) -> Event:
        if branch_id not in self._appendings:
            branch = self._unsaved.get(branch_id)
            if not isinstance(branch, Branch):
                branch = self.saved_branch(branch_id)
                self.keep(branch)
            self._appendings[branch_id] = Appending(self.scratch.snapshots, branch)
        return self._appendings[branch_id].add(draft, at, trace, event_id)

    def done_with(self, record: Record) -> None:
        self._records += 1
        self._size += record.size
        if self._records >= _RECORDS_A_SAVE or self._size >= _CHARACTERS_A_SAVE:
            self.save()

    def save(self) -> None:
        self.scratch.journal.save(*self._unsaved.values(), *self._facts)
        self._reporter.advance(sum(len(each.events) for each in self._appendings.values()))
        self._unsaved, self._appendings, self._facts = {}, {}, []
        self._records = self._size = 0
