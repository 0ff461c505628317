"""Following the log, and bringing each branch's rows in the fan-out tables up to its head."""

import logging
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

from cachetools import LRUCache

from branchline.application.execution.service import Execution
from branchline.application.execution.sessions import plan_of
from branchline.application.storage.fan_out_store import (
    ArmRows,
    Batch,
    Bookmark,
    FanOutEraser,
    FanOutStore,
    ViewPosition,
)
from branchline.application.storage.store import Change, Slice
from branchline.application.storage.subject import Follower, Subject
from branchline.domain.definitions.graph import Module
from branchline.domain.definitions.versions import DefinitionSaved
from branchline.domain.deletion import WasDeleted
from branchline.domain.errors import BranchlineError, Unavailable
from branchline.domain.execution.fan_in import output_of
from branchline.domain.execution.run import Run
from branchline.domain.fan_out_tables.layout import Layout, arm_schema, layout_of, possible_tables
from branchline.domain.fan_out_tables.row_changes import RowChanges
from branchline.domain.fan_out_tables.rows import rows_of
from branchline.domain.history.branch import Branch
from branchline.domain.ids import IdKind
from branchline.domain.json_schema import Schema
from branchline.domain.json_values import encode, footprint

# SQLite has one writer at a time, so the engine may wait for a batch.
_CELLS_A_BATCH = 5000
_BYTES_A_NODE = 700
# However large they are: replaying one for every few arms would make a fan-out quadratic.
_ALWAYS_KEPT = 4
logger = logging.getLogger(__name__)

_ENTRIES_A_STEP = 5000
_SECONDS_BETWEEN_CHECKS = 2
_SECONDS_BEFORE_RETRY = 5


@dataclass
class _Replay:
    changes: RowChanges
    event_bytes: int = 0

    @property
    def size(self) -> int:
        return self.event_bytes + len(self.changes.run.scheduler.nodes) * _BYTES_A_NODE


class BranchRows:
    def __init__(self, execution: Execution, store: FanOutStore, cache_bytes: int) -> None:
        self._execution = execution
        self._store = store
        self._cache_bytes = cache_bytes
        self._replays: OrderedDict[str, _Replay] = OrderedDict()
        self._size = 0
        self._layouts: LRUCache[tuple[str, str], Layout] = LRUCache(256)

    def update(self, generation: bytes, branch_id: str) -> bool:
        """Return False if another process wrote in between. The branch may be behind then."""
        # The bookmark is read first, so that no row already written is newer than the head.
        bookmark = self._store.bookmark(branch_id)
        [branch] = self._execution.history.repository.known_branches([branch_id])
        replay = self._take(branch_id)
        written = True
        if bookmark.sequence < branch.head:
            if replay is None or replay.changes.settled > bookmark.sequence:
                replay = _Replay(RowChanges(cast(Run, self._execution.runs.blank(branch))))
            self._read_on(replay, branch)
            replay.changes.settle(bookmark.sequence)
            written = self._write(generation, branch, replay.changes, bookmark)
        journal = self._execution.history.journal
        if not written and (gone := journal.deleted_among([plan_of(branch).definition_id])):
            raise WasDeleted(gone[0])
        if replay and not (written and branch.progress.status.has_ended):
            self._keep(branch_id, replay)
        return written

    def forget(self, branch_id: str) -> None:
        self._take(branch_id)

    def _read_on(self, replay: _Replay, branch: Branch) -> None:
        first = replay.changes.run.sequence + 1
        for event in self._execution.history.lineages.stream(branch.origin, first, branch.head):
            replay.changes.apply(event)
            replay.event_bytes += footprint(encode(event.data))

    def _write(self, generation: bytes, branch: Branch, changes: RowChanges, old: Bookmark) -> bool:
        batches = self._batches(branch, changes)
        batch = next(batches, None)
        while batch is not None:
            following = next(batches, None)
            new = Bookmark(old.sequence if following else branch.head, old.writes + 1)
            if not self._store.write(generation, batch, old, new):
                return False
            batch, old = following, new
        changes.settle(old.sequence)
        return True

    def _batches(self, branch: Branch, changes: RowChanges) -> Iterator[Batch]:
        for module, pending in changes.pending.items():
            layout = self._layout(plan_of(branch).definition_id, module)
            cleared, cells = list(pending.cleared), 0
            finished: list[ArmRows] = []
            for scope in pending.arms():
                if cells >= _CELLS_A_BATCH:
                    yield Batch(branch.origin, layout, cleared, finished)
                    cleared, finished, cells = [], [], 0
                rows = rows_of(layout, output_of(scope))
                finished.append(ArmRows(scope.tokens, scope.rounds, rows))
                cells += len(layout.tables) + sum(len(row.cells) + 5 for row in rows)
            yield Batch(branch.origin, layout, cleared, finished)

    def _layout(self, definition_id: str, module: Module) -> Layout:
        key = (definition_id, module.name)
        if key not in self._layouts:
            saved = self._execution.definitions.known(definition_id)
            self._layouts[key] = layout_of(saved, module.name, cast(Schema, arm_schema(module)))
        return self._layouts[key]

    def _take(self, branch_id: str) -> _Replay | None:
        replay = self._replays.pop(branch_id, None)
        self._size -= replay.size if replay else 0
        return replay

    def _keep(self, branch_id: str, replay: _Replay) -> None:
        self._replays[branch_id] = replay
        self._size += replay.size
        while self._size > self._cache_bytes and len(self._replays) > _ALWAYS_KEPT:
            self._take(next(iter(self._replays)))


class FanOutTables(Subject):
    """Any number of processes may do this at once: each branch's bookmark fences its rows."""

    def __init__(self, execution: Execution, store: FanOutStore, cache_bytes: int) -> None:
        self._execution = execution
        self._store = store
        self._rows = BranchRows(execution, store, cache_bytes)
        self._has_tables: LRUCache[str, bool] = LRUCache(10_000)
        self._stepping = threading.RLock()
        self._generation = b""
        self._position = 0
        self._behind: dict[str, float] = {}
        """Branches met before the position and not yet written, with when to try each."""
        self._check_at = 0.0
        self.followers = [Follower("fan-out tables", self.step, self.catch_up, acts_for_all=False)]

    def rebuild(self) -> None:
        """Empty the tables and fill them again from the log."""
        with self._stepping:
            self._store.start_over(self._view_position().generation)
            self.catch_up()

    def catch_up(self) -> None:
        """Make the tables reflect every commit before this call, or raise Unavailable."""
        with self._stepping:
            target = self._execution.history.journal.position()
            self._check_at, self._behind = 0.0, dict.fromkeys(self._behind, 0.0)
            while self.step(target) or 0.0 in self._behind.values():
                pass
            if self._behind:
                raise Unavailable(
                    f"The fan-out tables of branch {next(iter(self._behind))} could not be "
                    "written. The log has the cause."
                )
            self._save_position(self._view_position(), least=1)

    def step(self, target: int | None = None) -> bool:
        """Move some way towards a position, by default the log's end. Return False once there."""
        with self._stepping:
            journal, saved = self._execution.history.journal, self._view_position()
            if saved.generation != self._generation:
                self._generation, self._position, self._behind = saved.generation, 0, {}
            self._position = max(self._position, saved.position)
            target = journal.position() if target is None else target
            if self._position < target:
                reached, changes = journal.read_changes(self._position, _ENTRIES_A_STEP)
                self._behind = dict.fromkeys(self._concerned(changes), 0.0) | self._behind
                self._position = reached
            for branch_id, due in list(self._behind.items()):
                if due <= time.monotonic():
                    self._update(branch_id)
            # Seldom, so that runs without such a fan-out cause next to no writes.
            self._save_position(saved, least=_ENTRIES_A_STEP)
            return self._position < target

    def erase(self, owner_id: str, ids: Sequence[str]) -> Iterator[None]:
        store, journal = self._store, self._execution.history.journal
        if not isinstance(store, FanOutEraser):
            return
        branch_ids = [*filter(self._may_have_rows, journal.deleted_among(IdKind.BRANCH.among(ids)))]
        steps = store.erase_rows(branch_ids) if branch_ids else iter(())
        while self._take_step(steps):
            yield
        definition_ids = journal.deleted_among(IdKind.DEFINITION.among(ids))
        found = journal.read([Slice(one, 1, 1) for one in definition_ids])
        saved = (one for facts in found for one in facts if isinstance(one, DefinitionSaved))
        if names := {name for one in saved for name in possible_tables(one)}:
            with self._stepping:
                store.drop_tables(names)
            yield

    def _take_step(self, steps: Iterator[None]) -> bool:
        with self._stepping:
            return next(steps, False) is None

    def _may_have_rows(self, branch_id: str) -> bool:
        with self._stepping:
            self._rows.forget(branch_id)
            origins = self._execution.history.repository.origins_among([branch_id])
            if not (origins and origins[0].plan):  # its first entry is erased after its rows
                return False
            if self._execution.history.journal.deleted_among([origins[0].plan.definition_id]):
                return True
            try:
                return self._needs_tables(branch_id)
            except BranchlineError:
                return True

    def _view_position(self) -> ViewPosition:
        saved = self._store.view_position()
        if saved and self._check_at <= time.monotonic():
            if not self._store.is_intact():
                self._store.start_over(saved.generation)
                saved = self._store.view_position()
            self._check_at = time.monotonic() + _SECONDS_BETWEEN_CHECKS
        while saved is None:
            self._store.start_over(None)
            saved = self._store.view_position()
        return saved

    def _save_position(self, stored: ViewPosition, least: int) -> None:
        if not self._behind and self._position - stored.position >= least:
            self._store.advance(ViewPosition(self._generation, self._position))

    def _concerned(self, changes: Sequence[Change]) -> list[str]:
        streams = (change.stream for change in changes)
        return [
            origin.branch_id
            for origin in self._execution.history.repository.origins_among(streams)
            if origin.plan and self._has_tables.get(origin.plan.definition_id, True)
        ]

    def _update(self, branch_id: str) -> None:
        """A branch that fails holds up no other."""
        try:
            if not self._needs_tables(branch_id) or self._rows.update(self._generation, branch_id):
                del self._behind[branch_id]
            else:
                self._behind[branch_id] = 0.0
        except WasDeleted:
            self._rows.forget(branch_id)
            del self._behind[branch_id]
        except Exception as error:
            self._check_at = 0.0
            self._behind[branch_id] = time.monotonic() + _SECONDS_BEFORE_RETRY
            logger.warning(
                "a branch's fan-out tables are behind: %s",
                error,
                exc_info=not isinstance(error, BranchlineError),
                extra={"fields": {"branch": branch_id}},
            )

    def _needs_tables(self, branch_id: str) -> bool:
        [origin] = self._execution.history.repository.origins([branch_id])
        if origin.plan is None:
            return False
        definition_id = origin.plan.definition_id
        if definition_id not in self._has_tables:
            modules = self._execution.definitions.graph(definition_id).modules.values()
            self._has_tables[definition_id] = any(map(arm_schema, modules))
        return self._has_tables[definition_id]
