"""Comparing the rows of every projection with those that the log gives afresh."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import groupby, islice
from typing import NamedTuple, TypeAlias

from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Table, digest, rows_in, under
from branchline.application.storage.store import Views
from branchline.application.storage.views import Projection
from branchline.application.upkeep.deletions import Deletions
from branchline.application.upkeep.verifying.problems import Problem
from branchline.domain.errors import Unavailable
from branchline.domain.ids import IdKind

FreshViews: TypeAlias = Callable[[], AbstractContextManager[tuple[Sequence[Projection], Views]]]
"""Opens the same projections of the same log, with an empty place of their own for rows."""

_TABLES = (
    *(Table.WORKFLOWS, Table.WORKFLOW_ORDER, Table.BRANCH_ORDER),
    *(Table.LABEL_ORDER, Table.NAME_ROWS, Table.BRANCHES_BY_NAME),
    *(Table.RUN_ROWS, Table.RUN_ORDER),
    *(Table.UNFINISHED_BRANCHES, Table.FAILED_BRANCHES),
    *(Table.CATALOG_ROWS, Table.CATALOG_ORDER, Table.REFERRERS, Table.WEBHOOKS, Table.AUDIT_ORDER),
    *(Table.CONVERSATION_ROWS, Table.CONVERSATION_ORDER, Table.FORK_ORDER, Table.BACKLOGS),
    *(Table.DEPENDENTS, Table.TRACES),
)
_PURGE_TABLES = (Table.DEPENDENTS, Table.TRACES)
_ROUNDS = 3
_MOST_A_TABLE = 10_000


class _Difference(NamedTuple):
    table: Table
    key: bytes
    stored: bytes | None
    expected: bytes | None


class ListCheck:
    def __init__(
        self, journal: Journal, views: Sequence[Projection], fresh: FreshViews, deletions: Deletions
    ) -> None:
        self._journal = journal
        self._views = views
        self._fresh = fresh
        self._deletions = deletions

    def problems(self) -> Iterator[Problem]:
        """Writers make rows differ for a moment, so only a difference that lasts is one."""
        try:
            lasting = self._differences()
            for _ in range(_ROUNDS - 1):
                lasting = lasting and lasting & self._differences()
        except Unavailable:
            raise
        except Exception as error:  # a damaged row can fail in any way
            yield Problem(f"The lists cannot be brought up to date: {error!r}", in_views=True)
            return
        for table in sorted({one.table for one in lasting}):
            name = table.name.lower().replace("_", " ")
            yield Problem(f"The list '{name}' does not have what the log gives.", in_views=True)

    def _differences(self) -> set[_Difference]:
        with self._fresh() as (projections, expected):
            # The second time is short, so that both sides end at nearly the same moment.
            for view in [*projections, *self._views] * 2:
                view.catch_up()
            self._deletions.refresh()
            deleted = {digest(one) for one in self._deletions.tombstones}
            found: set[_Difference] = set()
            for table in _TABLES:
                rows = _compared(table, self._journal.store.views, expected)
                found.update(islice((r for r in rows if self._matters(r, deleted)), _MOST_A_TABLE))
            return found

    def _matters(self, row: _Difference, deleted: set[bytes]) -> bool:
        """A purge takes rows out of its own tables as it goes, and minds none that is left over."""
        if row.table not in _PURGE_TABLES:
            return True
        if row.expected is None or row.key[len(row.table) :][: len(digest(""))] in deleted:
            return False
        if row.table is Table.DEPENDENTS:
            listed = row.key[len(row.table) + len(digest("")) + 1 :]
            return digest(listed.decode()) not in deleted
        if (stream := row.expected.decode()).startswith(IdKind.ERASURE):
            return self._journal.store.eraser is not None
        return stream not in self._deletions


def _compared(table: Table, stored: Views, expected: Views) -> Iterator[_Difference]:
    keys = under(table.value)
    merged = heapq.merge(
        ((key, 0, value) for key, value in rows_in(stored, keys)),
        ((key, 1, value) for key, value in rows_in(expected, keys)),
    )
    for key, rows in groupby(merged, lambda row: row[0]):
        values = {side: value for _, side, value in rows}
        if values.get(0) != values.get(1):
            yield _Difference(table, key, values.get(0), values.get(1))
