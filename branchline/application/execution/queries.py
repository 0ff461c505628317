"""The use cases that read a run: its modules, a call's input, and the run as an operation."""

import asyncio
from collections.abc import AsyncGenerator, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from operator import index
from typing import cast

from branchline.application.access.caller import Caller, Scope
from branchline.application.calls.index import CallIndex
from branchline.application.execution.runs import Runs
from branchline.application.execution.sessions import plan_of
from branchline.application.history.event_index import EventFilter
from branchline.application.history.event_pages import cursor_at
from branchline.application.history.queries import Diff
from branchline.application.history.subscriptions import SendSlot
from branchline.application.storage.feed import patiently
from branchline.domain.calls.events import filed_under
from branchline.domain.calls.graph import address_of, has_input_edits
from branchline.domain.calls.module_counts import recorded_report
from branchline.domain.calls.timeline.layout import Declared
from branchline.domain.definitions.graph import BUILT_IN
from branchline.domain.deletion import WasDeleted
from branchline.domain.errors import BadInput, NotFound
from branchline.domain.execution.evaluation import Failure, resolved_input
from branchline.domain.execution.reports import (
    ModuleReport,
    OperationStatus,
    module_reports,
)
from branchline.domain.execution.run import Run
from branchline.domain.functions.arguments import INPUT_EDITS, stored_arguments
from branchline.domain.functions.edit_checks import EditCheck
from branchline.domain.functions.reports import module_reports as function_reports
from branchline.domain.history.branch import Branch
from branchline.domain.history.diff import StateChange, changes
from branchline.domain.history.events import Event, EventType, Status
from branchline.domain.history.execution_plan import Address, Plan
from branchline.domain.ids import IdKind
from branchline.domain.json_values import Json
from branchline.domain.sweeps.spec import Spec

_ENDINGS = {
    Status.COMPLETED: {EventType.WORKFLOW_COMPLETED},
    Status.ERROR: {EventType.WORKFLOW_FAILED, EventType.MODULE_ERROR},
}


@dataclass(frozen=True)
class Operation:
    id: str
    status: OperationStatus
    progress: int
    result: Json = None
    error: Json = None


@dataclass(frozen=True)
class Outcome:
    sequence: int
    status: Status
    result: Json = None
    error: Json = None


class RunQueries:
    def __init__(self, runs: Runs) -> None:
        self._runs = runs
        self._history = runs.history

    def modules(self, branch: Branch, at_sequence: int | None = None) -> list[ModuleReport]:
        sequence = branch.sequence_or_head(at_sequence, "atSequence")
        if not branch.is_executed:
            return self._recorded_modules(branch, sequence)
        self._runs.definitions.unerased(plan_of(branch).definition_id)
        if sequence < branch.head:
            with self._runs.past(branch, sequence) as run:
                return module_reports(run) if isinstance(run, Run) else function_reports(run)
        with self._runs.session(branch.id) as session:
            return session.reports()

    def declared(self, branch: Branch) -> dict[str, Declared]:
        """The modules of its graph, if it has one."""
        with suppress(WasDeleted):
            if plan := branch.origin.plan:
                modules = self._runs.definitions.graph(plan.definition_id).modules
                return {name: Declared(one.kind, one.container) for name, one in modules.items()}
        return {}

    def outputs(self, branch: Branch, at_sequence: int | None = None) -> dict[str, Json]:
        """History's answer, with each call event's output taken out of the data around it."""
        outputs = self._history.queries.outputs(branch, at_sequence)
        if branch.is_executed:
            return outputs
        return {name: filed_under("output", data, executed=False) for name, data in outputs.items()}

    def output_changes(self, diff: Diff) -> list[StateChange]:
        return list(changes(self.outputs(*diff.before), self.outputs(*diff.after)))

    def outcome(self, branch: Branch, sequence: int) -> Outcome:
        """How a branch stood after that many events."""
        status = branch.progress.status
        if sequence < branch.head:
            status = self._history.lineages.cut(branch.origin, sequence).progress.status
        if status is Status.CANCELLED:
            error = {"type": "Cancelled", "message": "The run was cancelled."}
            return Outcome(sequence, status, error=error)
        if status not in _ENDINGS:
            return Outcome(sequence, status)
        wanted, before = EventFilter(_ENDINGS[status]), cursor_at(sequence + 1)
        [ending] = self._history.events.page(branch, wanted, last=1, before=before).items
        name = "output" if status is Status.COMPLETED else "error"
        value = filed_under(name, ending.data, executed=branch.is_executed)
        return Outcome(sequence, status, *((value, None) if name == "output" else (None, value)))

    def branch_input(self, branch: Branch) -> Json:
        return self._runs.input_of(branch.origin.plan or Plan(""), branch.origin.workflow_id)

    def input_of(self, branch: Branch, sequence: int) -> Json:
        """The input of the call that an event started, worked out again if it was not stored."""
        if branch.sequence_or_head(sequence, "sequence") == 0:
            raise BadInput("The first event has sequence 1.", field="sequence")
        [event] = self._history.lineages.at(branch.origin, [sequence])
        data = event.data if isinstance(event.data, dict) else {}
        if branch.is_executed and INPUT_EDITS in data:
            with self._runs.session(branch.id) as session:
                return session.run.arguments(sequence)
        if has_input_edits(event):
            return self._recorded_input(branch, sequence)
        if branch.is_executed and ("reusedFrom" in data or data.get("injected")):
            return data["input"] if "input" in data else self._input_spared(event)
        if event.type is not EventType.MODULE_STARTED:
            return None
        if "input" in data or not branch.is_executed or "attempt" not in data:
            return data.get("input", data.get("items"))
        # Under the definition of the branch that made the call, which may not be this one's.
        [maker] = self._history.repository.known_branches([event.branch_id])
        self._runs.definitions.unerased(plan_of(maker).definition_id)
        with self._runs.past(maker, sequence) as run:
            nodes = cast(Run, run).scheduler.nodes
            return resolved_input(nodes[Address.read(event.module_name or "", data)])

    def _recorded_input(self, branch: Branch, sequence: int) -> Json:
        """Nothing checked these edits when they were recorded."""

        def data_at(at: int) -> Json:
            return self._history.lineages.at(branch.origin, [index(at)])[0].data

        check = EditCheck(self._history.limits.max_body_bytes)
        try:
            return stored_arguments(sequence, data_at, check.applied)
        except (AttributeError, LookupError, TypeError, ValueError):
            problem = f"The `{INPUT_EDITS}` of event {sequence} refer to no earlier input."
            raise BadInput(problem, field="sequence") from None

    def missing_handlers(self, branch: Branch) -> list[str]:
        """What an unfinished branch needs, and no engine that this process knows of has loaded."""
        definitions = self._runs.definitions
        plan, known = branch.origin.plan, definitions.handlers()
        if branch.origin.is_sweep and not branch.progress.status.has_ended:
            return self._missing_for_sweep(branch, known)
        if plan is None or branch.progress.status.has_ended:
            return []
        graph = definitions.graph(plan.definition_id)
        if known is None:  # with no engine here, only a run that nothing has begun says so
            is_untouched = graph.function and branch.head == branch.origin.cut.base
            is_lacking = is_untouched and graph.function not in (definitions.functions() or ())
            known = () if is_lacking else graph.handlers
        return sorted(name.removeprefix(BUILT_IN) for name in graph.handlers.difference(known))

    def _missing_for_sweep(self, sweep: Branch, known: Collection[str] | None) -> list[str]:
        if known is None:  # with no engine here, only a sweep that nothing has begun says so
            known = self._runs.codes.workers.handlers()
            if sweep.head and not known:
                return []
        [details] = self._history.repository.details([sweep.origin.workflow_id])
        needs = Spec.read(details.input).needs
        return [name.removeprefix(BUILT_IN) for name in needs if name not in known]

    def operation(self, caller: Caller, operation_id: str) -> Operation | None:
        """A branch as an operation. A workflow's id stands for whichever branch is current."""
        try:
            branch = self.subject(caller, operation_id)
        except NotFound:
            return None
        outcome = self.outcome(branch, branch.head)
        if outcome.status is Status.COMPLETED:
            return Operation(operation_id, OperationStatus.COMPLETED, 100, outcome.result)
        percent = 0
        if branch.is_executed:
            with suppress(WasDeleted), self._runs.session(branch.id) as session:
                percent = min(session.percent_done(), 99)
        if outcome.status.has_ended:
            return Operation(operation_id, OperationStatus.FAILED, percent, error=outcome.error)
        begun = OperationStatus.PROCESSING if branch.head else OperationStatus.QUEUED
        return Operation(operation_id, begun, percent)

    async def follow(
        self, caller: Caller, operation_id: str, send_slot: SendSlot
    ) -> AsyncGenerator[Operation]:
        """An operation now and after each change, until it has ended."""
        caller.require(Scope.READ)
        branch = await asyncio.to_thread(self.subject, caller, operation_id)
        async with self._history.feed.watch(branch.origin.workflow_id) as changed:
            last = None
            while True:
                async with send_slot:
                    changed.clear()
                    operation = await patiently(partial(self.operation, caller, operation_id))
                    if operation is None:
                        return
                    if operation != last:
                        yield (last := operation)
                if operation.status in (OperationStatus.COMPLETED, OperationStatus.FAILED):
                    return
                await changed.wait()

    def _input_spared(self, result: Event) -> Json:
        """What a module would have been given, had no result stood in for it."""
        [maker] = self._history.repository.known_branches([result.branch_id])
        definitions, definition_id = self._runs.definitions, plan_of(maker).definition_id
        if definitions.function_of(definition_id) is not None:
            return self._input_replaced(maker, result)
        definitions.unerased(definition_id)
        with self._runs.past(maker, result.sequence - 1) as run, suppress(Failure):
            address = Address.read(result.module_name or "", result.data)
            node = run.scheduler.nodes.get(address) if isinstance(run, Run) else None
            return resolved_input(node) if node else None
        return None

    def _input_replaced(self, maker: Branch, result: Event) -> Json:
        """Only a function's code knows its arguments, so they are read where the edit was made."""
        source = plan_of(maker).source
        other_id = source.branch_id if source else maker.origin.cut.branch_id
        if not (result.data.get("injected") and other_id):
            return None
        [other] = self._history.repository.branches([other_id])
        if other is None or other.head < result.sequence:
            return None
        [replaced] = self._history.lineages.at(other.origin, [result.sequence])
        if address_of(replaced) != address_of(result):
            return None
        is_alike = self.branch_input(other) == self.branch_input(maker)
        return self.input_of(other, result.sequence) if is_alike else None

    def _recorded_modules(self, branch: Branch, sequence: int) -> list[ModuleReport]:
        by_module = CallIndex(self._history, branch.origin, sequence).by_module()
        wanted = [at for one in by_module.values() for at in (one.latest, one.completion) if at]
        events = dict(zip(wanted, self._history.lineages.at(branch.origin, wanted), strict=True))
        return [recorded_report(name, counts, events) for name, counts in by_module.items()]

    def subject(self, caller: Caller, operation_id: str) -> Branch:
        queries = self._history.queries
        if not operation_id.startswith(IdKind.BRANCH):
            operation_id = queries.workflow(caller, operation_id).current_branch_id
        return queries.branch(caller, operation_id)
