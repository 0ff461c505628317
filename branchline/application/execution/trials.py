"""Trials: branches that try something on a run, and leave the run and the world as they were."""

from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime
from enum import Enum, auto
from typing import NamedTuple

from branchline.application.access.caller import Caller, Scope
from branchline.application.execution.dispatch import Dispatch
from branchline.application.execution.launching import Launcher, RunOptions
from branchline.application.execution.runs import Runs
from branchline.application.history.appending import EventInput, checked_drafts
from branchline.application.history.opening import Opening
from branchline.application.monitoring.tracing import Spans
from branchline.application.process.clock import new_id
from branchline.application.storage.transactions import Decision
from branchline.domain.definitions.graph import Kind as ModuleKind
from branchline.domain.errors import RuleViolation
from branchline.domain.execution.effects import is_hold
from branchline.domain.execution.nodes import Phase as NodePhase
from branchline.domain.execution.run import Run
from branchline.domain.functions.invocations import Kind, Phase
from branchline.domain.functions.run import FunctionRun
from branchline.domain.history.branch import Branch, Origin
from branchline.domain.history.execution_plan import Rerun, Trial
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import Json


class Hold(Enum):
    """What a branch has stopped at."""

    EFFECT = auto()
    PERSON = auto()
    """A question of its own, or a wait for a message."""


class Standstill(NamedTuple):
    hold: Hold
    timeouts: dict[str, datetime]
    """By branch, when it will give up waiting and go on by itself."""


class Trials:
    def __init__(self, runs: Runs, dispatch: Dispatch, spans: Spans | None) -> None:
        self._runs = runs
        self._history = runs.history
        self._dispatch = dispatch
        self._spans = spans

    def open(
        self,
        caller: Caller,
        source_id: str,
        trial: Trial,
        held: ExitStack,
        *,
        at_sequence: int = 0,
        definition_id: str | None = None,
        input: Json = None,
        inject: Sequence[EventInput] = (),
        reason: str | None = None,
        metadata: Json = None,
    ) -> Decision[Branch]:
        """A trial that keeps the source's first events, and reuses what it can of the others.

        Nothing is saved. It runs under the latest version of the definition unless one is given,
        and `input` takes the place of the source's.
        """
        caller.require(Scope.WRITE)
        history, now = self._history, self._history.clock()
        source_id = parse_id(IdKind.BRANCH, source_id, "branchId")
        source, claim = history.repository.claimed_branch(caller, source_id, now)
        self.check_source(source)
        origin = Origin(
            new_id(IdKind.BRANCH, now),
            source.origin.workflow_id,
            caller.user_id,
            history.commands.cut(source, at_sequence, None),
            reason,
            metadata,
        )
        drafts = checked_drafts(inject, "inject", history.limits)
        options = RunOptions(definition_id, Rerun.CHANGED, input=input, trial=trial)
        launcher = Launcher(
            self._runs, self._runs.definitions, self._dispatch, self._spans, options
        )
        opened = launcher.open(Opening(caller, origin, now, None, source, drafts), held)
        return Decision(
            [*opened.aggregates, claim], opened.result, opened.reference, opened.afterwards
        )

    def check_source(self, source: Branch, field: str = "branchId") -> None:
        workflow_id = source.origin.workflow_id
        if not source.is_executed:
            is_thread = self._history.threads.is_thread(source)
            what = "a LangGraph thread" if is_thread else "a recorded run or an imported log"
            raise RuleViolation(
                f"Workflow {workflow_id} is {what}, which Branchline cannot run again. "
                "To replay a script's model calls, use `branchline record --from RUN --offline`.",
                field=field,
                rule="recorded-workflow",
            )
        [details] = self._history.repository.details([workflow_id])
        if details.purpose is not None:
            raise RuleViolation(
                f"Workflow {workflow_id} is Branchline's own work ({details.purpose}), "
                "which cannot be tried again without its effects.",
                field=field,
                rule="background-workflow",
            )

    def standstill(self, branch: Branch) -> Standstill | None:
        """None unless it has no work but to wait for people, here or in a child at any depth.

        Its status does not tell: a parent is PROCESSING while its child asks, and a new branch is
        AWAITING_INPUT until it has reused the answer to a question that it inherited.
        """
        if branch.progress.status.has_ended:
            return None
        with self._runs.past(branch, branch.head) as run:
            run.arrive()
            waits = _graph_waits(run) if isinstance(run, Run) else _function_waits(run)
            timers = run.scheduler.timers if isinstance(run, Run) else run.timers
            timeouts = {branch.id: timers.peekitem(0)[0][0]} if timers and not run.paused else {}
        holds = set[Hold]()
        for wait in waits:
            found = self._of_child(wait) if isinstance(wait, str) else Standstill(wait, {})
            if found is None:
                return None
            holds.add(found.hold)
            timeouts |= found.timeouts
        if not holds:
            return None
        return Standstill(Hold.EFFECT if Hold.EFFECT in holds else Hold.PERSON, timeouts)

    def _of_child(self, child_id: str) -> Standstill | None:
        repository = self._history.repository
        [child] = repository.workflows([child_id])
        branch = repository.branches([child.current_branch_id])[0] if child else None
        return self.standstill(branch) if branch else None


def _function_waits(run: FunctionRun) -> list[str | Hold]:
    """Each child's id, and what else it waits for. Empty if it has other work."""
    waits: list[str | Hold] = []
    for one in run.open:
        if one.kind is Kind.CHILD:
            waits.append(one.start.get("childId", ""))
        elif (one.phase is Phase.ASKING and run.is_own(one.started_at)) or (
            one.kind is Kind.RECEIVE and not run.mail.get(one.address.module_name)
        ):
            waits.append(Hold.EFFECT if is_hold(one.start) else Hold.PERSON)
        elif one.kind is not Kind.TIMER:
            return []
    return waits


def _graph_waits(run: Run) -> list[str | Hold]:
    waits: list[str | Hold] = []
    if run.scheduler.ready.first() is not None:
        return []
    for node in run.scheduler.root.walk():
        kind, is_waiting = node.module.kind, node.phase is NodePhase.WAITING
        if is_waiting and kind is ModuleKind.CHILD:
            waits.append(node.awaited or "")
        elif node.phase is NodePhase.ASKING or (
            is_waiting and kind is ModuleKind.RECEIVE and node.awaited not in run.mail
        ):
            waits.append(Hold.EFFECT if is_hold(node.confirmation) else Hold.PERSON)
        elif is_waiting or node.phase in (NodePhase.CALLING, NodePhase.BACKING_OFF):
            return []
    return waits
