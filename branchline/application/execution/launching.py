"""Starting, jumping and forking where the engine carries on from the result."""

import dataclasses
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from msgspec.structs import replace

from branchline.application.access.audit import audited
from branchline.application.access.caller import Caller
from branchline.application.execution.definitions import Definitions
from branchline.application.execution.dispatch import Dispatch
from branchline.application.execution.runs import Runs
from branchline.application.execution.sessions import Session, plan_of
from branchline.application.functions.values import check_size
from branchline.application.history.appending import EventInput, checked_drafts
from branchline.application.history.commands import checked_cut
from branchline.application.history.event_index import EventFilter
from branchline.application.history.opening import Opener, Opening
from branchline.application.monitoring.tracing import Spans
from branchline.application.process.clock import new_id
from branchline.application.storage.transactions import Decision, IdempotencyKey
from branchline.domain.access import Action
from branchline.domain.errors import BadInput, BranchlineError, NotFound, RuleViolation, quoted
from branchline.domain.execution.injected_results import is_at
from branchline.domain.execution.jump_preview import Forecast
from branchline.domain.execution.trials import checked_trial
from branchline.domain.facts import Fact
from branchline.domain.history.branch import Branch, Origin
from branchline.domain.history.events import Draft, EventType, Status
from branchline.domain.history.execution_plan import Address, Plan, Rerun, Source, Trial
from branchline.domain.history.workflow import Workflow
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import Json, checked, encode


@dataclasses.dataclass(frozen=True)
class RunOptions:
    definition_id: str | None = None
    rerun: Rerun | None = None
    """Unless given: ALL for a fork; for a jump, AFFECTED in a graph and CHANGED in a function."""
    paused: bool = False
    tokens: list[int] | None = None
    rounds: list[int] | None = None
    input: Json = None
    """In place of the source's."""
    is_rerun: bool = False
    """The branch takes over from its source, under the latest version of its definition."""
    takes_over: bool = False
    """A fork pauses its source, as a jump does."""
    trial: Trial | None = None
    """The branch makes no effect, and runs under the latest version of its definition."""

    @property
    def takes_latest(self) -> bool:
        return self.is_rerun or self.trial is not None

    @property
    def as_arguments(self) -> dict[str, object]:
        """A request's hash is stored, so an option that is not used must not change it."""
        given = dict(vars(self))
        return {key: given[key] for key in given if key not in _LATER or given[key] != _LATER[key]}


_LATER = {"input": None, "is_rerun": False, "takes_over": False, "trial": None}


class Launcher(Opener):
    """Opens one branch with these options. A recorded branch's forks are still recorded."""

    def __init__(
        self,
        runs: Runs,
        definitions: Definitions,
        dispatch: Dispatch,
        spans: Spans | None,
        options: RunOptions,
    ) -> None:
        super().__init__(runs.history.snapshots)
        self.options = options.as_arguments
        self._options = options
        self._runs = runs
        self._history = runs.history
        self._definitions = definitions
        self._dispatch = dispatch
        self._spans = spans

    def jump_target(self, source: Branch, module_name: str, step_id: str | None) -> int:
        first = super().jump_target(source, module_name, step_id)
        tokens, rounds = self._options.tokens, self._options.rounds
        if not source.is_executed or (tokens is None and rounds is None):
            return first
        after, wanted = first - 1, EventFilter(module_name=module_name)
        while events := self._history.events.page(source, wanted, after_sequence=after).items:
            for event in events:
                if is_at(Address.read(module_name, event.data), tokens, rounds):
                    return event.sequence
            after = events[-1].sequence
        raise NotFound(
            f"Module {quoted(module_name)} has not run in that arm and round. Give one index for "
            "each fan-out around it, from 0, and one round for each loop, from 1.",
            field="rounds" if tokens is None else "tokens",
        )

    def open(self, opening: Opening, held: ExitStack) -> Decision[Branch]:
        source = opening.source
        if not (source.is_executed if source else self._options.definition_id is not None):
            self._refuse_options()
            if source:
                status, inject = opening.origin.cut.progress.status, opening.inject
                resumed = self._history.threads.resumption(source, status, inject)
                opening = dataclasses.replace(opening, inject=[*inject, *resumed])
            return super().open(opening, held)
        sessions = [self._begin(opening, held)]
        if source and (opening.is_jump or self._options.is_rerun or self._options.takes_over):
            left = held.enter_context(self._runs.session(source.id))
            if left.branch.progress.status in (Status.PROCESSING, Status.AWAITING_INPUT):
                pause = Draft(
                    EventType.WORKFLOW_PAUSED, None, None, {"jumpedTo": sessions[0].branch.id}
                )
                left.record(pause, opening.now, opening.caller.trace)
                sessions.append(left)

        def afterwards() -> None:
            for session in sessions:
                session.committed()
                self._dispatch.wake(session.branch.id)

        branch, workflows = sessions[0].snapshot(), [opening.workflow] if opening.workflow else []
        used = self._definitions.known(plan_of(branch).definition_id)
        audit = audited(
            Action.DEFINITION_RUN,
            opening.caller,
            used.owner_id,
            used.originator_id,
            opening.now,
            opening.origin.workflow_id,
        )
        saved: list[Workflow | Branch | Fact] = [
            *workflows,
            *(one.branch for one in sessions),
            *audit,
        ]
        return Decision(saved, branch, branch.id, afterwards)

    def rehearse_jump(
        self,
        caller: Caller,
        workflow_id: str,
        module_name: str,
        step_id: str | None = None,
        inject: Sequence[EventInput] = (),
    ) -> list[Forecast]:
        """Go through a jump as far as its first calls, and save none of it."""
        jump = self._history.commands.checked_jump(workflow_id, module_name, step_id, inject)
        opening = self._history.commands.opening_for(caller, jump, self)
        if not (opening.source and opening.source.is_executed):
            raise not_executed("workflowId")
        with ExitStack() as held:
            return self._begin(opening, held).rehearse(opening.now)

    def rerun(
        self,
        caller: Caller,
        branch_id: str,
        inject: Sequence[EventInput] = (),
        reason: str | None = None,
        key: IdempotencyKey | None = None,
        name: str | None = None,
    ) -> Branch:
        """A new current branch from the start. The options must have `is_rerun`."""
        return self._history.commands.fork(
            caller,
            branch_id,
            at_sequence=0,
            inject=inject,
            reason=reason,
            name=name,
            make_current=True,
            key=key,
            opener=self,
        )

    def rehearse_rerun(
        self, caller: Caller, branch_id: str, inject: Sequence[EventInput] = ()
    ) -> list[Forecast]:
        """The same for a rerun."""
        return self.rehearse_fork(caller, branch_id, 0, None, inject)

    def rehearse_fork(
        self,
        caller: Caller,
        branch_id: str,
        at_sequence: int | None,
        at_event_id: str | None,
        inject: Sequence[EventInput],
    ) -> list[Forecast]:
        """The same for a fork."""
        history, now = self._history, self._history.clock()
        branch_id = parse_id(IdKind.BRANCH, branch_id, "branchId")
        source = history.repository.own_branch(caller, branch_id, "branchId")
        if not source.is_executed:
            raise not_executed("branchId")
        cut = history.commands.cut(source, at_sequence, checked_cut(at_sequence, at_event_id))
        origin = Origin(new_id(IdKind.BRANCH, now), source.origin.workflow_id, caller.user_id, cut)
        drafts = checked_drafts(inject, "inject", history.limits)
        with ExitStack() as held:
            return self._begin(Opening(caller, origin, now, None, source, drafts), held).rehearse(
                now
            )

    def _begin(self, opening: Opening, held: ExitStack) -> Session[Any]:
        branch = Branch.open(replace(opening.origin, plan=self._plan(opening)), opening.now)
        session = held.enter_context(self._runs.new_session(branch, opening.workflow))
        # With nothing to inject, the replay is left to the engine, and a fork takes constant time.
        for index, draft in enumerate(opening.inject):
            try:
                session.record(session.injected(draft), opening.now, opening.caller.trace)
            except BranchlineError as error:
                raise (error if error.retryable else error.within(f"inject[{index}]")) from None
        return session

    def _plan(self, opening: Opening) -> Plan:
        source, options = opening.source, self._options
        before = plan_of(source) if source else Plan("")
        definition_id = self._definition(opening, before)
        is_function = self._definitions.function_of(definition_id) is not None
        if source and is_function != (
            self._definitions.function_of(before.definition_id) is not None
        ):
            message = (
                "A graph cannot take over from a workflow function, nor a function from a graph."
            )
            raise RuleViolation(message, field="definitionId", rule="other-kind-of-definition")
        usual = Rerun.CHANGED if is_function else Rerun.AFFECTED
        rerun = options.rerun or (
            Rerun.CHANGED if options.is_rerun else usual if opening.is_jump else Rerun.ALL
        )
        target = None
        if source and opening.is_jump:
            [first] = self._history.lineages.at(source.origin, [opening.origin.cut.base + 1])
            target = Address.read(first.module_name or "", first.data)
        given = checked(options.input, "input", self._history.limits.max_json_depth)
        is_kin = source and source.origin.workflow_id == opening.origin.workflow_id
        parent = before.parent if is_kin and not self._runs.children.is_abandoned(before) else None
        plan = Plan(
            definition_id,
            options.paused,
            # Even ALL looks at its source, so as not to repeat an effect.
            Source(source.id, source.head) if source else None,
            target,
            opening.caller.trace.correlation_id,
            self._spans.current() if self._spans else None,
            rerun if source else Rerun.AFFECTED,
            before.input if given is None else given,
            parent,
            self._trial(before, parent),
        )
        if options.definition_id is not None or given is not None or options.takes_latest:
            self._check_input(opening, plan)
        return plan

    def _trial(self, before: Plan, parent_id: str | None) -> Trial | None:
        """A fork of a trial is an ordinary branch, unless a trial would take its result."""
        if self._options.trial is None:
            above = self._history.repository.origins_among([parent_id]) if parent_id else []
            return before.trial if any(one.trial for one in above) else None
        trial = checked_trial(self._options.trial, self._history.limits.max_json_depth)
        for name, value in trial.stand_ins.items():
            if task := self._runs.programs.task(name):
                try:
                    task.signature.result.load(value)
                except BadInput as error:
                    raise error.within(f"standIns.{name}") from None
        return trial

    def _definition(self, opening: Opening, before: Plan) -> str:
        caller, options = opening.caller, self._options
        named = before.definition_id if options.definition_id is None else options.definition_id
        carries_on = named == before.definition_id
        saved = self._definitions.usable(caller, named, "definitionId", carries_on=carries_on)
        if opening.source and not carries_on:
            self._definitions.unerased(before.definition_id)
        if (
            options.takes_latest
            and options.definition_id is None
            and saved.owner_id == caller.user_id
        ):
            name = self._definitions.function_of(saved.originator_id)
            if name and (function := self._runs.programs.function(name)):
                return self._definitions.of_function(caller.user_id, function)
            latest = self._definitions.named(caller, saved.name, None) or saved
            is_alike = self._definitions.function_of(latest.originator_id) == name
            saved = latest if is_alike else saved
        return saved.originator_id

    def _check_input(self, opening: Opening, plan: Plan) -> None:
        graph = self._definitions.graph(plan.definition_id)
        if graph.input_schema is None and graph.function is None:
            return
        given = self._runs.input_of(plan, opening.origin.workflow_id, opening.workflow)
        if graph.function:
            check_size(len(encode(given)), self._runs.programs.max_bytes, "input")
        if graph.function and (function := self._runs.programs.function(graph.function)):
            function.checked_input(given)
        elif graph.input_schema is not None:
            given = {} if given is None and graph.function else given
            if problem := graph.input_schema.problem(given):
                is_new = opening.source is None or self._options.input is not None
                raise BadInput(
                    f"The workflow's input does not fit the definition's inputSchema: {problem}",
                    field="input" if is_new else "definitionId",
                )

    def _refuse_options(self) -> None:
        options = self._options
        given = {
            "definitionId": options.definition_id is not None,
            "paused": options.paused,
            "takeOver": options.takes_over,
            "tokens": options.tokens,
            "rounds": options.rounds,
            "input": options.input is not None,
            "branchId": options.is_rerun,
        }
        for field in filter(given.get, given):
            raise not_executed(field)


def not_executed(field: str) -> RuleViolation:
    return RuleViolation(
        "This is for workflows that are started from a definition, and this one is recorded.",
        field=field,
        rule="recorded-workflow",
    )
