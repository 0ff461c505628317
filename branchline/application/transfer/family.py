"""Finding the workflows that an export of some needs."""

from collections.abc import Sequence

from branchline.application.history.lineages import BATCH
from branchline.application.history.lists import branch_order
from branchline.application.history.service import History
from branchline.application.storage.keys import under, walk
from branchline.application.sweeps.events import state_of
from branchline.application.transfer.destination import named_by
from branchline.domain.calls.tallies import CHILDREN, SPLICES
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import EventType
from branchline.domain.history.workflow import Purpose
from branchline.domain.ids import IdKind

_ANCESTOR = "which an exported workflow was forked from"
_PARENT = "the parent of an exported workflow"
_CHILD = "a child of an exported workflow"
_SWEPT = "a part of an exported sweep"
_LATER_PURPOSES = (Purpose.SWEEP, Purpose.SCORING)


class Family:
    """Some workflows, and all that they point to. Each follows those that it was made from."""

    def __init__(self, history: History, workflow_ids: Sequence[str]) -> None:
        self.branches: dict[str, list[str]] = {}
        self.reasons = dict.fromkeys(workflow_ids, "")
        self.deleted: dict[str, str] = {}
        """What they point to that is deleted, each with a workflow that does."""
        self.is_beyond_1 = False
        """Whether they have keys, splices or messages, which the first format lacks."""
        self._history = history
        pending = list(reversed(workflow_ids))
        while pending:
            if pending[-1] in self.branches:
                pending.pop()
                continue
            branch_ids = self._branch_ids(pending[-1])
            earlier = self._made_from(pending[-1], branch_ids)
            needed = {one: why for one, why in earlier.items() if one not in self.branches}
            if not needed:
                needed = dict.fromkeys(reversed(self._add(pending.pop(), branch_ids)), _CHILD)
            pending += needed
            for one, why in needed.items():
                self.reasons.setdefault(one, why)

    def _branch_ids(self, workflow_id: str) -> list[str]:
        rows = walk(self._history.list_view.scan, under(branch_order(workflow_id)), BATCH)
        if not (ids := [value.decode() for _, value in rows]):
            raise self._history.journal.missing(workflow_id)
        return ids

    def _made_from(self, workflow_id: str, branch_ids: list[str]) -> dict[str, str]:
        """Every branch is asked, since the first, which leads to them all, may be deleted."""
        repository, found = self._history.repository, dict[str, str]()
        for start in range(0, len(branch_ids), BATCH):
            reasons = {
                one: _PARENT if origin.plan and one == origin.plan.parent else _ANCESTOR
                for origin in repository.origins(branch_ids[start : start + BATCH])
                for one in named_by(origin)
            }
            for other in repository.origins(self._living([*reasons], workflow_id)):
                if other.workflow_id != workflow_id:
                    found[other.workflow_id] = reasons[other.branch_id]
        return found

    def _add(self, workflow_id: str, ids: list[str]) -> list[str]:
        """Returns its children."""
        snapshots, children = self._history.snapshots, list[str]()
        self.branches[workflow_id] = ids
        [details] = self._history.repository.details([workflow_id])
        self.is_beyond_1 |= details.key is not None or details.purpose in _LATER_PURPOSES
        for start in range(0, len(ids), BATCH):
            for branch in self._history.repository.known_branches(ids[start : start + BATCH]):
                counts = snapshots.counts(branch.origin, branch.head)
                self.is_beyond_1 |= counts[EventType.MESSAGE_RECEIVED] + counts[SPLICES] > 0
                if branch.origin.is_sweep:
                    children += (swept := self._swept(branch))
                    self.reasons = dict.fromkeys(swept, _SWEPT) | self.reasons
                if branch.is_executed and counts[CHILDREN]:
                    mentions = snapshots.children(branch.origin, branch.head)
                    children += self._living([one.child_id for one in mentions], workflow_id)
        return children

    def _swept(self, sweep: Branch) -> list[str]:
        """Its runs and its scoring runs. An imported sweep may name anybody's."""
        state, owner_id = state_of(self._history, sweep), sweep.origin.owner_id
        ids = [one.branch_id for one in state.spec.rows]
        ids += [one.scoring_id for one in state.samples.values() if one.scoring_id]
        found = filter(None, self._history.repository.branches(IdKind.BRANCH.among(ids)))
        return [one.origin.workflow_id for one in found if one.origin.owner_id == owner_id]

    def _living(self, ids: list[str], workflow_id: str) -> list[str]:
        for thing_id, head in zip(ids, self._history.journal.heads(ids), strict=True):
            if head.is_deleted or not head.version:
                self.deleted.setdefault(thing_id, workflow_id)
        return [one for one in ids if one not in self.deleted]
