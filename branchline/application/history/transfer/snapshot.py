"""Which facts an export holds: some workflows' streams, as of one position of the log."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from branchline.application.history.lineages import BATCH
from branchline.application.history.list_view import branch_order
from branchline.application.history.service import History
from branchline.application.store import KeyRange
from branchline.application.view_keys import end_of, past

_ENTRIES_A_READ = 10_000


@dataclass(frozen=True)
class Snapshot:
    branches: dict[str, list[str]]
    """Workflow id → its branches, oldest first. A workflow follows those it descends from."""
    versions: dict[str, int]
    """Stream → its last version."""
    brought_along: list[str]
    """The workflows that were not asked for, but that others descend from."""

    @property
    def branch_count(self) -> int:
        return sum(map(len, self.branches.values()))

    @property
    def events(self) -> int:
        return sum(self.versions[one] - 1 for ids in self.branches.values() for one in ids)

    @property
    def switches(self) -> int:
        return sum(self.versions[workflow_id] - 1 for workflow_id in self.branches)


def take_snapshot(history: History, workflow_ids: Sequence[str]) -> Snapshot:
    """Takes no lock: streams only grow, so what is written meanwhile can be left off again."""
    journal = history.journal
    position = journal.position()
    branches = {
        workflow_id: list(_branch_ids(history, workflow_id))
        for workflow_id in _with_ancestors(history, workflow_ids)
    }
    streams = [*branches, *(branch_id for ids in branches.values() for branch_id in ids)]
    versions = {
        last.originator_id: last.originator_version
        for start in range(0, len(streams), BATCH)
        for last in journal.read_last(streams[start : start + BATCH])
        if last is not None
    }
    newest = journal.position()
    while position < newest:
        position, changes = journal.read_changes(position, _ENTRIES_A_READ)
        for change in changes:
            if change.stream in versions:
                versions[change.stream] = min(versions[change.stream], change.version - 1)
    asked = set(workflow_ids)
    return Snapshot(
        {workflow: [one for one in ids if versions[one]] for workflow, ids in branches.items()},
        versions,
        [workflow_id for workflow_id in branches if workflow_id not in asked],
    )


def _with_ancestors(history: History, workflow_ids: Sequence[str]) -> list[str]:
    ordered: dict[str, None] = {}
    for asked in workflow_ids:
        descent = []
        workflow_id: str | None = asked
        while workflow_id is not None and workflow_id not in ordered:
            descent.append(workflow_id)
            workflow_id = _forked_from(history, workflow_id)
        ordered |= dict.fromkeys(reversed(descent))
    return list(ordered)


def _forked_from(history: History, workflow_id: str) -> str | None:
    """Whatever a workflow inherits, it inherits through its first branch."""
    [first] = history.repository.origins([next(_branch_ids(history, workflow_id))])
    parent_id = first.cut.branch_id
    return None if parent_id is None else history.repository.origins([parent_id])[0].workflow_id


def _branch_ids(history: History, workflow_id: str) -> Iterator[str]:
    prefix = branch_order(workflow_id)
    keys = KeyRange(prefix, end_of(prefix), BATCH)
    while rows := history.list_view.scan(keys):
        yield from (value.decode() for _, value in rows)
        keys = past(keys, rows[-1][0])
