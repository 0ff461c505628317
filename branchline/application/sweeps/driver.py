"""Keeping every unfinished sweep moving, in any engine."""

import logging
import threading
import time
from collections import deque
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import datetime

from eventsourcing.persistence import IntegrityError, Recording

from branchline.application.access.caller import Caller
from branchline.application.execution.service import Execution
from branchline.application.sweeps.advancing import Advance
from branchline.application.sweeps.events import Permits, state_of
from branchline.application.sweeps.outcomes import Outcomes, ending_of
from branchline.application.sweeps.scoring import Scoring
from branchline.domain.definitions.graph import BUILT_IN
from branchline.domain.deletion import WasDeleted
from branchline.domain.errors import BranchlineError, Forbidden, NotFound, RuleViolation
from branchline.domain.history.branch import Branch, EventRecorded
from branchline.domain.history.events import Status, Trace
from branchline.domain.sweeps.samples import SampleKey, SampleStatus
from branchline.domain.sweeps.state import PauseCause, SweepState

logger = logging.getLogger(__name__)

_ENTRIES_A_STEP = 20_000
_SECONDS_BETWEEN_LOOKS = 0.05
_SECONDS_BETWEEN_CLOSE_LOOKS = 0.25
_SECONDS_BETWEEN_LOOKS_BACK = 1
_SECONDS_BETWEEN_PRICINGS = 0.5
_SECONDS_AFTER_FAILURE = 2
_SECONDS_OF_PATIENCE = 1


@dataclass
class _Followed:
    state: SweepState | None = None
    leads: bool = False
    """Whether this engine started or resumed it, or took its last step.

    Others wait for that one, since their code may be older. Nothing else depends on it.
    """
    due_since: float | None = None
    rests_until: float = 0
    has_warned: bool = False
    close_looks: dict[str, tuple[int, float]] = field(default_factory=dict)
    """By branch under way, its head, and when to ask if it stands still there."""
    first_waits: dict[str, datetime] = field(default_factory=dict)
    looks_back_at: float = 0
    prices_at: float = 0


class Driver:
    def __init__(self, execution: Execution, *, only_own: bool) -> None:
        self._execution = execution
        self._history = execution.history
        self._only_own = only_own
        self._permits = Permits(execution.history)
        self._outcomes, self._scoring = Outcomes(execution), Scoring(execution)
        self._position: int | None = None
        self._sweeps: dict[str, _Followed] = {}
        self._adopted: deque[str] | None = None
        self._stirred = threading.Event()
        self.moves = 0
        """How many times this engine has moved a sweep on."""

    def start(self) -> None:
        self._adopted = deque()
        self._history.journal.after_commit.append(self._hear)

    def adopt(self, branch_id: str) -> None:
        """Lead a sweep, if this process has an engine. Called from any thread."""
        if self._adopted is not None:
            self._adopted.append(branch_id)
            self._stirred.set()

    def step(self) -> bool:
        self._stirred.clear()
        has_more, is_busy = self._find_sweeps(), False
        for branch_id, followed in list(self._sweeps.items()):
            if time.monotonic() >= followed.rests_until:
                has_more |= self._try(branch_id, followed)
                is_busy |= followed.leads and bool(followed.state and followed.state.under_way)
        if is_busy and not has_more:
            self._stirred.wait(_SECONDS_BETWEEN_LOOKS)
        return has_more or is_busy

    def _hear(self, recordings: list[Recording[str]]) -> None:
        if self._sweeps:
            for fact in (one.domain_event for one in recordings):
                if isinstance(fact, EventRecorded) and fact.event.progress.status.has_ended:
                    self._stirred.set()

    def _find_sweeps(self) -> bool:
        while self._adopted:
            branch_id = self._adopted.popleft()
            self._sweeps[branch_id] = followed = _Followed(leads=True)
            self._wake_samples(branch_id, followed)
        if self._only_own:
            return False
        journal = self._history.journal
        if (before := self._position) is None:
            before = position = journal.position()
            found = self._execution.view.unfinished_sweeps()
        else:
            position, changes = journal.read_changes(before, _ENTRIES_A_STEP)
            origins = self._history.repository.origins_among(one.stream for one in changes)
            found = [one.branch_id for one in origins if one.is_sweep]
        for branch_id in found:
            self._sweeps.setdefault(branch_id, _Followed())
        self._position = position
        return position - before >= _ENTRIES_A_STEP

    def _wake_samples(self, branch_id: str, followed: _Followed) -> None:
        """An engine that runs only its own has not heard of those that another began."""
        if self._only_own and (sweep := self._history.repository.branches([branch_id])[0]):
            followed.state = state_of(self._history, sweep)
            for sample in followed.state.under_way.values():
                self._execution.dispatch.wake(sample.awaited_id)

    def _try(self, branch_id: str, followed: _Followed) -> bool:
        """One sweep's trouble holds up no other."""
        try:
            with self._history.transactions.lock(branch_id):
                return self._move(branch_id, followed)
        except (IntegrityError, WasDeleted):  # somebody wrote first
            followed.state = None
            return False
        except Exception as error:
            followed.state, followed.rests_until = None, time.monotonic() + _SECONDS_AFTER_FAILURE
            is_expected = isinstance(error, BranchlineError)
            logger.warning("sweep %s is behind: %s", branch_id, error, exc_info=not is_expected)
            return False

    def _move(self, branch_id: str, followed: _Followed) -> bool:
        [sweep] = self._history.repository.branches([branch_id])
        if sweep is None or sweep.progress.status.has_ended:
            del self._sweeps[branch_id]
            return False
        state = self._caught_up(sweep, followed)
        if state.pause_cause in (PauseCause.CANCELLING, PauseCause.MOVED) or (
            state.status is Status.PAUSED and not state.under_way
        ):
            del self._sweeps[branch_id]  # its next event brings it back
            return False
        is_foreign = not (followed.leads or self._permits.has(sweep.origin.workflow_id))
        if is_foreign:
            advance = Advance(self._execution, sweep, state, (), {}, Trace())
            advance.recording.add(PauseCause.MOVED.as_draft)
            self._commit(advance)
            return False
        if state.max_cost is not None and time.monotonic() >= followed.prices_at:
            self._cancel_runaways(sweep, state, followed)
        stopped = self._stopped(sweep, state, followed)
        is_idle = state.status is Status.PROCESSING and not state.under_way
        if not self._is_ours_to_move(followed, is_due=bool(stopped or state.next_due or is_idle)):
            return False
        handlers = self._execution.definitions.handlers() or ()
        scorers = self._scoring.declarations(state.spec.scorers)
        if missing := {*state.spec.needs}.difference(handlers) | {*state.spec.scorers} - {*scorers}:
            self._leave(sweep, followed, missing)
            return False
        with ExitStack() as held:
            advance = Advance(self._execution, sweep, state, handlers, scorers, Trace())
            advance.take_in(stopped | self._ended_since(state, followed))
            advance.start_more(held)
            self._commit(advance)
        followed.leads, followed.due_since = True, None
        return True

    def _caught_up(self, sweep: Branch, followed: _Followed) -> SweepState:
        if (state := followed.state) and state.sequence < sweep.head:
            # A pause is anybody's. Any other event is from an engine that has taken over.
            followed.leads &= sweep.progress.status is Status.PAUSED
            followed.due_since = None
        followed.state = state_of(self._history, sweep, state)
        return followed.state

    def _is_ours_to_move(self, followed: _Followed, *, is_due: bool) -> bool:
        if not is_due or followed.leads:
            followed.due_since = None
            return is_due
        followed.due_since = followed.due_since or time.monotonic()
        return time.monotonic() - followed.due_since >= _SECONDS_OF_PATIENCE

    def _leave(self, sweep: Branch, followed: _Followed, missing: set[str]) -> None:
        followed.rests_until = time.monotonic() + _SECONDS_OF_PATIENCE
        if not followed.has_warned:
            names = sorted(name.removeprefix(BUILT_IN) for name in missing)[:20]
            fields = {"workflow": sweep.origin.workflow_id, "handlers": names}
            logger.warning("a sweep waits for code that is not loaded", extra={"fields": fields})
        followed.has_warned = True

    def _cancel_runaways(self, sweep: Branch, state: SweepState, followed: _Followed) -> None:
        """A sample counts once it has stopped, and an agent in a loop would not stop."""
        began, execution, owner_id = time.monotonic(), self._execution, sweep.origin.owner_id
        ids = [one.awaited_id for one in state.under_way.values()]
        for branch in filter(None, self._history.repository.branches(ids)):
            with suppress(RuleViolation, NotFound, Forbidden):  # it has ended, or is gone
                if not ending_of(branch) and state.is_runaway(execution.costs.of(branch).spent):
                    execution.controls.cancel(Caller(owner_id), branch.id)
        now = time.monotonic()  # with many under way, this takes a tenth of the time at most
        followed.prices_at = now + max(_SECONDS_BETWEEN_PRICINGS, (now - began) * 10)

    def _ended_since(self, state: SweepState, followed: _Followed) -> dict[SampleKey, SampleStatus]:
        """The samples that were set aside, and that somebody has since brought to an end."""
        if state.next_sample and time.monotonic() < followed.looks_back_at:
            return {}
        followed.looks_back_at = time.monotonic() + _SECONDS_BETWEEN_LOOKS_BACK
        found = self._history.repository.branches([*state.set_aside.values()])
        pairs = zip(state.set_aside, found, strict=True)
        return {key: status for key, branch in pairs if branch and (status := ending_of(branch))}

    def _stopped(
        self, sweep: Branch, state: SweepState, followed: _Followed
    ) -> dict[SampleKey, SampleStatus]:
        stopped: dict[SampleKey, SampleStatus] = {}
        ids = [one.awaited_id for one in state.under_way.values()]
        looks, followed.close_looks, now = followed.close_looks, {}, time.monotonic()
        for key, branch in zip(
            state.under_way, self._history.repository.branches(ids), strict=True
        ):
            # An imported sweep may name anybody's.
            is_own = branch is not None and branch.origin.owner_id == sweep.origin.owner_id
            status = ending_of(branch) if branch and is_own else SampleStatus.DELETED
            if branch and status is None:
                head, due = looks.get(branch.id, (-1, 0))
                if head != branch.head:
                    due = now + _SECONDS_BETWEEN_LOOKS
                elif now >= due and branch.is_executed:
                    with suppress(WasDeleted):  # its definition, for which the engine fails it
                        status = self._outcomes.set_aside(branch, followed.first_waits)
                    due = now if status else now + _SECONDS_BETWEEN_CLOSE_LOOKS
                followed.close_looks[branch.id] = branch.head, due
            if status:
                stopped[key] = status
        return stopped

    def _commit(self, advance: Advance) -> None:
        decision = advance.decision()
        self._history.journal.save(*decision.aggregates)
        self.moves += 1
        if decision.afterwards:
            decision.afterwards()
