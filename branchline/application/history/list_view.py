"""The projection behind the lists of workflows and branches."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from enum import StrEnum

import msgspec

from branchline.application.history.queries import updated_at
from branchline.application.history.repository import Repository
from branchline.application.journal import Journal
from branchline.application.projection import Projection
from branchline.application.sharing import are_shared
from branchline.application.store import Change
from branchline.application.view_keys import Table, alphabetical, digest, number
from branchline.domain.access import SHARE_PREFIX
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Status
from branchline.domain.history.workflow import Purpose, Workflow
from branchline.domain.ids import IdKind, uuid_bytes
from branchline.domain.json_values import encode

_YEAR_ONE = datetime.min.replace(tzinfo=UTC)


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
    owner_id: str | None, purpose: Purpose | None, status: Status | None, sort: WorkflowSort
) -> bytes:
    """The prefix of a user's workflows, or of all shared ones. Each row's value is a `Listed`."""
    path = f"{purpose or ''}/{status or ''}/{sort}/"
    return Table.WORKFLOW_ORDER + digest(owner_id) + path.encode()


def branch_order(workflow_id: str) -> bytes:
    """The prefix of a workflow's branches, in the order of their commits. Values are their ids."""
    return Table.BRANCH_ORDER + uuid_bytes(workflow_id)


class ListView(Projection):
    def __init__(self, journal: Journal, repository: Repository) -> None:
        super().__init__(journal, Table.LISTS_POSITION)
        self._repository = repository

    def _rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        rows: dict[bytes, bytes | None] = {}
        subjects = (change.stream.removeprefix(SHARE_PREFIX) for change in changes)
        touched = {subject for subject in subjects if subject.startswith(IdKind.WORKFLOW)}
        of_branches = [c for c in changes if c.stream.startswith(IdKind.BRANCH)]
        origins = self._repository.origins([change.stream for change in of_branches])
        for change, origin in zip(of_branches, origins, strict=True):
            touched.add(origin.workflow_id)
            if change.version == 1:
                key = branch_order(origin.workflow_id) + number(change.position)
                rows[key] = origin.branch_id.encode()
        return rows | self._workflow_rows(sorted(touched))

    def _workflow_rows(self, ids: Sequence[str]) -> dict[bytes, bytes | None]:
        workflows = self._repository.known_workflows(ids)
        branches = self._repository.known_branches([one.current_branch_id for one in workflows])
        shares = are_shared(self._journal, ids)
        listings = map(_listing, workflows, branches, shares)
        return self._replacing(Table.WORKFLOWS, dict(zip(ids, listings, strict=True)))


def _listing(workflow: Workflow, current: Branch, shared: bool) -> dict[bytes, bytes]:
    details, owner_id = workflow.details, workflow.owner_id
    places = {
        WorkflowSort.CREATED_AT: _instant(workflow.created_on),
        WorkflowSort.UPDATED_AT: _instant(updated_at(workflow, current)),
        WorkflowSort.TITLE: alphabetical(details.title or ""),
    }
    keys = (
        workflow_order(user_id, details.purpose, status, sort) + place + uuid_bytes(workflow.id)
        for user_id in ([owner_id, None] if shared else [owner_id])
        for sort, place in places.items()
        for status in (None, current.progress.status)
    )
    known = (details.title, details.project_path, workflow.created_on, owner_id, shared)
    return dict.fromkeys(keys, encode(Listed(workflow.id, *known, details.subject_id)))


def _instant(moment: datetime) -> bytes:
    return number(max(0, (moment - _YEAR_ONE) // timedelta(microseconds=1)))
