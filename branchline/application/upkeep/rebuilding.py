"""Throwing a store's views away, and making them again from its log."""

from collections.abc import Iterator, Sequence

from branchline.application.execution.call_index import CallIndex
from branchline.application.execution.service import Execution
from branchline.application.execution.token_tables.view import TokenTables
from branchline.application.history.transfer.ports import Reporter
from branchline.application.journal import Journal, reaching_store
from branchline.application.projection import Projection
from branchline.domain.ids import IdKind

_ENTRIES_A_READ = 20_000


def rebuild(
    execution: Execution,
    views: Sequence[Projection],
    token_tables: TokenTables | None,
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
        [branch] = history.repository.known_branches([branch_id])
        history.moments.ask(branch.origin, branch.head, lambda _: None)
        CallIndex(history, branch.origin, branch.head).catch_up()
        reporter.advance(branch.head - branch.origin.cut.base)
        branches += 1
    if token_tables:
        token_tables.rebuild()
    return branches


def _branch_ids(journal: Journal) -> Iterator[str]:
    position, last = 0, journal.position()
    while position < last:
        position, changes = journal.read_changes(position, _ENTRIES_A_READ)
        opened = (change.stream for change in changes if change.version == 1)
        yield from (stream for stream in opened if stream.startswith(IdKind.BRANCH))
