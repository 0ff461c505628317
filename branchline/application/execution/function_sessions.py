"""A session on a branch that runs a workflow function."""

from collections.abc import Callable, Collection
from datetime import datetime
from functools import lru_cache
from typing import cast

import msgspec

from branchline.application.execution.attempts import Call, Progressed, Report
from branchline.application.execution.function_sources import StoredSources
from branchline.application.execution.programs import Program
from branchline.application.execution.sessions import Session, plan_of
from branchline.application.functions.declarations import WorkflowFunction
from branchline.application.functions.waits import check_type
from branchline.domain.definitions.graph import Kind as ModuleKind
from branchline.domain.definitions.graph import Module
from branchline.domain.errors import BadInput, RuleViolation
from branchline.domain.execution.effects import is_hold
from branchline.domain.execution.evaluation import Failure
from branchline.domain.execution.handlers import Options
from branchline.domain.execution.jump_preview import Forecast
from branchline.domain.execution.ready_queue import MostCalls
from branchline.domain.execution.reports import ModuleReport, RerunCause
from branchline.domain.expressions import compile_template
from branchline.domain.functions import endings, reports, steering
from branchline.domain.functions.invocations import ENDED, Invocation, Kind, Phase
from branchline.domain.functions.replay import Move, Start
from branchline.domain.functions.run import FunctionRun
from branchline.domain.functions.sources import Sources, is_other_case
from branchline.domain.functions.starts import Pending
from branchline.domain.history.events import Draft, Event, EventType, Trace
from branchline.domain.history.execution_plan import Address, Rerun
from branchline.domain.json_values import Json

_RESULTS_A_TICK = 1000
# While a result waits for its commit, the function has only a moment to ask for its next call.
_SECONDS_WITH_EVENTS, _SECONDS_WITHOUT, _SECONDS_IN_REHEARSAL = 0.01, 0.05, 10
_AFRESH = (RerunCause.TARGET, RerunCause.ALL, RerunCause.DESCENDANT)


class FunctionSession(Session[FunctionRun]):
    _has_decided = _has_checked = _is_rehearsal = False
    _source: FunctionRun | None = None

    @property
    def calls(self) -> Collection[str]:
        return self.run.calls

    def record(self, draft: Draft, now: datetime, trace: Trace | None = None) -> Event:
        if draft.type is EventType.MODULE_ABORTED:
            one = self.run.invocations[Address.read(draft.module_name or "", draft.data)]
            self.to_cancel += [one.start["childId"]] if one.kind is Kind.CHILD else []
        event = super().record(draft, now, trace)
        if event.progress.status.has_ended:
            self._cached.close_program()
        return event

    def take(self, report: Report, now: datetime) -> None:
        one = self.run.calls.get(report.request_id)
        if one is None:
            return
        if isinstance(report, Progressed):
            self.record(one.event(EventType.MODULE_PROGRESS, report.as_data), now)
            return
        draft = self._ending(one, report.result, now)
        if report.usage:
            draft.data.update(report.usage.as_data)
        if report.code and report.code != one.start.get("code"):
            draft.data["code"] = report.code
        if not report.is_reusable:
            draft.data["reusable"] = False
        self.record(draft, now)

    def look_outside(self, now: datetime) -> None:
        waiting = {one.start["childId"]: one for one in self.run.open if one.kind is Kind.CHILD}
        if waiting:
            ended, unended = self._runs.children.results(list(waiting))
            for child_id, result in ended.items():
                self.record(self._ending(waiting[child_id], result, now), now)
            if self._cached.program is None:  # an engine that runs only its own must hear of them
                self.to_wake += unended

    def carry_on(
        self, now: datetime, enough: Callable[[], bool], most_calls: MostCalls | None = None
    ) -> bool:
        try:
            return self._carry_on(now, enough, most_calls)
        except BaseException:  # a decision may be half made, as when a source could not be read
            self._cached.close_program()
            raise

    def _carry_on(
        self, now: datetime, enough: Callable[[], bool], most_calls: MostCalls | None
    ) -> bool:
        self._has_decided = True
        for _ in range(_RESULTS_A_TICK):
            if enough():
                break
            if (program := self._program(now)) is None:
                return True
            seconds = _SECONDS_WITH_EVENTS if self.events else _SECONDS_WITHOUT
            if not program.listen(now, _SECONDS_IN_REHEARSAL if self._is_rehearsal else seconds):
                self.is_computing = True
                return True
            if program.is_spent:
                continue
            self._take_up_resumed(program)
            moves = program.replay.decide(now, most_calls)
            if not (moves or program.is_spent):
                program.body.rest(program.replay.handed)
                self.is_computing = program.body.has_own_work() and not self.run.paused
                return True
            for move in moves:
                self._make(program, move, now)
        return False

    def call(self, request_id: str) -> Call | None:
        run, program = self.run, self._cached.program if self._has_decided else None
        one = run.calls[request_id]
        if program and (pending := program.replay.waiting_for(one)):
            request, waiter = pending.request, program.waiters[pending.request]
            options, arguments = request.options, request.input
        elif "queue" in one.start.get("call", ()) and not self._has_decided:
            options, waiter = msgspec.convert(one.start["call"], Options), None
            arguments = run.arguments(one.started_at)
        else:
            return None  # the function has yet to ask for it, and may not
        module = _module(one.address.module_name, options.timeout, options.queue)
        is_resumed = not self.events or one.started_at < self.events[0].sequence
        origin = self.branch.origin
        return Call(
            request_id, origin, module, one.address, one.attempts, arguments, is_resumed, waiter
        )

    def paused_at(self) -> int:
        return self.run.paused_at

    def next_due(self) -> datetime | None:
        program = self._cached.program
        return program.replay.next_due() if program else None

    def respond(self, interaction_id: str, value: Json, now: datetime, trace: Trace) -> bool:
        one = self.run.questions.get(interaction_id)
        if one is None:
            return False
        response = steering.response(one, value)
        check_type(one.address.module_name, one.start.get("schema"), value)
        if is_hold(one.start) and (task := self._runs.programs.task(one.address.module_name)):
            try:
                task.signature.result.load(value)
            except BadInput as error:
                raise error.within("value") from None
        self.record(response, now, trace)
        if one.kind is Kind.ASK:
            self.record(endings.completion(one, value), now, trace)
        return True

    def check_message(self, name: str, value: Json) -> None:
        check_type(name, steering.check_message(self.run, name, value), value)

    def retry(self, module_name: str) -> Draft:
        return steering.retry(self.run, module_name)

    def failed_modules(self) -> list[str]:
        return [self.run.name]

    def step(self, now: datetime, trace: Trace) -> None:
        """Only a process that has the function can make the move, so this just allows one."""
        run = self.run
        if not run.open or any(one.phase is not Phase.ASKING for one in run.open):
            self.record(Draft(EventType.WORKFLOW_PAUSED, None, None, {"step": True}), now, trace)

    def cancellation(self) -> list[Draft]:
        return list(endings.cancelled(self.run))

    def injected(self, draft: Draft) -> Draft:
        task = self._runs.programs.task(draft.module_name or "")
        event = steering.injected(self.run, self._nearest_source(), draft, task is not None)
        if task and event.type is EventType.MODULE_COMPLETED:
            try:
                task.signature.result.load(event.data["output"])
            except BadInput as error:
                raise error.within("data") from None
        return event

    def rehearse(self, now: datetime) -> list[Forecast]:
        run, self._is_rehearsal = self.run, True
        if self._runs.programs.function(run.name) is None:
            raise RuleViolation(
                f"A preview replays the workflow function {run.name}, which is not loaded here. "
                "Name its app with --app.",
                rule="function-not-loaded",
            )
        run.paused, self.is_ahead_of_store = False, True
        while not self.carry_on(now, enough=lambda: False):
            continue
        return reports.forecasts(run, self._nearest_source())

    def reports(self) -> list[ModuleReport]:
        return reports.module_reports(self.run)

    def _ending(self, one: Invocation, result: Json | Failure, now: datetime) -> Draft:
        if isinstance(result, Failure):
            return endings.failure(self.run, one, result, now)
        return endings.completion(one, result)

    def _program(self, now: datetime) -> Program | None:
        run, cached, programs = self.run, self._cached, self._runs.programs
        old = cached.program
        if old and not (run.ending or old.is_spent):
            is_current = self._has_checked or old.body.function is programs.function(run.name)
            if is_current:
                self._has_checked = True
                return old
        cached.close_program()
        if run.ending:
            return None
        sources = old.sources if old else StoredSources(self._runs, plan_of(self.branch))
        program = programs.start(run, plan_of(self.branch), sources, old.losses if old else 0)
        if program:
            cached.program, program.replay.skips_time = program, self._is_rehearsal
            self._copy_mail(sources, now)
        return program

    def _nearest_source(self) -> FunctionRun:
        sources = self._runs.function_sources(plan_of(self.branch))
        self._source = self._source or next(sources, self.run)
        return self._source

    def _copy_mail(self, sources: Sources, now: datetime) -> None:
        """The messages that came to the source after the cut, and that it had not received."""
        run = self.run
        if run.has_source_mail or plan_of(self.branch).rerun is Rerun.ALL:
            return
        # One that never began has not copied its own source's.
        source = next((one for one in sources if one.is_own(one.sequence)), None)
        if source is None or is_other_case(run, source):
            return
        mail = source.mail
        for sequence, name in sorted((at, key) for key, values in mail.items() for at in values):
            if run.is_own(sequence):
                data = {"name": name, "value": mail[name][sequence], "copiedFrom": sequence}
                self.record(Draft(EventType.MESSAGE_RECEIVED, None, None, data), now)

    def _take_up_resumed(self, program: Program) -> None:
        for pending in program.replay.resumed:
            one = pending.invocation
            if one.request_id and not (self.run.paused and one.started_at < self.run.paused_at):
                self.started[one.request_id] = None
        program.replay.resumed.clear()

    def _make(self, program: Program, move: Move, now: datetime) -> None:
        if isinstance(move, Pending):
            program.hand(move)
            return
        if not isinstance(move, Start):
            self.record(move, now)
            return
        draft, pending = move
        is_start, refusal = draft.type is EventType.MODULE_STARTED, None
        if is_start and pending.request.kind is Kind.CHILD and not self._is_rehearsal:
            try:
                draft.data["childId"] = self._open_child(program, pending, now)
            except Failure as why:
                refusal = why
        event = self.record(draft, now)
        program.replay.recorded(move, event.sequence)
        if refusal:
            self.record(self._ending(self.run.invocations[pending.address], refusal, now), now)
        elif is_start and pending.request.kind is Kind.TASK:
            self.started[event.id] = None

    def _open_child(self, program: Program, pending: Pending, now: datetime) -> str:
        """It takes what it can from the child that an earlier branch or attempt had."""
        function = cast(WorkflowFunction, program.waiters[pending.request].declared)
        own, before = pending.invocation, program.replay.earlier_child(pending)
        # One that was under way at the cut, and still is, has done nothing that came after it.
        goes_on = before is own or (own.was_made and before and before.phase not in ENDED)
        rerun = Rerun.ALL if pending.cause in _AFRESH and not goes_on else Rerun.CHANGED
        workflow, branch = self._runs.children.open(
            self.branch.origin,
            self._runs.definitions.of_function(self.branch.origin.owner_id, function),
            pending.request.input,
            before.start["childId"] if before else program.sources.deleted(self.run),
            rerun,
            now,
            [pending.request.name],
        )
        self.children.append((workflow, branch))
        self.to_wake.append(branch.id)
        return workflow.id


@lru_cache(maxsize=1024)
def _module(name: str, timeout: float | None, queue: str | None) -> Module:
    """A task, as whoever makes calls sees a module."""
    return Module(
        name=name,
        kind=ModuleKind.RUN,
        fingerprint="",
        failure_fingerprint="",
        input=compile_template(None),
        handler=name,
        timeout=timeout,
        queue=queue,
    )
