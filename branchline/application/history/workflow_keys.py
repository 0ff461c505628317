"""The keys that users give their workflows.

Each key of a user has a stream, whose last fact names the workflow that took it. So two takers
conflict, and a key is free as soon as that workflow is deleted.
"""

from collections.abc import Iterable, Iterator
from datetime import datetime

from branchline.application.history.repository import Repository
from branchline.application.storage.journal import Journal
from branchline.application.storage.store import Slice
from branchline.application.storage.transactions import hashed
from branchline.domain.errors import Conflict, quoted
from branchline.domain.facts import Fact
from branchline.domain.history.workflow import KeyTaken, Workflow, WorkflowStarted

_PREFIX = "keyed_"
_FACTS_A_READ = 100


class WorkflowKeys:
    def __init__(self, journal: Journal, repository: Repository) -> None:
        self._journal = journal
        self._repository = repository

    def holder(self, owner_id: str, key: str) -> Workflow | None:
        return self._named_by(self._journal.read_last([_stream(owner_id, key)])[0])

    def take(self, owner_id: str, key: str, workflow_id: str, now: datetime) -> KeyTaken:
        """To commit with the workflow's start."""
        [last] = self._journal.read_last([stream := _stream(owner_id, key)])
        if holder := self._named_by(last):
            raise Conflict(
                f"Workflow {holder.id} has the key {quoted(key)}. "
                "Choose another, or delete that workflow.",
                field="key",
                rule="key-taken",
            )
        return KeyTaken(stream, last.originator_version + 1 if last else 1, now, workflow_id)

    def takings(self, firsts: Iterable[Fact]) -> Iterator[KeyTaken]:
        """The facts by which the workflows that began with these took their keys."""
        for first in firsts:
            if isinstance(first, WorkflowStarted) and first.details.key is not None:
                taken = self._newest_first(_stream(first.owner_id, first.details.key))
                if own := next((t for t in taken if t.workflow_id == first.originator_id), None):
                    yield own

    def _newest_first(self, stream: str) -> Iterator[KeyTaken]:
        for last in range(self._journal.heads([stream])[0].version, 0, -_FACTS_A_READ):
            [facts] = self._journal.read([Slice(stream, max(last - _FACTS_A_READ + 1, 1), last)])
            yield from (fact for fact in reversed(facts) if isinstance(fact, KeyTaken))

    def _named_by(self, last: Fact | None) -> Workflow | None:
        if not isinstance(last, KeyTaken):
            return None
        return self._repository.workflows([last.workflow_id])[0]


def _stream(owner_id: str, key: str) -> str:
    return _PREFIX + hashed([owner_id, key])
