"""The projection behind the lists of workflows and branches."""

import threading
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from enum import StrEnum

import msgspec

from branchline.application.history.queries import updated_at
from branchline.application.history.repository import Repository
from branchline.application.journal import Journal
from branchline.application.store import Change, KeyRange, Row
from branchline.application.view_keys import Table, digest, exactly, number
from branchline.domain.history.events import Status
from branchline.domain.ids import IdKind, uuid_bytes
from branchline.domain.json_values import encode

_ENTRIES_A_STEP = 20_000
_STREAMS_A_STEP = 200
_TITLE_PREFIX = 200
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


class ListView:
    """Follows the log from a stored position, which moves in the same write as the rows.

    It is brought up to date by whoever is about to read it, so writers do not pay for it and
    readers see their own writes from any process.
    """

    def __init__(self, journal: Journal, repository: Repository) -> None:
        self._journal = journal
        self._views = journal.store.views
        self._repository = repository
        self._stepping = threading.Lock()

    def scan(self, keys: KeyRange) -> list[Row]:
        """Read rows that reflect every commit made before this call."""
        target = self._journal.position()
        while True:
            position, rows = self._views.scan([exactly(Table.LISTS_POSITION.value), keys])
            if _as_number(position) >= target:
                return rows
            self.catch_up(target)

    def count(self, keys: KeyRange) -> int:
        self.catch_up()
        return self._views.count(keys.start, keys.stop)

    def catch_up(self, target: int | None = None) -> None:
        target = self._journal.position() if target is None else target
        while self.step(target):
            pass

    def step(self, target: int) -> bool:
        """Move some way towards a position of the log. Return False if already there."""
        with self._stepping:
            [stored] = self._views.scan([exactly(Table.LISTS_POSITION.value)])
            if _as_number(stored) >= target:
                return False
            reached, changes = self._journal.read_changes(_as_number(stored), _ENTRIES_A_STEP)
            if len(changes) > _STREAMS_A_STEP:
                reached, changes = changes[_STREAMS_A_STEP].position - 1, changes[:_STREAMS_A_STEP]
            rows = self._rows(changes)
            rows[Table.LISTS_POSITION.value] = number(reached)
            # If another process got there first, its rows are at least as new as these.
            self._views.write(rows, (Table.LISTS_POSITION.value, stored[0][1] if stored else None))
            return True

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
            title = (details.title or "").casefold().encode()[:_TITLE_PREFIX]
            places = {
                WorkflowSort.CREATED_AT: _instant(workflow.created_on),
                WorkflowSort.UPDATED_AT: _instant(updated_at(workflow, branch)),
                WorkflowSort.TITLE: title + b"\x00",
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


def _as_number(position: list[Row]) -> int:
    return int.from_bytes(position[0][1]) if position else 0


def _instant(moment: datetime) -> bytes:
    return number(max(0, (moment - _YEAR_ONE) // timedelta(microseconds=1)))
