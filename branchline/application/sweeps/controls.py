"""Pausing, resuming and cancelling a sweep."""

import math
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from msgspec.structs import replace

from branchline.application.access.caller import Caller, Scope
from branchline.application.execution.controls import unended_status
from branchline.application.execution.service import Execution
from branchline.application.history.appending import Appending
from branchline.application.storage.tombstones import despite_deletions
from branchline.application.storage.transactions import Command, Decision, IdempotencyKey
from branchline.application.sweeps.advancing import Advance
from branchline.application.sweeps.driver import Driver
from branchline.application.sweeps.events import Permits, Recording, state_of
from branchline.application.sweeps.outcomes import ending_of
from branchline.domain.calls.costs import Charge
from branchline.domain.errors import Forbidden, NotFound, RuleViolation
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Draft, EventType, Status
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.sweeps.checks import checked_max_cost
from branchline.domain.sweeps.samples import SampleKey, SampleStatus
from branchline.domain.sweeps.state import PauseCause, SweepState, resumed


class SweepControls:
    """Each takes the sweep's one branch. Asking for the state that it is in changes nothing."""

    def __init__(self, execution: Execution, driver: Driver) -> None:
        self._execution = execution
        self._history = execution.history
        self._driver = driver
        self._permits = Permits(execution.history)

    def pause(self, caller: Caller, branch_id: str, key: IdempotencyKey | None = None) -> Branch:
        def decide(sweep: Branch) -> Decision[Branch]:
            if unended_status(sweep) is Status.PAUSED:
                return _unchanged(sweep)
            return self._pausing(caller, PauseCause.ASKED, sweep)

        return self._run(caller, branch_id, ("pause",), key, decide)

    def resume(
        self,
        caller: Caller,
        branch_id: str,
        key: IdempotencyKey | None = None,
        max_cost: float | None = None,
    ) -> Branch:
        """A `max_cost` is the new limit for the whole sweep. Infinity is none."""
        given = checked_max_cost(max_cost)

        def decide(sweep: Branch) -> Decision[Branch]:
            status, state = unended_status(sweep), state_of(self._history, sweep)
            if state.pause_cause is PauseCause.CANCELLING:
                raise _refused(PauseCause.CANCELLING, "")
            limit = state.max_cost if max_cost is None else given
            recording = Recording(self._history, sweep, state, caller.trace)
            if status is Status.PAUSED or limit != state.max_cost:
                self._price_again(recording)
                recording.add(resumed(limit))
            if status is Status.PAUSED and state.next_sample and (cause := state.limit_reached):
                raise _refused(cause, f" It has spent at least ${state.spent.at_least:g}.")
            self._permits.give(sweep.origin.workflow_id)
            return Decision([sweep], sweep, sweep.id, recording.committed)

        arguments = ("resume", "no limit" if max_cost == math.inf else max_cost)
        sweep = self._run(caller, branch_id, arguments, key, decide)
        if self._permits.has(sweep.origin.workflow_id):  # or else its key was used in another store
            self._driver.adopt(sweep.id)
        return sweep

    def cancel(self, caller: Caller, branch_id: str, key: IdempotencyKey | None = None) -> Branch:
        """It is paused first, so that nothing starts while what is under way is being stopped."""

        def halt(sweep: Branch) -> Decision[Branch]:
            if sweep.progress.status.has_ended:
                return _unchanged(sweep)
            return self._pausing(caller, PauseCause.CANCELLING, sweep)

        def end(sweep: Branch) -> Decision[Branch]:
            if sweep.progress.status is Status.CANCELLED:
                return _unchanged(sweep)
            unended_status(sweep)
            state = state_of(self._history, sweep)
            advance = Advance(self._execution, sweep, state, (), {}, caller.trace)
            advance.take_in(self._endings(state), scoring=False)
            advance.recording.add(Draft(EventType.WORKFLOW_CANCELLED, None, None, {}))
            return advance.decision()

        sweep = self._run(caller, branch_id, ("halt",), None, halt)
        if not sweep.progress.status.has_ended:
            for unfinished in _unfinished(state_of(self._history, sweep)):
                with suppress(RuleViolation, NotFound, Forbidden):  # it has ended, or is gone
                    self._cancel_sample(caller, unfinished)
        return despite_deletions(partial(self._run, caller, branch_id, ("cancel",), key, end))

    def _cancel_sample(self, caller: Caller, branch_id: str) -> None:
        if self._history.repository.own_branch(caller, branch_id, "branchId").is_executed:
            self._execution.controls.cancel(caller, branch_id)

    def _endings(self, state: SweepState) -> dict[SampleKey, SampleStatus]:
        found = self._history.repository.branches([s.awaited_id for s in state.under_way.values()])
        return {
            key: (branch and ending_of(branch)) or SampleStatus.CANCELLED
            for key, branch in zip(state.under_way, found, strict=True)
        }

    def _pausing(self, caller: Caller, cause: PauseCause, sweep: Branch) -> Decision[Branch]:
        added = Appending(self._history.snapshots, sweep)
        added.add(cause.as_draft, self._history.clock(), caller.trace)
        return Decision([sweep], sweep, sweep.id, added.committed)

    def _price_again(self, recording: Recording) -> None:
        """Prices may have been given since. Of a deleted branch, nothing more can be learned."""
        state = recording.state
        owner_id = recording.owner_id

        def priced(branch_id: str | None, before: Charge) -> Charge:
            if not (before.unpriced and branch_id):
                return before
            [branch] = self._history.repository.branches(IdKind.BRANCH.among([branch_id])) or [None]
            if branch is None or branch.origin.owner_id != owner_id:
                return replace(before, unpriced=0)
            return self._execution.costs.of(branch).spent

        for one in [one for one in state.samples.values() if state.paid_for(one).unpriced]:
            spent = priced(one.branch_id, one.spent)
            now = replace(one, spent=spent, scoring_spent=priced(one.scoring_id, one.scoring_spent))
            if now != one:
                recording.add(now.as_draft)

    def _run(
        self,
        caller: Caller,
        branch_id: str,
        arguments: object,
        key: IdempotencyKey | None,
        act: Callable[[Branch], Decision[Branch]],
    ) -> Branch:
        caller.require(Scope.WRITE)
        repository = self._history.repository
        branch_id = parse_id(IdKind.BRANCH, branch_id, "branchId")

        def decide(held: ExitStack) -> Decision[Branch]:
            sweep = repository.own_branch(caller, branch_id, "branchId")
            if not sweep.origin.is_sweep:
                message = "Only a sweep has a spending limit, and this is another workflow."
                raise RuleViolation(message, field="branchId", rule="not-a-sweep")
            return act(sweep)

        def recall(_: object) -> Branch:
            return repository.known_branches([branch_id])[0]

        return self._history.transactions.run(
            Command(caller.user_id, key, (arguments, branch_id), branch_id, decide, recall)
        )


def _unfinished(state: SweepState) -> list[str]:
    """The branches under way, and the runs of inputs that were waiting for their turn."""
    waiting = state.spec.rows[state.rows_begun :] if state.spec.is_of_inputs else ()
    ids = [one.awaited_id for one in state.under_way.values()] + [r.branch_id for r in waiting]
    return IdKind.BRANCH.among(ids)


def _unchanged(sweep: Branch) -> Decision[Branch]:
    return Decision([], sweep, sweep.id)


def _refused(cause: PauseCause, more: str) -> RuleViolation:
    rule = cause.lower().replace("_", "-")
    message = f"This sweep cannot carry on. {cause.explanation}{more}"
    return RuleViolation(message, field="branchId", rule=rule)
