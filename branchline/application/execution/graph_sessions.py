"""A session on a branch that runs a graph of modules."""

import weakref
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice
from typing import cast

from branchline.application.execution.attempts import Call, Progressed, Report
from branchline.application.execution.function_sources import StoredSources
from branchline.application.execution.graph_sources import GraphSources
from branchline.application.execution.handler_codes import BranchHandlers
from branchline.application.execution.pauses import last_pause
from branchline.application.execution.sessions import Session, plan_of
from branchline.domain.definitions.graph import WAITS
from branchline.domain.execution import steering, waits
from branchline.domain.execution.decide import (
    Command,
    KeepQuestion,
    StartCall,
    StartChild,
    decide,
    next_due,
    on_result,
)
from branchline.domain.execution.evaluation import Failure, resolved_input
from branchline.domain.execution.handlers import UNKNOWN, call_data
from branchline.domain.execution.jump_preview import (
    Forecast,
    admit_every_arm,
    done_nodes,
    forecasts,
)
from branchline.domain.execution.module_endings import ending
from branchline.domain.execution.nodes import Node, Phase
from branchline.domain.execution.ready_queue import MostCalls
from branchline.domain.execution.reports import ModuleReport, module_reports, percent_done
from branchline.domain.execution.reuse import names_of
from branchline.domain.execution.run import Run
from branchline.domain.execution.run_endings import cancelled
from branchline.domain.history.events import Draft, Event, EventType, Trace
from branchline.domain.history.execution_plan import Address, Rerun
from branchline.domain.history.state_writes import check_writes
from branchline.domain.json_values import Json

_BETWEEN_LOOKS = timedelta(seconds=5)


class GraphSession(Session[Run]):
    _held: Sequence[Node] = ()
    """The effects that it has held back."""

    @property
    def calls(self) -> Collection[str]:
        return self.run.scheduler.calls

    @property
    def _handlers(self) -> BranchHandlers:
        return cast(BranchHandlers, self.run.handlers)

    def record(self, draft: Draft, now: datetime, trace: Trace | None = None) -> Event:
        if self._run and self._run.scheduler.children and _gives_up(draft):
            node = self._run.scheduler.nodes.get(Address.read(draft.module_name or "", draft.data))
            if node and node.awaited and self._run.scheduler.children.get(node.awaited) is node:
                self.to_cancel.append(node.awaited)
        return super().record(draft, now, trace)

    def take(self, report: Report, now: datetime) -> None:
        run = self.run
        node = run.scheduler.calls.get(report.request_id)
        if node is None:
            return
        if isinstance(report, Progressed):
            self.record(ending(node, EventType.MODULE_PROGRESS, report.as_data), now)
        else:
            draft = on_result(run, node, report.result, now)
            if report.usage:
                draft.data.update(report.usage.as_data)
            # A call can fail before any code has run, as when a tool is out of reach.
            handlers = cast(BranchHandlers, run.handlers)
            code = report.code or handlers.code(node.module)
            draft.data.update(call_data(code, handlers.own_options(node.module)))
            self.record(draft, now)

    def look_outside(self, now: datetime) -> None:
        run = self.run
        if waiting := dict(run.scheduler.children):
            ended, unended = self._runs.children.results(list(waiting))
            for child_id, result in ended.items():
                self.record(on_result(run, waiting[child_id], result, now), now)
            if not self._cached.has_results:  # an engine that runs only its own must hear of them
                self.to_wake += unended

    def carry_on(
        self, now: datetime, enough: Callable[[], bool], most_calls: MostCalls | None = None
    ) -> bool:
        ready = self.run.scheduler.ready
        ready.limit(most_calls)
        try:
            return self._decide(now, enough, stepping=False)
        finally:
            ready.limit(None)

    def call(self, request_id: str) -> Call:
        run, origin = self.run, self.branch.origin
        node = run.scheduler.calls[request_id]
        # No module that could change what this one reads can run while it does.
        is_resumed = request_id not in self.started
        value = resolved_input(node) if is_resumed else self.started[request_id]
        module, handlers = node.module, cast(BranchHandlers, run.handlers)
        if module.timeout is None and (task := handlers.own_options(module)) and task.timeout:
            module = replace(module, timeout=task.timeout)
        return Call(
            request_id,
            origin,
            module,
            node.address,
            node.attempts,
            value,
            is_resumed,
            code_of=handlers.of_handler,
        )

    def paused_at(self) -> int:
        pause = last_pause(self._runs.history, self.branch)
        return pause.sequence if pause else 0

    def next_due(self) -> datetime | None:
        due = next_due(self.run)
        if self._held:  # nothing tells a child that its parent is resumed
            again = self._runs.history.clock() + _BETWEEN_LOOKS
            return min(due or again, again)
        return due

    def respond(self, interaction_id: str, value: Json, now: datetime, trace: Trace) -> bool:
        run = self.run
        if node := steering.asking(run, interaction_id):
            self.record(steering.response(run, node, value), now, trace)
            if not node.confirmation:
                self.record(on_result(run, node, value, now), now, trace)
        return node is not None

    def check_message(self, name: str, value: Json) -> None:
        waits.check_message(self.run, name, value)

    def retry(self, module_name: str) -> Draft:
        return steering.retry(self.run, module_name)

    def failed_modules(self) -> list[str]:
        nodes = self.run.scheduler.root.nodes
        return [name for name, node in nodes.items() if node.phase is Phase.FAILED]

    def step(self, now: datetime, trace: Trace) -> None:
        events = self.events
        self._decide(now, lambda: bool(events) and _is_a_move(events[-1]), stepping=True)

    def cancellation(self) -> list[Draft]:
        return list(cancelled(self.run))

    def injected(self, draft: Draft) -> Draft:
        return steering.injected(self._with_sources(), draft)

    def rehearse(self, now: datetime) -> list[Forecast]:
        run, kept = self.run, done_nodes(self.run)
        given = {Address.read(e.module_name, e.data) for e in self.events if e.module_name}
        run.paused, self.is_ahead_of_store, self._handlers.is_preview = False, True, True
        admit_every_arm(run)
        self.carry_on(now, enough=lambda: False)
        return forecasts(run, kept, given)

    def reports(self) -> list[ModuleReport]:
        return module_reports(self.run)

    def percent_done(self) -> int:
        return percent_done(self.run)

    def _check(self, draft: Draft) -> None:
        check_writes(draft, self.run.scheduler.root.state.can_extend)

    def _decide(self, now: datetime, enough: Callable[[], bool], *, stepping: bool) -> bool:
        run = self._with_sources()
        takes_mail = run.rerun in (Rerun.AFFECTED, Rerun.CHANGED) and not run.has_source_mail
        if takes_mail and run.graph.receivers and not run.ending:
            self._copy_mail(run, now)
        try:
            while not enough():
                commands = decide(run, now, stepping=stepping)
                if not commands:
                    return True
                for command in commands:
                    self._carry_out(command, now)
            return False
        finally:
            for node in self._held:
                run.scheduler.review(node)

    def _carry_out(self, command: Command, now: datetime) -> None:
        if isinstance(command, Draft):
            self.record(command, now)
        elif isinstance(command, StartCall):
            if not ("call" in command.draft.data and self._holds_back(command.draft)):
                self.started[self.record(command.draft, now).id] = command.input
        elif isinstance(command, StartChild):
            self._start_child(command, now)
        elif isinstance(command, KeepQuestion):
            self.run.keep_question(command.address)
        elif command.node:
            self.run.scheduler.postpone(command.node)
        else:
            self.run.scheduler.take_up_postponed()

    def _holds_back(self, start: Draft) -> bool:
        """A child whose parent a jump has left makes no effect: the new branch's child may."""
        plan, scheduler = plan_of(self.branch), self.run.scheduler
        if plan.parent is None or not start.data["call"].get("effect"):
            return False
        node = scheduler.nodes[Address.read(start.module_name or "", start.data)]
        if node.phase is Phase.BACKING_OFF or not StoredSources(self._runs, plan).is_left_behind():
            return False
        scheduler.ready.pop(node)
        self._held = [*self._held, node]
        return True

    def _start_child(self, start: StartChild, now: datetime) -> None:
        refusal = None
        try:
            if not self._handlers.is_preview:
                start.draft.data.update(self._open_child(start, now))
        except Failure as why:
            refusal = why
            start.draft.data["code"] = UNKNOWN  # what stood in its way may be gone next time
        self.record(start.draft, now)
        if refusal:
            self.record(on_result(self.run, start.node, refusal, now), now)

    def _open_child(self, start: StartChild, now: datetime) -> dict[str, Json]:
        """Returns what the start says of it. Raises Failure."""
        origin, module, definitions = (
            self.branch.origin,
            start.node.module,
            self._runs.codes.children,
        )
        parent_id = plan_of(self.branch).definition_id
        definition_id = definitions.find(origin.owner_id, module.workflow or "", parent_id)
        definitions.admit(origin, definition_id, start.input, now)
        data = call_data(self._handlers.code(module), None)
        earlier = waits.earlier_child(self.run, start.node, start.draft.data["inputHash"])
        earlier_id = earlier.workflow_id or self.run.sources.deleted()
        workflow, branch = self._runs.children.open(
            origin, definition_id, start.input, earlier_id, earlier.rerun, now, names_of(start.node)
        )
        self.children.append((workflow, branch))
        self.to_wake.append(branch.id)
        data["childId"] = workflow.id
        return data | {"takesOver": earlier.taken} if earlier.taken else data

    def _with_sources(self) -> Run:
        """The run, ready to be decided for."""
        run, cached = self.run, self._cached
        if run.rerun and not cached.has_results:
            # The run must not hold its cache entry, which would then outlive its place there.
            run.sources = GraphSources(self._runs, self.branch.origin, weakref.ref(cached))
        cached.has_results = True
        return run

    def _copy_mail(self, run: Run, now: datetime) -> None:
        """The messages that came to the source after the cut, and that it had not received."""
        # One that never began has not copied its own source's.
        for source in islice((one for one in run.sources.recent() if one.has_begun), 1):
            for sequence, message in source.mail.items():
                data = message | {"copiedFrom": sequence}
                self.record(Draft(EventType.MESSAGE_RECEIVED, None, None, data), now)
        run.has_source_mail = True


def _gives_up(draft: Draft) -> bool:
    if draft.type is EventType.MODULE_ERROR:
        return bool(draft.data["error"]["type"] == "Timeout")
    return draft.type is EventType.MODULE_ABORTED


def _is_a_move(event: Event) -> bool:
    """Whether a step is done: opening a group or a step is only on the way to a module."""
    if event.type is EventType.MODULE_STARTED:
        return "attempt" in event.data or event.data.get("kind") in WAITS
    return event.module_name is not None and event.type is not EventType.MODULE_ABORTED
