"""The use cases that change history. Each is one commit."""

import dataclasses
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import asdict, replace

from branchline.application.access.caller import Caller, Scope
from branchline.application.history.appending import Appending, EventInput, checked_drafts
from branchline.application.history.lineages import Lineages
from branchline.application.history.naming import Naming, first_labels
from branchline.application.history.opening import Opener, Opening, require_recorded
from branchline.application.history.repository import Repository
from branchline.application.history.snapshots import Snapshots
from branchline.application.history.threads import Threads
from branchline.application.history.workflow_keys import WorkflowKeys
from branchline.application.process.clock import Clock, new_id
from branchline.application.process.limits import Limits
from branchline.application.storage.transactions import (
    Command,
    Decision,
    IdempotencyKey,
    Transactions,
)
from branchline.domain.errors import BadInput, BranchlineError
from branchline.domain.facts import Fact
from branchline.domain.history.branch import Branch, Cut, Origin
from branchline.domain.history.events import Draft, Event, Status
from branchline.domain.history.names import checked_labels, checked_name
from branchline.domain.history.workflow import Details, Workflow
from branchline.domain.ids import IdKind, parse_id, sequence_of
from branchline.domain.json_values import Json, checked, checked_text


class Jump(NamedTuple):
    workflow_id: str
    module_name: str
    step_id: str | None
    inject: list[Draft]
    reason: str | None


class Commands:
    def __init__(
        self,
        transactions: Transactions,
        repository: Repository,
        lineages: Lineages,
        snapshots: Snapshots,
        keys: WorkflowKeys,
        naming: Naming,
        clock: Clock,
        limits: Limits,
    ) -> None:
        self._transactions = transactions
        self._repository = repository
        self._lineages = lineages
        self._snapshots = snapshots
        self._keys = keys
        self._naming = naming
        self._clock = clock
        self._limits = limits
        self._threads = Threads(repository, lineages)
        self._recorded = Opener(snapshots)

    def start(
        self,
        caller: Caller,
        details: Details,
        key: IdempotencyKey | None = None,
        opener: Opener | None = None,
        labels: Sequence[str] = (),
    ) -> Workflow:
        caller.require(Scope.WRITE)
        details, opener = details.checked(self._limits.max_json_depth), opener or self._recorded
        labels = checked_labels(labels, "labels")

        def decide(held: ExitStack) -> Decision[Workflow]:
            now = self._clock()
            workflow, root = start_workflow(caller.user_id, details, now, now)
            taken: list[Fact] = [*first_labels(workflow.id, labels, now)]
            if details.key is not None:
                taken.append(self._keys.take(caller.user_id, details.key, workflow.id, now))
            opened = opener.open(Opening(caller, root.origin, now, workflow), held)
            return Decision([*opened.aggregates, *taken], workflow, workflow.id, opened.afterwards)

        # Idempotency keys that were used before workflows had keys must still match.
        given = asdict(details)
        if details.key is None:
            del given["key"]
        return self._transactions.run(
            Command(
                caller.user_id,
                key,
                ("start", given, opener.options, *labels),
                None,
                decide,
                self._workflow,
            )
        )

    def record(
        self,
        caller: Caller,
        branch_id: str,
        events: Sequence[EventInput],
        expected_sequence: int | None = None,
        key: IdempotencyKey | None = None,
    ) -> list[Event]:
        caller.require(Scope.WRITE)
        branch_id = parse_id(IdKind.BRANCH, branch_id, "branchId")
        drafts = checked_drafts(events, "events", self._limits)

        def decide(held: ExitStack) -> Decision[list[Event]]:
            branch = self._repository.take_at_hand(caller, branch_id, expected_sequence)
            if branch and drafts:
                with suppress(BranchlineError):  # a refusal must be about the branch as it is now
                    return append_to(branch)
            return append_to(self._repository.own_branch(caller, branch_id, "branchId"))

        def append_to(branch: Branch) -> Decision[list[Event]]:
            require_recorded(branch)
            branch.expect_head(expected_sequence)
            first, added = branch.head + 1, Appending(self._snapshots, branch)
            status, resumed = branch.progress.status, list[Draft]()
            if drafts and status is not Status.CANCELLED:
                resumed = self._threads.resumption(branch, status, drafts)
            added.add_all([*drafts, *resumed], self._clock(), caller.trace, "events")

            def committed() -> None:
                added.committed()
                if expected_sequence is not None:
                    self._repository.keep_at_hand(branch)

            return Decision([branch], added.events, [first, branch.head], committed)

        def recall(sequences: Json) -> list[Event]:
            return self._lineages.between(self._branch(branch_id).origin, *sequences)

        arguments = ("record", branch_id, drafts, expected_sequence)
        return self._transactions.run(
            Command(caller.user_id, key, arguments, branch_id, decide, recall)
        )

    def jump(
        self,
        caller: Caller,
        workflow_id: str,
        module_name: str,
        *,
        step_id: str | None = None,
        inject: Sequence[EventInput] = (),
        reason: str | None = None,
        name: str | None = None,
        key: IdempotencyKey | None = None,
        opener: Opener | None = None,
    ) -> Branch:
        caller.require(Scope.WRITE)
        opener = opener or self._recorded
        jump = self.checked_jump(workflow_id, module_name, step_id, inject, reason)
        name = None if name is None else checked_name(name)

        def decide(held: ExitStack) -> Decision[Branch]:
            claims = [self._repository.claim(jump.workflow_id, self._clock())] if name else []
            opening = self.opening_for(caller, jump, opener)
            named = self._naming.first_name(opening.origin, name, opening.now)
            return _with(opener.open(opening, held), *named, *claims)

        arguments = ("jump", jump, opener.options, *filter(None, [name]))
        return self._transactions.run(
            Command(caller.user_id, key, arguments, jump.workflow_id, decide, self._branch)
        )

    def checked_jump(
        self,
        workflow_id: str,
        module_name: str,
        step_id: str | None,
        inject: Sequence[EventInput],
        reason: str | None = None,
    ) -> Jump:
        return Jump(
            parse_id(IdKind.WORKFLOW, workflow_id, "workflowId"),
            checked_text(module_name, "moduleName") or "",
            checked_text(step_id, "stepId"),
            checked_drafts(inject, "inject", self._limits),
            checked_text(reason, "reason"),
        )

    def opening_for(self, caller: Caller, jump: Jump, opener: Opener) -> Opening:
        """The branch that a jump would open now. Nothing is saved."""
        workflow = self._repository.own_workflow(caller, jump.workflow_id, "workflowId")
        source = self._branch(workflow.current_branch_id)
        target = opener.jump_target(source, jump.module_name, jump.step_id)
        cut, now = self._lineages.cut(source.origin, target - 1), self._clock()
        origin = Origin(new_id(IdKind.BRANCH, now), workflow.id, caller.user_id, cut, jump.reason)
        workflow.switch_to(origin.branch_id, now)
        return Opening(caller, origin, now, workflow, source, jump.inject, is_jump=True)

    def fork(
        self,
        caller: Caller,
        branch_id: str,
        *,
        at_sequence: int | None = None,
        at_event_id: str | None = None,
        inject: Sequence[EventInput] = (),
        reason: str | None = None,
        name: str | None = None,
        metadata: Json = None,
        make_current: bool = False,
        as_new_workflow: bool = False,
        key: IdempotencyKey | None = None,
        opener: Opener | None = None,
    ) -> Branch:
        caller.require(Scope.WRITE)
        opener = opener or self._recorded
        branch_id = parse_id(IdKind.BRANCH, branch_id, "branchId")
        at_event_id = checked_cut(at_sequence, at_event_id)
        reason = checked_text(reason, "reason")
        name = None if name is None else checked_name(name)
        metadata = checked(metadata, "metadata", self._limits.max_json_depth)
        drafts = checked_drafts(inject, "inject", self._limits)

        def decide(held: ExitStack) -> Decision[Branch]:
            source, claim = self._repository.claimed_branch(caller, branch_id, self._clock())
            cut = self.cut(source, at_sequence, at_event_id)
            now = self._clock()
            fork_id, workflow_id = new_id(IdKind.BRANCH, now), source.origin.workflow_id
            workflow, naming = None, list[Fact]()
            if as_new_workflow:
                title, labels = self._naming.heading(old := self._workflow(workflow_id))
                details = replace(old.details, title=title, purpose=None, subject_id=None, key=None)
                workflow_id = new_id(IdKind.WORKFLOW, now)
                naming += first_labels(workflow_id, labels, now)
                workflow = Workflow.start(workflow_id, caller.user_id, details, fork_id, now)
            elif make_current:
                workflow = self._workflow(workflow_id)
                workflow.switch_to(fork_id, now)
            origin = Origin(fork_id, workflow_id, caller.user_id, cut, reason, metadata)
            naming += self._naming.first_name(origin, name, now)
            opened = opener.open(Opening(caller, origin, now, workflow, source, drafts), held)
            return _with(opened, *naming, claim)

        where, flags = (branch_id, at_sequence, at_event_id), (make_current, as_new_workflow)
        # Without a name, idempotency keys that were used before there were names must still match.
        named = filter(None, [name])
        arguments = ("fork", where, drafts, reason, metadata, flags, opener.options, *named)
        return self._transactions.run(
            Command(caller.user_id, key, arguments, f"forks of {branch_id}", decide, self._branch)
        )

    def switch(self, caller: Caller, branch_id: str, key: IdempotencyKey | None = None) -> Workflow:
        caller.require(Scope.WRITE)
        branch_id = parse_id(IdKind.BRANCH, branch_id, "branchId")

        def decide(held: ExitStack) -> Decision[Workflow]:
            branch, claim = self._repository.claimed_branch(caller, branch_id, self._clock())
            workflow = self._workflow(branch.origin.workflow_id)
            workflow.switch_to(branch_id, self._clock())
            if not workflow.pending_events:
                return Decision([], workflow, workflow.id)
            return Decision([workflow, claim], workflow, workflow.id)

        return self._transactions.run(
            Command(caller.user_id, key, ("switch", branch_id), None, decide, self._workflow)
        )

    def cut(self, source: Branch, at_sequence: int | None, at_event_id: str | None) -> Cut:
        if at_event_id is None:
            keep = source.sequence_or_head(at_sequence, "atSequence")
            return self._lineages.cut(source.origin, keep)
        cut = self._lineages.cut(source.origin, min(sequence_of(at_event_id), source.head))
        if cut.event_id != at_event_id:
            raise BadInput(
                f"Event {at_event_id} is not in the lineage of branch {source.id}.",
                field="atEventId",
            )
        return cut

    def _workflow(self, workflow_id: str) -> Workflow:
        return self._repository.known_workflows([workflow_id])[0]

    def _branch(self, branch_id: str) -> Branch:
        return self._repository.known_branches([branch_id])[0]


def _with(opened: Decision[Branch], *facts: Fact) -> Decision[Branch]:
    return dataclasses.replace(opened, aggregates=[*opened.aggregates, *facts])


def checked_cut(at_sequence: int | None, at_event_id: str | None) -> str | None:
    """The event's id, if that is what names the cut."""
    if at_event_id is None:
        return None
    at_event_id = parse_id(IdKind.EVENT, at_event_id, "atEventId")
    if at_sequence is not None:
        raise BadInput("Give either atSequence or atEventId, not both.", field="atEventId")
    return at_event_id


def start_workflow(
    owner_id: str, details: Details, now: datetime, started_at: datetime
) -> tuple[Workflow, Branch]:
    """A new workflow and its root branch, not yet saved."""
    origin = Origin(new_id(IdKind.BRANCH, now), new_id(IdKind.WORKFLOW, now), owner_id, Cut())
    workflow = Workflow.start(origin.workflow_id, owner_id, details, origin.branch_id, started_at)
    return workflow, Branch.open(origin, started_at)
