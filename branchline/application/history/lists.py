"""Listing a user's workflows, and a workflow's branches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from itertools import islice
from typing import TypeAlias, cast

import msgspec

from branchline.application.access.caller import Caller
from branchline.application.access.sharing import are_shared
from branchline.application.history.names import headings_of
from branchline.application.history.queries import updated_at
from branchline.application.history.repository import Repository
from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import (
    Table,
    alphabetical,
    digest,
    end_of,
    number,
    past,
    under,
    walk,
)
from branchline.application.storage.paging import (
    Contents,
    Page,
    page_size,
    read_cursor,
    write_cursor,
)
from branchline.application.storage.store import Change, KeyRange, Row
from branchline.application.storage.views import Projection
from branchline.domain.access import SHARE_PREFIX
from branchline.domain.deletion import Tombstone
from branchline.domain.errors import BadInput
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Status
from branchline.domain.history.names import NAMING_PREFIX, Heading, checked_label
from branchline.domain.history.workflow import Purpose, Workflow
from branchline.domain.ids import IdKind, uuid_bytes
from branchline.domain.json_values import encode

_YEAR_ONE = datetime.min.replace(tzinfo=UTC)

RowSource: TypeAlias = Callable[[KeyRange], Iterator[Row]]
"""Gives some of the rows in a range of a list, in its order."""


class WorkflowSort(StrEnum):
    CREATED_AT = "CREATED_AT"
    UPDATED_AT = "UPDATED_AT"
    TITLE = "TITLE"


class Listed(msgspec.Struct, frozen=True, array_like=True):
    """What the filters look at."""

    id: str
    title: str | None
    project_path: str | None
    created_at: datetime
    owner_id: str
    shared: bool
    subject_id: str | None


decode_listed = msgspec.json.Decoder(Listed).decode


def workflow_order(
    owner_id: str | None,
    purpose: Purpose | None,
    status: Status | None,
    sort: WorkflowSort,
    label: str | None = None,
) -> bytes:
    """The prefix of a user's workflows, or of all shared ones. Each row's value is a `Listed`."""
    table = Table.WORKFLOW_ORDER if label is None else Table.LABEL_ORDER + digest(label)
    return table + digest(owner_id) + _path(purpose, status, sort)


def _path(purpose: Purpose | None, status: Status | None, sort: WorkflowSort) -> bytes:
    return f"{purpose or ''}/{status or ''}/{sort}/".encode()


def branch_order(workflow_id: str) -> bytes:
    """The prefix of a workflow's branches, in the order of their commits. Values are their ids."""
    return Table.BRANCH_ORDER + uuid_bytes(workflow_id)


class ListView(Projection):
    def __init__(self, journal: Journal, repository: Repository) -> None:
        super().__init__(journal, Table.LISTS_POSITION)
        self._repository = repository

    def _rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        rows: dict[bytes, bytes | None] = {}
        subjects = (
            c.stream.removeprefix(SHARE_PREFIX).removeprefix(NAMING_PREFIX) for c in changes
        )
        touched = set(IdKind.WORKFLOW.among(subjects))
        of_branches = {c.stream: c for c in changes if c.stream.startswith(IdKind.BRANCH)}
        deleted = set(self._journal.deleted_among(list(of_branches)))
        for origin in self._repository.origins([one for one in of_branches if one not in deleted]):
            touched.add(origin.workflow_id)
            if (change := of_branches[origin.branch_id]).version == 1:
                key = branch_order(origin.workflow_id) + number(change.position)
                rows[key] = origin.branch_id.encode()
        return rows | self._without_branches(deleted) | self._workflow_rows(sorted(touched))

    def _without_branches(self, deleted: set[str]) -> dict[bytes, bytes | None]:
        tombstones = cast(list[Tombstone], self._journal.read_last(list(deleted)))
        lists = {under(branch_order(one.containers[0])) for one in tombstones}
        found = self._views.scan(list(lists)) if lists else []
        return {key: None for rows in found for key, value in rows if value.decode() in deleted}

    def _workflow_rows(self, ids: Sequence[str]) -> dict[bytes, bytes | None]:
        workflows = {one.id: one for one in self._repository.workflows(ids) if one}
        currents = [one.current_branch_id for one in workflows.values()]
        branches = self._repository.known_branches(currents)
        shares = are_shared(self._journal, list(workflows))
        headings = headings_of(self._journal, list(workflows.values()))
        rows = map(_listing, workflows.values(), branches, shares, headings)
        listings = dict(zip(workflows, rows, strict=True))
        return self._replacing(Table.WORKFLOWS, {one: listings.get(one, {}) for one in ids})


def updated_before(
    view: ListView, cutoffs: Mapping[Purpose | None, datetime], statuses: Sequence[Status]
) -> Iterator[Iterator[Listed]]:
    """For each user in turn, their workflows of these purposes that have not been updated since."""
    shared = Table.WORKFLOW_ORDER + digest(None)
    rest = KeyRange(end_of(shared), end_of(Table.WORKFLOW_ORDER), 1)
    while next_rows := view.scan(rest):
        owner = next_rows[0][0][: len(shared)]
        ranges = [
            KeyRange(prefix, prefix + _instant(cutoff), 1)
            for purpose, cutoff in cutoffs.items()
            for prefix in (owner + _path(purpose, one, WorkflowSort.UPDATED_AT) for one in statuses)
        ]
        filled = [keys for keys, rows in zip(ranges, view.scan_all(ranges), strict=True) if rows]
        yield (decode_listed(value) for keys in filled for _, value in walk(view.scan, keys))
        rest = rest._replace(start=end_of(owner))


def _listing(
    workflow: Workflow, current: Branch, shared: bool, heading: Heading
) -> dict[bytes, bytes]:
    details, owner_id = workflow.details, workflow.owner_id
    places = {
        WorkflowSort.CREATED_AT: _instant(workflow.created_on),
        WorkflowSort.UPDATED_AT: _instant(updated_at(workflow, current)),
        WorkflowSort.TITLE: alphabetical(heading.title or ""),
    }
    keys = (
        workflow_order(user_id, details.purpose, status, sort, label)
        + place
        + uuid_bytes(workflow.id)
        for user_id in ([owner_id, None] if shared else [owner_id])
        for sort, place in places.items()
        for status in (None, current.progress.status)
        for label in (None, *heading.labels)
    )
    known = (heading.title, details.project_path, workflow.created_on, owner_id, shared)
    return dict.fromkeys(keys, encode(Listed(workflow.id, *known, details.subject_id)))


def _instant(moment: datetime) -> bytes:
    return number(max(0, (moment - _YEAR_ONE) // timedelta(microseconds=1)))


@dataclass(frozen=True)
class WorkflowFilter:
    status: Status | None = None
    search: str | None = None
    project_path: str | None = None
    created_after: datetime | None = None
    created_before: datetime | None = None
    owned: bool | None = None
    shared: bool | None = None
    purpose: Purpose | None = None
    subject_id: str | None = None
    label: str | None = None
    """It chooses the index to read, as the status does."""
    among: RowSource | None = None
    """Only the rows that a text search finds."""

    @property
    def is_of_everyone(self) -> bool:
        return self.owned is False or (self.shared is True and not self.owned)

    @property
    def is_indexed(self) -> bool:
        plain = WorkflowFilter(self.status, purpose=self.purpose, label=self.label)
        return self in (plain, replace(plain, owned=True), replace(plain, shared=True))

    def admits(self, listed: Listed, user_id: str) -> bool:
        text = (self.search or "").casefold()
        return (
            (text in (listed.title or "").casefold() or listed.id.startswith(text))
            and self.owned in (None, listed.owner_id == user_id)
            and self.shared in (None, listed.shared)
            and self.subject_id in (None, listed.subject_id)
            and self.project_path in (None, listed.project_path)
            and (self.created_after is None or listed.created_at > self.created_after)
            and (self.created_before is None or listed.created_at < self.created_before)
        )


_EVERY_WORKFLOW = WorkflowFilter()


class Lists:
    def __init__(self, view: ListView, repository: Repository) -> None:
        self._view = view
        self._repository = repository

    def workflows(
        self,
        caller: Caller,
        wanted: WorkflowFilter = _EVERY_WORKFLOW,
        *,
        sort: WorkflowSort = WorkflowSort.CREATED_AT,
        descending: bool = True,
        first: int | None = None,
        after: str | None = None,
        page: int | None = None,
    ) -> Page[Workflow]:
        size = page_size(first, "first")
        if page is not None and after is not None:
            raise BadInput("Give either a page number or a cursor, not both.", field="page")
        if page is not None and page < 1:
            raise BadInput(f"Pages are numbered from 1, so there is no page {page}.", field="page")
        skip = ((page or 1) - 1) * size
        name = f"workflows/{sort}"
        owner_id = None if wanted.is_of_everyone else caller.user_id
        label = None if wanted.label is None else checked_label(wanted.label, "label")
        prefix = workflow_order(owner_id, wanted.purpose, wanted.status, sort, label)
        whole = keys = KeyRange(prefix, end_of(prefix), descending=descending)
        if after is not None:
            keys = past(whole, prefix + read_cursor(name, after, "after"))

        def load() -> Contents[Workflow]:
            if wanted.is_indexed:
                rows = self._view.scan(keys._replace(limit=size + 1, offset=skip))
            else:
                rows = list(islice(self._matching(keys, wanted, caller), skip, skip + size + 1))
            ids = [decode_listed(value).id for _, value in rows[:size]]
            return Contents(
                items=self._repository.known_workflows(ids),
                cursors=[write_cursor(name, key[len(prefix) :]) for key, _ in rows[:size]],
                has_previous=after is not None or skip > 0,
                has_next=len(rows) > size,
            )

        def count() -> int:
            if wanted.is_indexed:
                return self._view.count(whole)
            return sum(1 for _ in self._matching(whole, wanted, caller))

        return Page(size, load, count)

    def branches(
        self, workflow: Workflow, first: int | None = None, after: str | None = None
    ) -> Page[Branch]:
        prefix, load = branch_order(workflow.id), self._repository.known_branches
        return self._view.page("branches", prefix, first, after, load)

    def _matching(self, keys: KeyRange, wanted: WorkflowFilter, caller: Caller) -> Iterator[Row]:
        rows = wanted.among(keys) if wanted.among else walk(self._view.scan, keys)
        return (row for row in rows if wanted.admits(decode_listed(row[1]), caller.user_id))
