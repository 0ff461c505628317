"""Throwing a store's views away, and making them again from its log."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from branchline.application.calls.index import CallIndex
from branchline.application.execution.service import Execution
from branchline.application.fan_out_tables.view import FanOutTables
from branchline.application.storage.journal import Journal, reaching_store
from branchline.application.storage.views import View
from branchline.application.transfer.ports import Reporter
from branchline.domain.deletion import WasDeleted
from branchline.domain.ids import IdKind

_ENTRIES_A_READ = 20_000


def rebuild(
    execution: Execution,
    views: Sequence[View],
    fan_out_tables: FanOutTables | None,
    reporter: Reporter,
) -> int:
    """Return the number of branches. Readers make what they need meanwhile, as they always do."""
    history, branches = execution.history, 0
    with reaching_store():
        history.journal.store.views.clear()
    reporter.stage("Rebuilding")
    for view in views:
        view.catch_up()
    for branch_id in _branch_ids(history.journal):
        with suppress(WasDeleted):
            [branch] = history.repository.known_branches([branch_id])
            history.snapshots.ask(branch.origin, branch.head, lambda _: None)
            CallIndex(history, branch.origin, branch.head).catch_up()
            reporter.advance(branch.head - branch.origin.cut.base)
            branches += 1
    if fan_out_tables:
        fan_out_tables.rebuild()
    return branches


def _branch_ids(journal: Journal) -> Iterator[str]:
    position, last = 0, journal.position()
    while position < last:
        position, changes = journal.read_changes(position, _ENTRIES_A_READ)
        opened = (change.stream for change in changes if change.version == 1)
        yield from (stream for stream in opened if stream.startswith(IdKind.BRANCH))
