"""Fixing what an export holds, as of one position of the log.

No lock is taken: streams only grow, so what is written meanwhile can be left off again. A deletion
meanwhile raises WasDeleted, and the caller starts afresh.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

from branchline.application.history.lineages import BATCH
from branchline.application.storage.journal import Journal
from branchline.application.storage.store import Slice
from branchline.application.transfer.destination import facts_of
from branchline.application.transfer.family import Family
from branchline.domain.catalog.entries import Entry
from branchline.domain.deletion import KEEP_PREFIX, KeepSet, Tombstone, WasDeleted
from branchline.domain.history.names import NAMING_PREFIX, BranchNamed, WorkflowDescribed
from branchline.domain.history.scores import SCORES_PREFIX, BranchScored, HandScore
from branchline.domain.history.workflow import BranchSwitched, WorkflowStarted
from branchline.domain.ids import IdKind

_ENTRIES_A_READ = 10_000


@dataclass
class ExportScope:
    branches: dict[str, list[str]]
    """Workflow id → its branches, oldest first. A workflow follows those it descends from."""
    versions: dict[str, int]
    """Stream → its last version."""
    brought_along: dict[str, str]
    """The workflows that were not asked for, and why each is needed."""
    deleted: dict[str, str | None]
    """What the rest still names. A branch has its workflow."""
    kept: set[str]
    is_beyond_1: bool
    """Whether its workflows or definitions hold what the first version of the format cannot."""
    user_id: str | None = None
    """Whose it is, if it is all of one user's data."""
    names: dict[str, str] = field(default_factory=dict)
    described: dict[str, WorkflowDescribed] = field(default_factory=dict)
    scores: dict[str, tuple[HandScore, ...]] = field(default_factory=dict)
    definitions: list[str] = field(default_factory=list)
    unlisted: set[str] = field(default_factory=set)
    archived: set[str] = field(default_factory=set)
    entries: list[Entry[Any]] = field(default_factory=list)
    conversations: list[str] = field(default_factory=list)
    """A fork follows its parent."""
    warnings: list[str] = field(default_factory=list)

    @property
    def format_version(self) -> int:
        marks = (self.deleted, self.kept, self.user_id, self.unlisted, self.archived, self.entries)
        return 2 if any((self.is_beyond_1, *marks, self.names, self.described, self.scores)) else 1

    @property
    def branch_count(self) -> int:
        return sum(map(len, self.branches.values()))

    @property
    def events(self) -> int:
        return sum(self.versions[one] - 1 for ids in self.branches.values() for one in ids)

    @property
    def switches(self) -> int:
        return sum(self.versions[workflow_id] - 1 for workflow_id in self.branches)

    @property
    def others(self) -> dict[str, int]:
        nouns = [one.kind.noun for one in self.entries]
        counts = {noun: nouns.count(noun) for noun in dict.fromkeys(nouns)}
        return counts | {"conversation": len(self.conversations)}


def batches(ids: Sequence[str]) -> Iterator[Sequence[str]]:
    return (ids[start : start + BATCH] for start in range(0, len(ids), BATCH))


def scope_of(journal: Journal, position: int, family: Family, others: Sequence[str]) -> ExportScope:
    """The family and the `others`, more streams to hold, were found after `position`."""
    branch_ids = [one for ids in family.branches.values() for one in ids]
    own = [*family.branches, *branch_ids]
    sides = {NAMING_PREFIX + one: one for one in own}
    sides |= {SCORES_PREFIX + one: one for one in branch_ids}
    versions, changed = _versions(journal, position, [*own, *sides, *others])
    branches = {
        workflow_id: [one for one in ids if versions[one]]
        for workflow_id, ids in family.branches.items()
        if versions[workflow_id]
    }
    deleted = dict(family.deleted)
    for workflow_id in (one for one in branches if versions[one] > 1):
        for fact in facts_of(journal, workflow_id, 1, versions[workflow_id]):
            if (
                branch_id := cast(WorkflowStarted | BranchSwitched, fact).branch_id
            ) not in versions:
                deleted[branch_id] = workflow_id
    for late in changed.intersection(deleted):
        raise WasDeleted(late)
    kept = {
        last.originator_id.removeprefix(KEEP_PREFIX)
        for ids in batches(list(branches))
        for last in journal.read_last([KEEP_PREFIX + one for one in ids])
        if isinstance(last, KeepSet) and last.kept
    }
    brought_along = {one: family.reasons[one] for one in branches if family.reasons[one]}
    homes = _with_workflows(journal, deleted)
    scope = ExportScope(branches, versions, brought_along, homes, kept, family.is_beyond_1)
    _add_sides(journal, scope, sides)
    return scope


def _add_sides(journal: Journal, scope: ExportScope, sides: dict[str, str]) -> None:
    """Names, labels and scores. `sides` has their streams, and what each is about.

    As of the position too, or a name that moves meanwhile could be in the file twice.
    """
    versions = {one: last for one in sides if (last := scope.versions[one])}
    for some in batches(list(versions)):
        slices = [Slice(one, versions[one], versions[one]) for one in some]
        for stream, facts in zip(some, journal.read(slices), strict=True):
            one = sides[stream]
            match facts:
                case []:
                    raise journal.missing(one)
                case [BranchNamed(name=str(name))]:
                    scope.names[one] = name
                case [BranchScored(scores=scores)] if scores:
                    scope.scores[one] = scores
                case [WorkflowDescribed() as fact] if fact.labels or fact.new_title is not None:
                    scope.described[one] = fact


def _versions(
    journal: Journal, position: int, streams: Sequence[str]
) -> tuple[dict[str, int], set[str]]:
    """Where each stream ended at the position, and every stream that has changed since."""
    versions, changed = dict[str, int](), set[str]()
    for ids in batches(streams):
        for stream, head in zip(ids, journal.heads(ids), strict=True):
            if head.is_deleted and stream.startswith(tuple(IdKind)):
                raise WasDeleted(stream)
            versions[stream] = head.version
    newest = journal.position()
    while position < newest:
        position, changes = journal.read_changes(position, _ENTRIES_A_READ)
        for change in changes:
            changed.add(change.stream)
            if change.stream in versions:
                versions[change.stream] = min(versions[change.stream], change.version - 1)
    return versions, changed


def _with_workflows(journal: Journal, deleted: dict[str, str]) -> dict[str, str | None]:
    """A tombstone knows a branch's workflow. Without one, that which names it has to do."""
    homes: dict[str, str | None] = dict.fromkeys(sorted(deleted))
    for ids in batches(IdKind.BRANCH.among(homes)):
        for key, last in zip(ids, journal.read_last(ids), strict=True):
            homes[key] = last.containers[0] if isinstance(last, Tombstone) else deleted[key]
    return homes
