"""The rows that readers make from a branch's events, and keeping them out once it is deleted."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence

from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Table, clear_under
from branchline.application.storage.store import Views
from branchline.domain.deletion import WasDeleted
from branchline.domain.ids import uuid_bytes

# A write expects one of these of the branch, so they go first, and no more is written after them.
_VOUCHING = (Table.CHECKPOINTS, Table.CALLS_POSITION)
_OTHERS = (
    Table.FIRST_RELEASE_CHECKPOINTS,
    Table.PACKS,
    Table.EVENTS_BY_TYPE,
    Table.EVENTS_BY_MODULE,
    Table.CHILDREN,
    Table.HEADERS,
    Table.MODULE_STEPS,
    Table.CALLS,
    Table.MODULE_NAMES,
    Table.MODULE_COUNTS,
    Table.CHARGES,
)


def erase_rows(views: Views, branch_ids: Sequence[str]) -> Iterator[None]:
    for tables in (_VOUCHING, _OTHERS):
        yield from clear_under(views, [t + uuid_bytes(one) for one in branch_ids for t in tables])


def write_rows(
    journal: Journal,
    rows: Mapping[bytes, bytes],
    expect: tuple[bytes, bytes | None] | None,
    begun: Sequence[str],
) -> bool:
    """`begun` has the branches for which no row of their own vouches yet.

    A purge may have passed while their rows were being made, so the writer looks for itself.
    """
    views = journal.store.views
    if not (deleted := journal.deleted_among(begun)):
        is_written = views.write(rows, expect)
        if not (deleted := journal.deleted_among(begun)):
            return is_written
        deque(erase_rows(views, deleted), 0)
    raise WasDeleted(deleted[0])
