"""Finding all that goes with a deletion."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import cast

from branchline.application.deletion.dependents import Dependents, Relation
from branchline.application.deletion.samples import left_by_sweeps
from branchline.application.history.service import History
from branchline.application.memory.repository import conversations_forgotten
from branchline.application.storage.store import Slice
from branchline.application.storage.tombstones import claims, erasure, tombstone
from branchline.domain.conversations.facts import ConversationStarted
from branchline.domain.deletion import CLAIM_PREFIX, NEXT_VERSION, Claimed, Tombstone
from branchline.domain.facts import Fact
from branchline.domain.history.branch import Branch
from branchline.domain.history.workflow import Purpose, Workflow
from branchline.domain.ids import IdKind


class Extent:
    """One user's things, as they stand now. Nothing is saved here.

    Each workflow and conversation is claimed before it is read, so a fork that this misses makes
    the commit fail. What a running branch starts meanwhile is found by `add_strays`.
    """

    def __init__(self, history: History, index: Dependents, owner_id: str, now: datetime) -> None:
        self.owner_id = owner_id
        self.workflows: dict[str, Workflow] = {}
        self.branches: dict[str, Branch] = {}
        self.conversations: dict[str, ConversationStarted] = {}
        self.dependents: list[str] = []
        """What builds on the rest, and is here only because it could not stay whole."""
        self._history = history
        self._repository = history.repository
        self._index = index
        self._now = now
        self._claims: dict[str, Claimed] = {}
        self._trimmed: dict[str, Workflow] = {}
        """The workflows that lose only some of their branches."""

    @property
    def ids(self) -> list[str]:
        return [*self.conversations, *self.workflows, *self.branches]

    @property
    def events(self) -> int:
        return sum(branch.version - 1 for branch in self.branches.values())

    def add(self, ids: Sequence[str]) -> None:
        """Those that exist and are the user's, their parts, and whatever builds on any of them."""
        self._add_with_parts(ids)
        looked_at: set[str] = set()
        while new := [one for one in self.ids if one not in looked_at]:
            looked_at.update(new)
            self._add_with_parts(found := self._building_on(new))
            added = set(self.ids) - looked_at
            self.dependents += [one for one in found if one in added]
            if not added:
                self._add_with_parts(self._children_left_over())

    def add_strays(self, deleted: Sequence[Tombstone], *, notices: bool) -> None:
        """What belongs to things that are deleted already: late children and runs, and notices."""
        ids = [one.originator_id for one in deleted]
        branches = [one for one in deleted if one.originator_id.startswith(IdKind.BRANCH)]
        children = self._unshared_children(
            {one.originator_id: one.containers[0] for one in branches}
        )
        about = self._index.of(ids, Relation.NOTICE) if notices else []
        self.add([*self._index.of(ids, Relation.PART), *children, *about])
        self.add_swept(ids)

    def add_swept(self, ids: Sequence[str]) -> None:
        """What the sweeps among these made. It goes after them, when no more can be made."""
        if found := left_by_sweeps(self._history, self._index, ids):
            self.add(found)

    def facts(self, *, unless_changed: bool = False) -> list[Fact | Workflow]:
        """What to commit. With `unless_changed`, any write since the reading makes that fail."""

        def ending(found: Workflow | Branch, *containers: str | None) -> Tombstone:
            version = found.version + 1 if unless_changed else NEXT_VERSION
            return tombstone(found.id, self.owner_id, self._now, containers, version)

        facts: list[Fact | Workflow] = [erasure(self.owner_id, self.ids, self._now)]
        for branch in self.branches.values():
            plan = branch.origin.plan
            facts.append(ending(branch, branch.origin.workflow_id, plan.parent if plan else None))
        for one in self.workflows.values():
            facts.append(ending(one, one.details.subject_id, one.current_branch_id))
        facts += [
            tombstone(key, self.owner_id, self._now, [started.parent_id])
            for key, started in self.conversations.items()
        ]
        if self.conversations:
            facts.append(conversations_forgotten(self.owner_id, [*self.conversations], self._now))
        for key in (*self.workflows, *self.conversations):
            version = self._claims[key].originator_version
            facts.append(Tombstone(CLAIM_PREFIX + key, version, self._now))
        for key, workflow in self._trimmed.items():
            if key not in self.workflows:
                workflow.switch_to(self._next_current(workflow), self._now)
                facts += [self._claims[key], workflow]
        return facts

    def _add_with_parts(self, ids: Sequence[str]) -> None:
        self._add_branches(IdKind.BRANCH.among(ids))
        wholes = [one for one in ids if not one.startswith(IdKind.BRANCH)]
        while wholes := [
            k for k in wholes if k not in self.workflows and k not in self.conversations
        ]:
            self._claim(wholes)
            workflows = self._own_workflows(IdKind.WORKFLOW.among(wholes))
            conversations = self._own_conversations(IdKind.CONVERSATION.among(wholes))
            self.workflows |= workflows
            self.conversations |= conversations
            parts = self._index.of([*workflows, *conversations], Relation.PART)
            self.branches |= self._own_branches(IdKind.BRANCH.among(parts))
            wholes = IdKind.WORKFLOW.among(parts)

    def _add_branches(self, ids: Sequence[str]) -> None:
        workflow_ids = [one.workflow_id for one in self._repository.origins_among(ids)]
        self._claim(workflow_ids)
        self._trimmed |= self._own_workflows([k for k in workflow_ids if k not in self._trimmed])
        self.branches |= self._own_branches(ids)

    def _building_on(self, ids: Sequence[str]) -> list[str]:
        """A branch of a workflow that loses no other stands for the whole of that."""
        forks = self._index.of(ids, Relation.FORK)
        forked = self._own_branches(IdKind.BRANCH.among(forks)).values()
        found = IdKind.CONVERSATION.among(forks)
        for branch in (*forked, *self._live_reusers(IdKind.BRANCH.among(ids))):
            workflow_id = branch.origin.workflow_id
            found.append(branch.id if workflow_id in self._trimmed else workflow_id)
        for workflow in self._trimmed.values():
            if workflow.id not in self.workflows and not self._survivors(workflow.id):
                found.append(workflow.id)
        return [*dict.fromkeys([*found, *self._conversations_told_by(ids)])]

    def _live_reusers(self, branch_ids: Sequence[str]) -> Iterable[Branch]:
        """One that has not ended would repeat the effects that it could no longer look up."""
        seen = set(branch_ids)
        while branch_ids:
            ids = [one for one in self._index.of(branch_ids, Relation.REUSER) if one not in seen]
            seen.update(ids)
            reusers = self._own_branches(ids)
            yield from (one for one in reusers.values() if not one.progress.status.has_ended)
            branch_ids = list(reusers)

    def _conversations_told_by(self, ids: Sequence[str]) -> Iterable[str]:
        """A generated reply's text is stored only in the first branch of its run."""
        for key in IdKind.BRANCH.among(ids):
            origin = self.branches[key].origin
            workflow = self.workflows.get(origin.workflow_id) or self._trimmed.get(
                origin.workflow_id
            )
            is_first = not (origin.cut.base or (origin.plan and origin.plan.source))
            if is_first and workflow and workflow.details.purpose is Purpose.GENERATION:
                yield from IdKind.CONVERSATION.among([workflow.details.subject_id or ""])

    def _children_left_over(self) -> list[str]:
        """A child that outlasted the branch that started it goes with the last to reuse it."""
        going = [b for b in self.branches.values() if b.origin.workflow_id not in self.workflows]
        reused = self._mentioned(one for one in going if one.origin.plan and one.origin.plan.source)
        workflow_ids = {one.id: one.origin.workflow_id for one in going}
        parts = self._index.of([*{*workflow_ids.values()}], Relation.PART) if reused else []
        return self._unshared_children(workflow_ids, [one for one in parts if one in reused])

    def _unshared_children(
        self, workflow_ids: dict[str, str], reused: Sequence[str] = ()
    ) -> list[str]:
        """Those that these branches started, but for any whose result a surviving one reused."""
        ids = [key for key, parent in workflow_ids.items() if parent not in self.workflows]
        started = self._index.of(ids, Relation.CHILD)
        if not (children := [one for one in (*started, *reused) if one not in self.workflows]):
            return []
        parents = {workflow_ids[key] for key in ids}
        shared = self._mentioned(one for parent in parents for one in self._survivors(parent))
        return [one for one in children if one not in shared]

    def _mentioned(self, branches: Iterable[Branch]) -> set[str]:
        children = self._history.snapshots.children
        return {named.child_id for one in branches for named in children(one.origin, one.head)}

    def _survivors(self, workflow_id: str) -> list[Branch]:
        parts = IdKind.BRANCH.among(self._index.of([workflow_id], Relation.PART))
        return list(self._own_branches(parts).values())

    def _next_current(self, workflow: Workflow) -> str:
        """The nearest branch that the current one came from, or else the newest."""
        survivors = {one.id: one for one in self._survivors(workflow.id)}
        branch_id: str | None = workflow.current_branch_id
        while branch_id in self.branches:
            origin = self.branches[branch_id].origin
            source = origin.plan.source if origin.plan else None
            branch_id = source.branch_id if source else origin.cut.branch_id
        if branch_id in survivors:
            return branch_id
        return max(survivors.values(), key=lambda one: (not one.origin.trial, one.created_on)).id

    def _claim(self, ids: Sequence[str]) -> None:
        new = [one for one in dict.fromkeys(ids) if one not in self._claims]
        self._claims |= zip(new, claims(self._history.journal, new, self._now), strict=True)

    def _own_workflows(self, ids: Sequence[str]) -> dict[str, Workflow]:
        found = self._repository.workflows(ids)
        return {one.id: one for one in found if one and one.owner_id == self.owner_id}

    def _own_branches(self, ids: Sequence[str]) -> dict[str, Branch]:
        """Of those that are not here already."""
        found = self._repository.branches([one for one in ids if one not in self.branches])
        return {one.id: one for one in found if one and one.origin.owner_id == self.owner_id}

    def _own_conversations(self, ids: Sequence[str]) -> dict[str, ConversationStarted]:
        journal = self._history.journal
        deleted = set(journal.deleted_among(ids))
        found = journal.read([Slice(one, 1, 1) for one in ids if one not in deleted])
        firsts = (cast(ConversationStarted, first) for facts in found for first in facts)
        return {one.originator_id: one for one in firsts if one.owner_id == self.owner_id}
