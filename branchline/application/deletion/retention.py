"""Deleting the workflows that have ended and grown old."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import islice
from typing import NamedTuple, TypeAlias

from branchline.application.deletion.commands import DeletionCommands
from branchline.application.deletion.extent import Extent
from branchline.application.deletion.keeping import Keeping
from branchline.application.execution.pauses import is_jump_from, last_pause
from branchline.application.history.lists import Listed, updated_before
from branchline.application.history.service import History
from branchline.application.storage.tombstones import despite_deletions
from branchline.domain.history.branch import Branch, Origin
from branchline.domain.history.events import Status
from branchline.domain.history.execution_plan import Rerun
from branchline.domain.history.workflow import Purpose, Workflow
from branchline.domain.ids import IdKind

DEFAULT_BACKGROUND_DAYS = 30
_WORKFLOWS_A_COMMIT = 100
_ENDED = [status for status in Status if status.has_ended]

_Cutoffs: TypeAlias = Mapping[Purpose | None, datetime]


@dataclass(frozen=True)
class RetentionPolicy:
    """How long an ended workflow stays after its last change. None is for ever."""

    own: timedelta | None = None
    background: timedelta | None = None

    def cutoffs(self, now: datetime) -> _Cutoffs:
        """By purpose. A generation has none, since it holds its conversation's text."""
        limits = [age for age in (self.own, self.background) if age is not None]
        own = (None, Purpose.JOB, Purpose.SWEEP)
        ages: dict[Purpose | None, timedelta | None] = dict.fromkeys(own, self.own)
        background = (Purpose.WEBHOOK, Purpose.MEMORY, Purpose.CONTINUATION)
        ages |= dict.fromkeys(background, min(limits, default=None))
        return {purpose: now - age for purpose, age in ages.items() if age is not None}


class Expired(NamedTuple):
    workflow: Workflow
    events: int


class Retention:
    def __init__(self, history: History, commands: DeletionCommands, keeping: Keeping) -> None:
        self._history = history
        self._commands = commands
        self._keeping = keeping

    def sweep(self, policy: RetentionPolicy, *, dry_run: bool = False) -> Iterator[list[Expired]]:
        """Yields after each piece of work, with the workflows that it deleted, or would have."""
        if not (cutoffs := policy.cutoffs(self._history.clock())):
            return
        view, target = self._history.list_view, self._history.journal.position()
        while view.step(target):
            yield []
        told: set[str] = set()
        for of_one_owner in updated_before(view, cutoffs, _ENDED):
            while listed := list(islice(of_one_owner, _WORKFLOWS_A_COMMIT)):
                for expired in self._expire(listed, cutoffs, dry_run):
                    yield [one for one in expired if one.workflow.id not in told]
                    if dry_run:  # a dependent is met again as a candidate
                        told.update(one.workflow.id for one in expired)
            yield []

    def _expire(
        self, listed: Sequence[Listed], cutoffs: _Cutoffs, dry_run: bool
    ) -> Iterator[list[Expired]]:
        """All at once if that can be, and otherwise those that nothing holds back."""
        owner_id = listed[0].owner_id
        parents = self._own_among(owner_id, [one.subject_id for one in listed])
        ids = [one.id for one in listed if one.subject_id not in parents]
        ids = [one for one, kept in zip(ids, self._keeping.are_kept(ids), strict=True) if not kept]
        yield (expired := self._take(owner_id, ids, cutoffs, dry_run))
        if expired or len(ids) < 2:
            return
        free = []
        for one in ids:
            if self._take(owner_id, [one], cutoffs, dry_run=True):
                free.append(one)
            yield []
        yield self._take(owner_id, free, cutoffs, dry_run)

    def _take(
        self, owner_id: str, ids: Sequence[str], cutoffs: _Cutoffs, dry_run: bool
    ) -> list[Expired]:
        expired: list[Expired] = []

        def find(extent: Extent) -> bool:
            extent.add(ids)
            expired[:] = _counted(extent) if self._has_expired(extent, cutoffs) else []
            return bool(expired)

        if ids and dry_run:
            despite_deletions(lambda: find(self._commands.extent(owner_id)))
        elif ids:
            self._commands.delete_found(owner_id, find, unless_changed=True)
        return expired

    def _has_expired(self, extent: Extent, cutoffs: _Cutoffs) -> bool:
        """Whether every workflow in it has, so that none is taken early for another's sake."""
        workflows = extent.workflows

        def is_old(part: Workflow | Branch, workflow: Workflow) -> bool:
            cutoff = cutoffs.get(workflow.details.purpose)
            return cutoff is not None and part.modified_on < cutoff

        if extent.conversations or not all(is_old(one, one) for one in workflows.values()):
            return False
        for branch in extent.branches.values():
            workflow = workflows.get(branch.origin.workflow_id)
            if not (workflow and is_old(branch, workflow)) or self._is_live(
                branch, workflow, extent
            ):
                return False
        subjects = [one.details.subject_id for one in workflows.values()]
        parents = self._own_among(extent.owner_id, [k for k in subjects if k not in workflows])
        return not parents and not any(self._keeping.are_kept(list(workflows)))

    def _is_live(self, branch: Branch, workflow: Workflow, extent: Extent) -> bool:
        # Nobody need ever answer a trial that has stopped at an effect.
        if branch.progress.status.has_ended or branch.origin.trial:
            return False
        if branch.id == workflow.current_branch_id:
            return True
        return branch.is_executed and not self._was_left_behind(branch, extent)

    def _was_left_behind(self, branch: Branch, extent: Extent) -> bool:
        """Whether a jump or a rerun paused it, or took over from it after its last pause."""
        if branch.progress.status is not Status.PAUSED:
            return False
        if is_jump_from(branch, pause := last_pause(self._history, branch)):
            return True
        paused_at = pause.sequence if pause and pause.branch_id == branch.id else 0
        return any(_takes_over(one.origin, branch, paused_at) for one in extent.branches.values())

    def _own_among(self, owner_id: str, subject_ids: Sequence[str | None]) -> set[str]:
        """A child that was imported without its parent has none to wait for."""
        ids = IdKind.WORKFLOW.among({*filter(None, subject_ids)})
        found = self._history.repository.workflows(ids)
        return {one.id for one in found if one and one.owner_id == owner_id}


def _takes_over(origin: Origin, source: Branch, since: int) -> bool:
    """A jump has a target. A rerun keeps no events, and does not make every call again."""
    plan = origin.plan
    if not (plan and plan.source) or plan.trial or origin.workflow_id != source.origin.workflow_id:
        return False
    is_rerun = not origin.cut.base and plan.rerun is not Rerun.ALL
    is_from_there = plan.source.branch_id == source.id and plan.source.sequence >= since
    return is_from_there and (plan.target is not None or is_rerun)


def _counted(extent: Extent) -> list[Expired]:
    events = dict.fromkeys(extent.workflows, 0)
    for branch in extent.branches.values():
        events[branch.origin.workflow_id] += branch.version - 1
    return [Expired(one, events[one.id]) for one in extent.workflows.values()]
