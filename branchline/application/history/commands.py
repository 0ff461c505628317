"""The use cases that change history. Each is one commit."""

from collections.abc import Sequence
from datetime import datetime
from itertools import chain
from typing import Protocol

from eventsourcing.domain import BaseAggregate

from branchline.application.caller import Caller, Scope
from branchline.application.clock import Clock, new_id
from branchline.application.history.appending import Appending
from branchline.application.history.lineages import Lineages
from branchline.application.history.moments import Moment, Moments
from branchline.application.history.repository import Repository
from branchline.application.limits import Limits
from branchline.application.transactions import Command, Decision, IdempotencyKey, Transactions
from branchline.domain.errors import BadInput, BranchlineError, LimitExceeded
from branchline.domain.history.branch import Branch, Cut, Origin
from branchline.domain.history.events import Draft, Event, checked_draft
from branchline.domain.history.jump import first_event_of
from branchline.domain.history.workflow import Details, Workflow
from branchline.domain.ids import IdKind, parse_id, sequence_of
from branchline.domain.json_values import Json, checked, checked_text


class EventInput(Protocol):
    """An event as a caller gives it, not yet checked."""

    @property
    def type(self) -> object: ...
    @property
    def step_id(self) -> object: ...
    @property
    def module_name(self) -> object: ...
    @property
    def data(self) -> object: ...


class Commands:
    def __init__(
        self,
        transactions: Transactions,
        repository: Repository,
        lineages: Lineages,
        moments: Moments,
        clock: Clock,
        limits: Limits,
    ) -> None:
        self._transactions = transactions
        self._repository = repository
        self._lineages = lineages
        self._moments = moments
        self._clock = clock
        self._limits = limits

    def start(
        self, caller: Caller, details: Details, key: IdempotencyKey | None = None
    ) -> Workflow:
        caller.require(Scope.WRITE)
        details = details.checked(self._limits.max_json_depth)

        def decide() -> Decision[Workflow]:
            now = self._clock()
            workflow, root = start_workflow(caller.user_id, details, now, now)
            return Decision([workflow, root], workflow, workflow.id)

        return self._transactions.run(
            Command(caller.user_id, key, ("start", details), None, decide, self._workflow)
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
        drafts = self._drafts(events, "events")

        def decide() -> Decision[list[Event]]:
            branch = self._repository.own_branch(caller, branch_id, "branchId")
            branch.expect_head(expected_sequence)
            first = branch.head + 1
            added = self._append(caller, branch, drafts, "events")
            return Decision([branch], added.events, [first, branch.head], added.committed)

        def recall(sequences: Json) -> list[Event]:
            return self._lineages.between(self._repository.origins([branch_id])[0], *sequences)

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
        key: IdempotencyKey | None = None,
    ) -> Branch:
        caller.require(Scope.WRITE)
        workflow_id = parse_id(IdKind.WORKFLOW, workflow_id, "workflowId")
        module_name = checked_text(module_name, "moduleName") or ""
        step_id, reason = checked_text(step_id, "stepId"), checked_text(reason, "reason")
        drafts = self._drafts(inject, "inject")

        def decide() -> Decision[Branch]:
            workflow = self._repository.own_workflow(caller, workflow_id, "workflowId")
            [source] = self._repository.known_branches([workflow.current_branch_id])
            target = self._first_event_of(source, module_name, step_id)
            cut = self._lineages.cut(source.origin, target - 1)
            now = self._clock()
            origin = Origin(new_id(IdKind.BRANCH, now), workflow.id, caller.user_id, cut, reason)
            workflow.switch_to(origin.branch_id, now)
            return self._open(caller, origin, now, drafts, [workflow])

        arguments = ("jump", workflow_id, module_name, step_id, drafts, reason)
        return self._transactions.run(
            Command(caller.user_id, key, arguments, workflow_id, decide, self._branch)
        )

    def fork(
        self,
        caller: Caller,
        branch_id: str,
        *,
        at_sequence: int | None = None,
        at_event_id: str | None = None,
        inject: Sequence[EventInput] = (),
        reason: str | None = None,
        metadata: Json = None,
        make_current: bool = False,
        as_new_workflow: bool = False,
        key: IdempotencyKey | None = None,
    ) -> Branch:
        caller.require(Scope.WRITE)
        branch_id = parse_id(IdKind.BRANCH, branch_id, "branchId")
        if at_event_id is not None:
            at_event_id = parse_id(IdKind.EVENT, at_event_id, "atEventId")
            if at_sequence is not None:
                raise BadInput("Give either atSequence or atEventId, not both.", field="atEventId")
        reason = checked_text(reason, "reason")
        metadata = checked(metadata, "metadata", self._limits.max_json_depth)
        drafts = self._drafts(inject, "inject")

        def decide() -> Decision[Branch]:
            source = self._repository.own_branch(caller, branch_id, "branchId")
            cut = self._cut(source, at_sequence, at_event_id)
            now = self._clock()
            fork_id, workflow_id = new_id(IdKind.BRANCH, now), source.origin.workflow_id
            # A fork that leaves the current pointer alone competes with no other writer.
            workflows = []
            if as_new_workflow:
                details = self._workflow(workflow_id).details
                workflow_id = new_id(IdKind.WORKFLOW, now)
                workflows = [Workflow.start(workflow_id, caller.user_id, details, fork_id, now)]
            elif make_current:
                workflows = [self._workflow(workflow_id)]
                workflows[0].switch_to(fork_id, now)
            origin = Origin(fork_id, workflow_id, caller.user_id, cut, reason, metadata)
            return self._open(caller, origin, now, drafts, workflows)

        where, flags = (branch_id, at_sequence, at_event_id), (make_current, as_new_workflow)
        arguments = ("fork", where, drafts, reason, metadata, flags)
        return self._transactions.run(
            Command(caller.user_id, key, arguments, None, decide, self._branch)
        )

    def switch(self, caller: Caller, branch_id: str, key: IdempotencyKey | None = None) -> Workflow:
        caller.require(Scope.WRITE)
        branch_id = parse_id(IdKind.BRANCH, branch_id, "branchId")

        def decide() -> Decision[Workflow]:
            branch = self._repository.own_branch(caller, branch_id, "branchId")
            workflow = self._workflow(branch.origin.workflow_id)
            workflow.switch_to(branch_id, self._clock())
            return Decision([workflow], workflow, workflow.id)

        return self._transactions.run(
            Command(caller.user_id, key, ("switch", branch_id), None, decide, self._workflow)
        )

    def _drafts(self, events: Sequence[EventInput], field: str) -> list[Draft]:
        if len(events) > self._limits.max_batch_events:
            raise LimitExceeded(
                f"One commit takes at most {self._limits.max_batch_events} events, "
                f"and this has {len(events)}. Send them in several.",
                field=field,
            )
        drafts: list[Draft] = []
        depth = self._limits.max_json_depth
        try:
            for event in events:
                drafts.append(
                    checked_draft(event.type, event.step_id, event.module_name, event.data, depth)
                )
        except BranchlineError as error:
            raise error.within(f"{field}[{len(drafts)}]") from None
        return drafts

    def _append(self, caller: Caller, branch: Branch, drafts: list[Draft], field: str) -> Appending:
        appending = Appending(self._moments, branch)
        now = self._clock()
        try:
            for draft in drafts:
                appending.add(draft, now, caller.trace)
        except BadInput as error:
            raise error.within(f"{field}[{len(appending.events)}]") from None
        return appending

    def _open(
        self,
        caller: Caller,
        origin: Origin,
        now: datetime,
        inject: list[Draft],
        along_with: Sequence[BaseAggregate[str]],
    ) -> Decision[Branch]:
        branch = Branch.open(origin, now)
        added = self._append(caller, branch, inject, "inject")
        return Decision([*along_with, branch], branch, branch.id, added.committed)

    def _cut(self, source: Branch, at_sequence: int | None, at_event_id: str | None) -> Cut:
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

    def _first_event_of(self, branch: Branch, module_name: str, step_id: str | None) -> int:
        def find(moment: Moment) -> int:
            recent = (
                (event.step_id, event.sequence)
                for event in moment.span.events
                if event.module_name == module_name and step_id in (None, event.step_id)
            )
            earlier = self._moments.index(branch.origin, moment).sightings(module_name, step_id)
            return first_event_of(module_name, step_id, chain(earlier, recent))

        return self._moments.ask(branch.origin, branch.head, find)

    def _workflow(self, workflow_id: str) -> Workflow:
        return self._repository.known_workflows([workflow_id])[0]

    def _branch(self, branch_id: str) -> Branch:
        return self._repository.known_branches([branch_id])[0]


def start_workflow(
    owner_id: str, details: Details, now: datetime, started_at: datetime
) -> tuple[Workflow, Branch]:
    """A new workflow and its root branch, not yet saved."""
    origin = Origin(new_id(IdKind.BRANCH, now), new_id(IdKind.WORKFLOW, now), owner_id, Cut())
    workflow = Workflow.start(origin.workflow_id, owner_id, details, origin.branch_id, started_at)
    return workflow, Branch.open(origin, started_at)
