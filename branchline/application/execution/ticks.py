"""The shell around `decide`: one tick takes in what calls reported, and is one commit."""

from collections.abc import Collection, Sequence
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from typing import Any

from eventsourcing.persistence import IntegrityError
from msgspec import Struct

from branchline.application.execution.attempts import Call, Report
from branchline.application.execution.dispatch import Dispatch
from branchline.application.execution.runs import Runs
from branchline.application.execution.sessions import Session, plan_of
from branchline.application.history.appending import Appending
from branchline.application.storage.transactions import Decision
from branchline.domain.execution.ready_queue import MostCalls
from branchline.domain.execution.run_endings import definition_erased, engine_fault
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import EventType, Status, Trace
from branchline.domain.ids import sequence_of

_EVENTS_A_TICK = 1000


class TickRequest(Struct, frozen=True):
    """What a tick is asked to do."""

    branch_id: str
    reports: Sequence[Report]
    under_way: Collection[str] | None
    """The requests that the caller has in hand. Give them whenever the branch may have changed
    since the caller's last tick, and the two are brought into line."""
    most_calls: MostCalls
    """With this many open in a queue, its other modules stay ready and are not started."""
    decide: bool


class Tick(Struct, frozen=True):
    start: list[Call]
    stop: list[str]
    """The requests whose results are no longer wanted."""
    hold: list[str]
    """The requests that a pause has overtaken: those that have not begun wait for the resume."""
    due: datetime | None
    """When to take another tick, even if nothing has happened."""
    found_at: int
    """The branch's head before the tick."""
    left_at: int
    cancel: Sequence[str] = ()
    """The child workflows that nothing waits for any more."""
    is_computing: bool = False
    """Whether to stay with the branch though it has no call, since it is in the middle of a replay.

    Let go, a run too large for the cache would begin again, and never get further.
    """


def may_have_work(branch: Branch) -> bool:
    """A branch that began paused, and has no event yet, need not be replayed to find out."""
    status = branch.progress.status
    return not (status.has_ended or (status is Status.PAUSED and branch.version == 1))


class Ticks:
    def __init__(self, runs: Runs, dispatch: Dispatch) -> None:
        self._dispatch = dispatch
        self._runs = runs
        self._history = runs.history

    def ticks(
        self, requests: Sequence[TickRequest], wait: bool = False
    ) -> list[Tick | Exception | None]:
        """Take a tick on each of several branches, in one commit. Each fails on its own.

        None means that another process wrote first. Nothing was recorded then: take it again.
        Without `wait`, a branch that another thread has gives InUse.
        """
        outcomes: list[Tick | Exception | None] = []
        unsaved: dict[int, Session[Any]] = {}
        with ExitStack() as held:
            for asked in requests:
                try:
                    opening = self._runs.session(
                        asked.branch_id, refresh=asked.under_way is not None, wait=wait
                    )
                    session = held.enter_context(opening)
                    outcomes.append(self._tick(session, asked))
                except Exception as error:
                    outcomes.append(error)
                else:
                    if session.events:
                        unsaved[len(outcomes) - 1] = session
                    else:
                        self._wake_others(session)
            saved = self._history.journal.save_each([one.aggregates for one in unsaved.values()])
            for (index, session), failure in zip(unsaved.items(), saved, strict=True):
                if failure is None:
                    session.committed()
                    self._wake_others(session)
                else:
                    outcomes[index] = None if isinstance(failure, IntegrityError) else failure
        return outcomes

    def _tick(self, session: Session[Any], asked: TickRequest) -> Tick:
        found_at, under_way = session.branch.head, asked.under_way
        if not (asked.reports or under_way or may_have_work(session.branch)):
            return Tick([], [], [], None, found_at, found_at)
        now, calls, events = self._history.clock(), session.calls, session.events
        overtaken = set() if under_way is None else _overtaken(session)
        for report in asked.reports:
            session.take(report, now)
        if under_way is not None and asked.decide and not session.run.ending:
            self._look_outside(session, now)
        waits = not asked.decide or session.carry_on(
            now, lambda: len(events) >= _EVENTS_A_TICK, asked.most_calls
        )

        hold = []
        if under_way is None:
            start = [request for request in session.started if request in calls]
            aborts = (event for event in events if event.type is EventType.MODULE_ABORTED)
            stop = [event.data["requestId"] for event in aborts if "requestId" in event.data]
        else:
            start = [r for r in calls if r not in under_way and r not in overtaken]
            hold = [request for request in under_way if request in overtaken and request in calls]
            stop = [request for request in under_way if request not in calls]
        started = [call for request in start if (call := session.call(request))]
        due = session.next_due() if waits else now
        head, is_computing = session.branch.head, session.is_computing or not waits
        return Tick(started, stop, hold, due, found_at, head, session.to_cancel, is_computing)

    def _look_outside(self, session: Session[Any], now: datetime) -> None:
        if self._runs.children.is_abandoned(plan_of(session.branch)):
            for draft in session.cancellation():
                session.record(draft, now)
        else:
            session.look_outside(now)

    def _wake_others(self, session: Session[Any]) -> None:
        for branch_id in session.to_wake:
            self._dispatch.wake(branch_id)

    def missing_handlers(self, branch_id: str, loaded: Collection[str]) -> set[str]:
        """A process that lacks any of a branch's handlers leaves it for one that has them."""
        [origin] = self._history.repository.origins([branch_id])
        graph = self._runs.definitions.graph(origin.plan.definition_id) if origin.plan else None
        return {name for name in graph.handlers if name not in loaded} if graph else set()

    def give_up(self, branch_id: str) -> None:
        """Fail a branch that the engine cannot advance, so that nobody waits on it for ever."""
        with self._runs.session(branch_id) as session:
            if not session.branch.progress.status.has_ended:
                now = self._history.clock()
                session.record(engine_fault(session.branch.origin.workflow_id, now), now)
                self._history.journal.save(session.branch)
                session.committed()
                self._wake_others(session)

    def fail_without(self, branch_id: str, definition_id: str) -> None:
        """The same where a definition has been erased, so that no run can be replayed."""
        history = self._history

        def decide(held: ExitStack) -> Decision[None]:
            [branch], now = history.repository.branches([branch_id]), history.clock()
            if branch is None or branch.progress.status.has_ended:
                return Decision([], None, None)
            ending = definition_erased(branch.origin.workflow_id, definition_id, now)
            Appending(history.snapshots, branch).add(ending, now, Trace())
            parent = plan_of(branch).parent
            return Decision([branch], None, None, partial(self._dispatch.wake, parent or branch_id))

        history.transactions.run_once(decide)


def _overtaken(session: Session[Any]) -> set[str]:
    """A paused branch's open calls, but for those that `step` has started since the pause."""
    if not (session.run.paused and session.calls):
        return set()
    paused_at = session.paused_at()
    return {request for request in session.calls if sequence_of(request) < paused_at}
