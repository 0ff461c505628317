"""The projection behind the lists of unfinished and failed branches."""

from collections.abc import Iterator, Sequence

from branchline.application.history.repository import Repository
from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Table, digest, under, walk
from branchline.application.storage.store import Change
from branchline.application.storage.views import Projection
from branchline.domain.deletion import Tombstone
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Status
from branchline.domain.ids import IdKind, uuid_bytes


def failed_order(owner_id: str) -> bytes:
    """The prefix of a user's executed branches that have failed, oldest first. Values are ids."""
    return Table.FAILED_BRANCHES + digest(owner_id)


class ExecutionView(Projection):
    def __init__(self, journal: Journal, repository: Repository) -> None:
        super().__init__(journal, Table.EXECUTION_POSITION)
        self._repository = repository

    def unfinished_branches(self) -> Iterator[str]:
        keys = under(Table.UNFINISHED_BRANCHES.value)._replace(descending=True)
        return (value.decode() for _, value in walk(self.scan, keys))

    def unfinished_sweeps(self) -> list[str]:
        return [
            value.decode() for _, value in walk(self.scan, under(Table.UNFINISHED_SWEEPS.value))
        ]

    def executed_among(self, changes: Sequence[Change]) -> tuple[list[Branch], list[Tombstone]]:
        """The executed branches that changed, and the tombstones of any that were deleted."""
        ids = IdKind.BRANCH.among(change.stream for change in changes)
        recorded = {one.branch_id for one in self._repository.origins_among(ids) if not one.plan}
        ids = [one for one in ids if one not in recorded]
        found = self._repository.branches(ids)
        lasts = self._journal.read_last(
            [key for key, one in zip(ids, found, strict=True) if not one]
        )
        return [*filter(None, found)], [one for one in lasts if isinstance(one, Tombstone)]

    def _rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        rows: dict[bytes, bytes | None] = {}
        branches, tombstones = self.executed_among(changes)
        for gone in tombstones:
            own = uuid_bytes(gone.originator_id)
            rows[Table.UNFINISHED_BRANCHES + own] = rows[Table.UNFINISHED_SWEEPS + own] = None
            rows[Table.FAILED_BRANCHES + bytes.fromhex(gone.owner) + own] = None
        for branch in branches:
            key = Table.UNFINISHED_BRANCHES + uuid_bytes(branch.id)
            rows[key] = None if branch.progress.status.has_ended else branch.id.encode()
            key = failed_order(branch.origin.owner_id) + uuid_bytes(branch.id)
            is_dead = branch.progress.status is Status.ERROR and branch.origin.trial is None
            rows[key] = branch.id.encode() if is_dead else None
        return rows | self._sweep_rows(changes)

    def _sweep_rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        origins = self._repository.origins_among(change.stream for change in changes)
        ids = [one.branch_id for one in origins if one.is_sweep]
        return {
            Table.UNFINISHED_SWEEPS + uuid_bytes(key): (
                key.encode() if sweep and not sweep.progress.status.has_ended else None
            )
            for key, sweep in zip(ids, self._repository.branches(ids), strict=True)
        }
