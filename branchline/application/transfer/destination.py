"""The store that a transfer works on, and what every part of an import knows of it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from branchline.application.access.caller import Caller
from branchline.application.catalog.service import Catalog
from branchline.application.conversations.service import Conversations
from branchline.application.execution.definitions import Definitions
from branchline.application.execution.service import Execution
from branchline.application.history.lineages import BATCH
from branchline.application.history.service import History
from branchline.application.memory.service import Memory
from branchline.application.storage.journal import Journal
from branchline.application.storage.store import Slice
from branchline.application.storage.tombstones import claims
from branchline.application.transfer.staging import Staging
from branchline.domain.deletion import Claimed
from branchline.domain.errors import Conflict
from branchline.domain.facts import Fact
from branchline.domain.history.branch import Origin
from branchline.domain.ids import IdKind


@dataclass(frozen=True)
class Subjects:
    execution: Execution
    catalog: Catalog
    conversations: Conversations
    memory: Memory
    owned: Callable[[str, Sequence[str]], Iterator[str]]
    """A user's conversations, definitions or entries, by kind. Some may be deleted."""

    @property
    def history(self) -> History:
        return self.execution.history

    @property
    def definitions(self) -> Definitions:
        return self.execution.definitions


class Claims:
    """Keeps an import from building on something that is deleted while it runs."""

    def __init__(self, target: History) -> None:
        self._target = target
        self._taken: dict[str, Claimed] = {}
        self._needed: dict[str, None] = {}

    @property
    def facts(self) -> list[Claimed]:
        return [self._taken[one] for one in self._needed]

    def take(self, thing_id: str) -> None:
        """Before the thing is read. What the store does not hold needs no claim."""
        if thing_id not in self._taken:
            journal = self._target.journal
            if journal.heads([thing_id])[0].version:
                [self._taken[thing_id]] = claims(journal, [thing_id], self._target.clock())

    def need(self, ids: Iterable[str]) -> None:
        """Have the claims that were taken on these committed."""
        self._needed |= dict.fromkeys(one for one in ids if one in self._taken)

    def need_parents(self, scratch: History, branch_ids: Iterable[str]) -> None:
        """Those on the workflows that these branches are in, or lead to."""
        origins_among = scratch.repository.origins_among
        for branch_id in branch_ids if self._taken else ():
            [origin] = origins_among([branch_id])
            self.need(one.workflow_id for one in (origin, *origins_among(named_by(origin))))


@dataclass(frozen=True)
class Destination:
    subjects: Subjects
    caller: Caller
    staging: Staging
    claims: Claims
    notes: list[str] = field(default_factory=list)
    """What the user should know once the file is stored."""

    @property
    def history(self) -> History:
        return self.subjects.history


def named_by(origin: Origin) -> list[str]:
    """The branches that one is cut from, reuses results of, or is the child of."""
    plan = origin.plan
    ids = (origin.cut.branch_id, plan and plan.source and plan.source[0], plan and plan.parent)
    return [one for one in ids if isinstance(one, str)]


def facts_of(journal: Journal, stream: str, first: int, last: int) -> Iterator[Fact]:
    """A batch in memory at a time. Raises WasDeleted."""
    for start in range(first, last + 1, BATCH):
        yield from journal.read_known([Slice(stream, start, min(start + BATCH - 1, last))])


def named(thing_id: str) -> str:
    kind = next(one for one in IdKind if thing_id.startswith(one))
    return f"{kind.noun.capitalize()} {thing_id}"


def was_deleted(thing_id: str) -> Conflict:
    return Conflict(
        f"{named(thing_id)} was deleted in this store, and cannot come back. "
        "Import into another store."
    )


def belongs_to_another(thing_id: str) -> Conflict:
    return Conflict(f"{named(thing_id)} is in this store already, and belongs to another user.")
