"""Listing a user's workflows, and a workflow's branches."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import islice
from typing import NamedTuple, Self, TypeAlias, cast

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
from branchline.application.storage.tombstones import despite_deletions
from branchline.application.storage.views import Projection
from branchline.domain.access import SHARE_PREFIX
from branchline.domain.deletion import Tombstone
from branchline.domain.errors import BadInput
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Status
from branchline.domain.history.names import NAMING_PREFIX, Heading, checked_label
from branchline.domain.history.workflow import Purpose, Workflow, WorkflowSort
from branchline.domain.ids import IdKind, uuid_bytes
from branchline.domain.json_values import Json, checked_text, encode

_YEAR_ONE = datetime.min.replace(tzinfo=UTC)
_WORKFLOWS_A_READ = 128

RowSource: TypeAlias = Callable[["WorkflowOrders", KeyRange], Iterator[Row]]
"""Gives some of the rows in a range of a list, in its order."""


_MEASURES = (WorkflowSort.DURATION, WorkflowSort.COST)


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
    return table + digest(owner_id) + list_path(purpose, status, sort)


def list_path(purpose: Purpose | None, status: Status | None, sort: WorkflowSort) -> bytes:
    return f"{purpose or ''}/{status or ''}/{sort}/".encode()


def branch_order(workflow_id: str) -> bytes:
    """The prefix of a workflow's branches, in the order of their commits. Values are their ids."""
    return Table.BRANCH_ORDER + uuid_bytes(workflow_id)


class Standing(NamedTuple):
    """A workflow as the lists see it now."""

    workflow: Workflow
    current: Branch
    shared: bool
    heading: Heading

    @property
    def listed(self) -> Listed:
        workflow, details = self.workflow, self.workflow.details
        known = (self.heading.title, details.project_path, workflow.created_on, workflow.owner_id)
        return Listed(workflow.id, *known, self.shared, details.subject_id)

    @property
    def places(self) -> dict[WorkflowSort, bytes]:
        return {
            WorkflowSort.CREATED_AT: _instant(self.workflow.created_on),
            WorkflowSort.UPDATED_AT: _instant(updated_at(self.workflow, self.current)),
            WorkflowSort.TITLE: alphabetical(self.heading.title or ""),
        }

    @property
    def lists(self) -> list[tuple[str | None, Status | None]]:
        """Whose lists it is in, and under which status. None is everyone, and any status."""
        owners = [self.workflow.owner_id, None] if self.shared else [self.workflow.owner_id]
        return [(one, status) for one in owners for status in (None, self.current.progress.status)]


class WorkflowOrders(Projection):
    """A view that lists workflows. Each key of a list ends with its workflow's id."""

    def __init__(self, journal: Journal, repository: Repository, position: Table) -> None:
        super().__init__(journal, position)
        self._repository = repository

    @abstractmethod
    def prefix(self, owner_id: str | None, wanted: "WorkflowFilter", sort: WorkflowSort) -> bytes:
        """Of the shortest list that has all that is wanted."""

    @abstractmethod
    def id_in(self, value: bytes) -> str: ...

    @abstractmethod
    def keys_of_workflows(self, ids: Sequence[str]) -> Iterable[bytes]: ...

    def standings(self, ids: Sequence[str]) -> dict[str, Standing]:
        """Of those that are not deleted."""
        workflows = {one.id: one for one in self._repository.workflows(ids) if one}
        currents = [one.current_branch_id for one in workflows.values()]
        branches = self._repository.known_branches(currents)
        shares = are_shared(self._journal, list(workflows))
        headings = headings_of(self._journal, list(workflows.values()))
        found = map(Standing, workflows.values(), branches, shares, headings)
        return dict(zip(workflows, found, strict=True))

    def _workflows_that_had(self, deleted_branch_ids: set[str]) -> set[str]:
        tombstones = cast(list[Tombstone], self._journal.read_last([*deleted_branch_ids]))
        return {one.containers[0] for one in tombstones}


def workflows_named(changes: Sequence[Change]) -> set[str]:
    """Those whose own streams grew, or those of their shares or their names."""
    subjects = (c.stream.removeprefix(SHARE_PREFIX).removeprefix(NAMING_PREFIX) for c in changes)
    return set(IdKind.WORKFLOW.among(subjects))


class ListView(WorkflowOrders):
    def __init__(self, journal: Journal, repository: Repository) -> None:
        super().__init__(journal, repository, Table.LISTS_POSITION)

    def prefix(self, owner_id: str | None, wanted: "WorkflowFilter", sort: WorkflowSort) -> bytes:
        return workflow_order(owner_id, wanted.purpose, wanted.status, sort, wanted.label)

    def id_in(self, value: bytes) -> str:
        return decode_listed(value).id

    def keys_of_workflows(self, ids: Sequence[str]) -> Iterable[bytes]:
        return self.keys_of(Table.WORKFLOWS, ids)

    def _rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        rows: dict[bytes, bytes | None] = {}
        touched = workflows_named(changes)
        of_branches = {c.stream: c for c in changes if c.stream.startswith(IdKind.BRANCH)}
        deleted = set(self._journal.deleted_among(list(of_branches)))
        for origin in self._repository.origins([one for one in of_branches if one not in deleted]):
            touched.add(origin.workflow_id)
            if (change := of_branches[origin.branch_id]).version == 1:
                key = branch_order(origin.workflow_id) + number(change.position)
                rows[key] = origin.branch_id.encode()
        return rows | self._without_branches(deleted) | self._workflow_rows(sorted(touched))

    def _without_branches(self, deleted: set[str]) -> dict[bytes, bytes | None]:
        lists = [under(branch_order(one)) for one in self._workflows_that_had(deleted)]
        found = self._views.scan(lists) if lists else []
        return {key: None for rows in found for key, value in rows if value.decode() in deleted}

    def _workflow_rows(self, ids: Sequence[str]) -> dict[bytes, bytes | None]:
        listings = {key: _listing(one) for key, one in self.standings(ids).items()}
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
            for prefix in (
                owner + list_path(purpose, one, WorkflowSort.UPDATED_AT) for one in statuses
            )
        ]
        filled = [keys for keys, rows in zip(ranges, view.scan_all(ranges), strict=True) if rows]
        yield (decode_listed(value) for keys in filled for _, value in walk(view.scan, keys))
        rest = rest._replace(start=end_of(owner))


def _listing(standing: Standing) -> dict[bytes, bytes]:
    purpose, ending = standing.workflow.details.purpose, uuid_bytes(standing.workflow.id)
    # Their order is stored too, and `verify` compares it with what the first release wrote.
    keys = (
        workflow_order(user_id, purpose, status, sort, label) + place + ending
        for user_id in dict(standing.lists)
        for sort, place in standing.places.items()
        for status in (None, standing.current.progress.status)
        for label in (None, *standing.heading.labels)
    )
    return dict.fromkeys(keys, encode(standing.listed))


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
    definition: str | None = None
    """A name, or the id of one version. It too chooses the index."""
    metadata: Json = None

    def checked(self) -> Self:
        if not isinstance(self.metadata, dict | None):
            problem = 'Expected an object of keys and values, such as {"team": "search"}.'
            raise BadInput(problem, field="metadata")
        return replace(
            self,
            label=None if self.label is None else checked_label(self.label, "label"),
            definition=checked_text(self.definition, "definition"),
            metadata=self.metadata or None,
        )

    @property
    def is_of_everyone(self) -> bool:
        return self.owned is False or (self.shared is True and not self.owned)

    @property
    def is_indexed(self) -> bool:
        plain = WorkflowFilter(
            self.status, purpose=self.purpose, label=self.label, definition=self.definition
        )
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


def _holds(value: Json, wanted: Json) -> bool:
    """An object may have more keys than those wanted, at any depth. True is not 1."""
    if isinstance(wanted, dict):
        return isinstance(value, dict) and all(
            key in value and _holds(value[key], one) for key, one in wanted.items()
        )
    if isinstance(wanted, list):
        is_as_long = isinstance(value, list) and len(value) == len(wanted)
        return is_as_long and all(map(_holds, value, wanted))
    return bool(value == wanted) and isinstance(value, bool) == isinstance(wanted, bool)


def _created_within(keys: KeyRange, prefix: bytes, wanted: WorkflowFilter) -> KeyRange:
    """Of a list in the order of creation."""
    start, stop = keys.start, keys.stop
    if wanted.created_after:
        start = max(start, end_of(prefix + _instant(wanted.created_after)))
    if wanted.created_before:
        stop = min(stop, prefix + _instant(wanted.created_before))
    return keys._replace(start=start, stop=max(start, stop))


_EVERY_WORKFLOW = WorkflowFilter()


class Lists:
    def __init__(self, view: ListView, repository: Repository) -> None:
        self._view = view
        self._repository = repository
        self.further_orders: Callable[[WorkflowSort], WorkflowOrders] = lambda _: view
        """By definition, duration or cost. Execution knows of those, and sets this."""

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
        wanted = wanted.checked()
        is_plain = wanted.definition is None and sort not in _MEASURES
        view = self._view if is_plain else self.further_orders(sort)
        prefix = view.prefix(owner_id, wanted, sort)
        whole = keys = KeyRange(prefix, end_of(prefix), descending=descending)
        if after is not None:
            keys = past(whole, prefix + read_cursor(name, after, "after"))
        if sort is WorkflowSort.CREATED_AT:
            whole, keys = (_created_within(one, prefix, wanted) for one in (whole, keys))
            wanted = replace(wanted, created_after=None, created_before=None)
        is_indexed = wanted.is_indexed and (is_plain or wanted.label is None)
        matching = partial(self._matching, view, wanted, caller)

        def load() -> Contents[Workflow]:
            if is_indexed:
                rows = view.scan(keys._replace(limit=size + 1, offset=skip))
            else:
                rows = list(islice(matching(keys), skip, skip + size + 1))
            ids = [view.id_in(value) for _, value in rows[:size]]
            return Contents(
                items=self._repository.known_workflows(ids),
                cursors=[write_cursor(name, key[len(prefix) :]) for key, _ in rows[:size]],
                has_previous=after is not None or skip > 0,
                has_next=len(rows) > size,
            )

        def count() -> int:
            return view.count(whole) if is_indexed else sum(1 for _ in matching(whole))

        return Page(size, load, count)

    def branches(
        self, workflow: Workflow, first: int | None = None, after: str | None = None
    ) -> Page[Branch]:
        prefix, load = branch_order(workflow.id), self._repository.known_branches
        return self._view.page("branches", prefix, first, after, load)

    def branches_of(self, workflow_ids: Sequence[str]) -> list[Branch]:
        """All of them at once."""
        found = self._view.scan_all([under(branch_order(one)) for one in workflow_ids])
        ids = [value.decode() for rows in found for _, value in rows]
        return [one for one in self._repository.branches(ids) if one]

    def _matching(
        self, view: WorkflowOrders, wanted: WorkflowFilter, caller: Caller, keys: KeyRange
    ) -> Iterator[Row]:
        rows = wanted.among(view, keys) if wanted.among else walk(view.scan, keys)
        if view is self._view:
            rows = (row for row in rows if wanted.admits(decode_listed(row[1]), caller.user_id))
            if wanted.metadata is None:
                yield from rows
                return
        while batch := list(islice(rows, _WORKFLOWS_A_READ)):
            ids = [view.id_in(value) for _, value in batch]
            found = despite_deletions(partial(view.standings, ids))
            for row, one in zip(batch, map(found.get, ids), strict=True):
                if (
                    one is not None
                    and wanted.admits(one.listed, caller.user_id)
                    and wanted.label in (None, *one.heading.labels)
                    and (
                        not wanted.metadata
                        or _holds(one.workflow.details.metadata, wanted.metadata)
                    )
                ):
                    yield row
