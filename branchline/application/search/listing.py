"""The rows of a list of workflows that a search finds, by whichever way is cheaper."""

from collections.abc import Collection, Iterator
from itertools import islice
from uuid import UUID

from branchline.application.history.lists import WorkflowOrders
from branchline.application.search.finding import Finding
from branchline.application.search.layout import ID_BYTES
from branchline.application.storage.keys import exactly, past, walk
from branchline.application.storage.store import KeyRange, Row
from branchline.domain.ids import IdKind

_MANY = 2000
_FEW = 200
_ROWS_TRIED = (64, 192)
_ROWS_A_READ = 128
# Finding one workflow's row costs as much as walking past this many.
_ROWS_A_LOOK_UP = 8


def rows_found(finding: Finding, view: WorkflowOrders, keys: KeyRange) -> Iterator[Row]:
    """In the order of `keys`. Every such key ends with its workflow's id."""
    rows = _candidates(view, finding, keys)
    return (row for row in rows if finding.confirms(row[0][-ID_BYTES:]))


def _candidates(view: WorkflowOrders, finding: Finding, keys: KeyRange) -> Iterator[Row]:
    # Common words fill a page from the list's first rows, however long the list is.
    for count in _ROWS_TRIED if finding.at_most() >= _MANY else ():
        rows = view.scan(keys._replace(limit=count))
        found = finding.candidates_among([key[-ID_BYTES:] for key, _ in rows])
        yield from (row for row in rows if row[0][-ID_BYTES:] in found)
        if len(rows) < count:
            return
        keys = past(keys, rows[-1][0])
    found = finding.candidates()
    if len(found) > _FEW:
        walked, most = 0, len(found) * _ROWS_A_LOOK_UP
        for walked, row in enumerate(islice(walk(view.scan, keys), most), 1):  # noqa: B007
            if row[0][-ID_BYTES:] in found:
                yield row
        if walked < most:
            return
        keys = past(keys, row[0])
    yield from _looked_up(view, found, keys)


def _looked_up(view: WorkflowOrders, workflows: Collection[bytes], keys: KeyRange) -> Iterator[Row]:
    ids = [f"{IdKind.WORKFLOW}{UUID(bytes=one)}" for one in workflows]
    own = (key for key in view.keys_of_workflows(ids) if keys.start <= key < keys.stop)
    ordered = sorted(own, reverse=keys.descending)
    for first in range(0, len(ordered), _ROWS_A_READ):
        for rows in view.scan_all([*map(exactly, ordered[first : first + _ROWS_A_READ])]):
            yield from rows
