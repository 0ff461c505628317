"""Listing a user's workflows, and a workflow's branches."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice

from branchline.application.caller import Caller
from branchline.application.history.list_view import (
    Listed,
    ListView,
    WorkflowSort,
    branch_order,
    decode_listed,
    workflow_order,
)
from branchline.application.history.repository import Repository
from branchline.application.pages import Contents, Page, page_size, read_cursor, write_cursor
from branchline.application.store import KeyRange, Row
from branchline.application.view_keys import end_of, past, walk
from branchline.domain.errors import BadInput
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Status
from branchline.domain.history.workflow import Purpose, Workflow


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

    @property
    def is_of_everyone(self) -> bool:
        return self.owned is False or (self.shared is True and not self.owned)

    @property
    def is_indexed(self) -> bool:
        plain = WorkflowFilter(self.status, purpose=self.purpose)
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
        prefix = workflow_order(owner_id, wanted.purpose, wanted.status, sort)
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
        rows = walk(self._view.scan, keys)
        return (row for row in rows if wanted.admits(decode_listed(row[1]), caller.user_id))
