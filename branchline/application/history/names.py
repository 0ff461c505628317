"""Reading names, titles and labels, and finding branches by name."""

from collections.abc import Sequence

from branchline.application.access.caller import Caller
from branchline.application.history.repository import Repository
from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Table, digest, under
from branchline.application.storage.paging import Page
from branchline.application.storage.store import Change
from branchline.application.storage.views import Projection
from branchline.domain.facts import Fact
from branchline.domain.history.branch import Branch
from branchline.domain.history.names import (
    NAMING_PREFIX,
    Heading,
    checked_name,
    heading,
    name_in,
)
from branchline.domain.history.workflow import Workflow
from branchline.domain.ids import IdKind, parse_id, uuid_bytes


def _last_namings(journal: Journal, ids: Sequence[str]) -> list[Fact | None]:
    return journal.read_last([NAMING_PREFIX + one for one in ids])


def names_of(journal: Journal, branch_ids: Sequence[str]) -> list[str | None]:
    return [*map(name_in, _last_namings(journal, branch_ids))]


def headings_of(journal: Journal, workflows: Sequence[Workflow]) -> list[Heading]:
    lasts = _last_namings(journal, [one.id for one in workflows])
    return [heading(one.details.title, last) for one, last in zip(workflows, lasts, strict=True)]


def _prefix(owner_id: str, name: str, workflow_id: str | None) -> bytes:
    within = uuid_bytes(workflow_id) if workflow_id else b""
    return Table.BRANCHES_BY_NAME + digest(owner_id) + digest(name) + within


class NameIndex(Projection):
    """By owner, name and workflow. So a name that a thousand runs share costs one row in each."""

    def __init__(self, journal: Journal, repository: Repository) -> None:
        super().__init__(journal, Table.NAMES_POSITION)
        self._repository = repository

    def holder(self, owner_id: str, workflow_id: str, name: str) -> str | None:
        rows = self.scan(under(_prefix(owner_id, name, workflow_id)))
        return rows[0][1].decode() if rows else None

    def branches(
        self,
        caller: Caller,
        name: str,
        workflow_id: str | None = None,
        first: int | None = None,
        after: str | None = None,
    ) -> Page[Branch]:
        """The caller's own, or the one in a workflow that the caller can read."""
        name, owner_id = checked_name(name), caller.user_id
        if workflow_id is not None:
            workflow_id = parse_id(IdKind.WORKFLOW, workflow_id, "workflowId")
            owner_id = self._repository.workflow(caller, workflow_id, "workflowId").owner_id
        prefix, load = _prefix(owner_id, name, workflow_id), self._repository.known_branches
        return self.page("branchesNamed", prefix, first, after, load)

    def _rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        streams = [change.stream for change in changes]
        named = (one.removeprefix(NAMING_PREFIX) for one in streams if NAMING_PREFIX in one)
        ids = IdKind.BRANCH.among(named)
        gone = self._journal.deleted_among(IdKind.BRANCH.among(streams))
        rows: dict[str, dict[bytes, bytes]] = {one: {} for one in (*ids, *gone)}
        names = names_of(self._journal, ids)
        for branch, name in zip(self._repository.branches(ids), names, strict=True):
            if branch and name:
                # With the branch in the key, a name's last holder cannot take its next one's row.
                prefix = _prefix(branch.origin.owner_id, name, branch.origin.workflow_id)
                rows[branch.id] = {prefix + uuid_bytes(branch.id): branch.id.encode()}
        return self._replacing(Table.NAME_ROWS, rows) if rows else {}
