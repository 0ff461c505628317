"""The projection behind the lists of workflows and branches."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from enum import StrEnum

import msgspec

from branchline.application.history.queries import updated_at
from branchline.application.history.repository import Repository
from branchline.application.journal import Journal
from branchline.application.projection import Projection
from branchline.application.store import Change
from branchline.application.view_keys import Table, alphabetical, digest, exactly, number
from branchline.domain.history.events import Status
from branchline.domain.ids import IdKind, uuid_bytes
from branchline.domain.json_values import encode

_YEAR_ONE = datetime.min.replace(tzinfo=UTC)


class WorkflowSort(StrEnum):
    CREATED_AT = "CREATED_AT"
    UPDATED_AT = "UPDATED_AT"
    TITLE = "TITLE"


class Listed(msgspec.Struct, frozen=True, array_like=True):
    """What the filters look at. None of it changes."""

    id: str
    title: str | None
    project_path: str | None
    created_at: datetime


decode_listed = msgspec.json.Decoder(Listed).decode
_decode_keys = msgspec.msgpack.Decoder(list[bytes]).decode


def workflow_order(owner_id: str, status: Status | None, sort: WorkflowSort) -> bytes:
    """The prefix of one user's workflows in one order. Each row's value is a `Listed`."""
    return Table.WORKFLOW_ORDER + digest(owner_id) + f"{status or ''}/{sort}/".encode()


def branch_order(workflow_id: str) -> bytes:
    """The prefix of a workflow's branches, in the order of their commits. Values are their ids."""
    return Table.BRANCH_ORDER + uuid_bytes(workflow_id)


class ListView(Projection):
    def __init__(self, journal: Journal, repository: Repository) -> None:
        super().__init__(journal, Table.LISTS_POSITION)
        self._repository = repository

    def _rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        rows: dict[bytes, bytes | None] = {}
        touched = {c.stream for c in changes if c.stream.startswith(IdKind.WORKFLOW)}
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
        own_keys = [Table.WORKFLOWS + uuid_bytes(workflow_id) for workflow_id in ids]
        stored = self._views.scan([exactly(key) for key in own_keys])
        rows: dict[bytes, bytes | None] = {}
        for workflow, branch, own_key, old in zip(
            workflows, branches, own_keys, stored, strict=True
        ):
            details = workflow.details
            places = {
                WorkflowSort.CREATED_AT: _instant(workflow.created_on),
                WorkflowSort.UPDATED_AT: _instant(updated_at(workflow, branch)),
                WorkflowSort.TITLE: alphabetical(details.title or ""),
            }
            keys = {
                workflow_order(workflow.owner_id, status, sort) + place + uuid_bytes(workflow.id)
                for sort, place in places.items()
                for status in (None, branch.progress.status)
            }
            old_keys = set(_decode_keys(old[0][1])) if old else set()
            if keys != old_keys:
                listed = Listed(
                    workflow.id, details.title, details.project_path, workflow.created_on
                )
                rows |= dict.fromkeys(old_keys - keys)
                rows |= dict.fromkeys(keys - old_keys, encode(listed))
                rows[own_key] = msgspec.msgpack.encode(sorted(keys))
        return rows


def _instant(moment: datetime) -> bytes:
    return number(max(0, (moment - _YEAR_ONE) // timedelta(microseconds=1)))
