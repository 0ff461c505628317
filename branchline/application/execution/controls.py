"""Steering a running branch: answering, retrying, pausing, stepping and cancelling."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from datetime import datetime
from typing import Any, Protocol

from branchline.application.access.caller import Caller, Scope
from branchline.application.execution.dispatch import Dispatch
from branchline.application.execution.launching import not_executed
from branchline.application.execution.runs import Runs
from branchline.application.execution.sessions import Session, plan_of
from branchline.application.execution.thread_controls import ThreadControl, response, steered
from branchline.application.history.threads import RESUMED
from branchline.application.storage.transactions import Command, Decision, IdempotencyKey
from branchline.domain.errors import BadInput, BranchlineError, Conflict, NotFound, RuleViolation
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Draft, EventType, Status
from branchline.domain.ids import IdKind, parse_id, sequence_of
from branchline.domain.json_values import Json, checked, checked_text

_SECONDS_FOR_A_STEP = 2
_SECONDS_BETWEEN_LOOKS = 0.005


class SweepSteering(Protocol):
    def pause(self, caller: Caller, branch_id: str, key: IdempotencyKey | None) -> Branch: ...
    def resume(self, caller: Caller, branch_id: str, key: IdempotencyKey | None) -> Branch: ...
    def cancel(self, caller: Caller, branch_id: str, key: IdempotencyKey | None) -> Branch: ...


class Controls:
    """Asking for the state that a branch is already in changes nothing and is no error."""

    sweeps: SweepSteering
    """Set by that subject."""

    def __init__(self, runs: Runs, dispatch: Dispatch) -> None:
        self._runs = runs
        self._history = runs.history
        self._dispatch = dispatch

    def respond(
        self,
        caller: Caller,
        branch_id: str,
        interaction_id: str,
        value: Json,
        key: IdempotencyKey | None = None,
    ) -> Branch:
        interaction_id = parse_id(IdKind.EVENT, interaction_id, "interactionId")
        value = checked(value, "value", self._history.limits.max_json_depth)

        def act(session: Session[Any], now: datetime) -> None:
            if not session.respond(interaction_id, value, now, caller.trace):
                raise self._not_open(session.branch, interaction_id)

        def on_thread(branch: Branch) -> Draft:
            if branch.progress.status is Status.CANCELLED:
                raise _has_ended(branch)
            for question in self._history.queries.position(branch).pending:
                if question.id == interaction_id:
                    return response(question, value)
            raise self._not_open(branch, interaction_id)

        arguments = ("respond", interaction_id, value)
        return self._steer(caller, branch_id, arguments, key, act, on_thread)

    def send(
        self,
        caller: Caller,
        branch_id: str,
        name: str,
        value: Json,
        key: IdempotencyKey | None = None,
    ) -> Branch:
        """A message waits until the run asks for one of its name."""
        if not (name := checked_text(name, "name") or ""):
            raise BadInput("A message needs a name.", field="name")
        value = checked(value, "value", self._history.limits.max_json_depth)

        def act(session: Session[Any], now: datetime) -> None:
            unended_status(session.branch)
            session.check_message(name, value)
            message = Draft(EventType.MESSAGE_RECEIVED, None, None, {"name": name, "value": value})
            session.record(message, now, caller.trace)

        return self._steer(caller, branch_id, ("send", name, value), key, act)

    def retry(
        self, caller: Caller, branch_id: str, module_name: str, key: IdempotencyKey | None = None
    ) -> Branch:
        module_name = checked_text(module_name, "moduleName") or ""

        def act(session: Session[Any], now: datetime) -> None:
            if session.branch.progress.status is Status.CANCELLED:
                raise _has_ended(session.branch)
            session.record(session.retry(module_name), now, caller.trace)

        return self._steer(caller, branch_id, ("retry", module_name), key, act)

    def retry_failed(
        self, caller: Caller, branch_id: str, key: IdempotencyKey | None = None
    ) -> Branch:
        """Retry every module that has failed."""

        def act(session: Session[Any], now: datetime) -> None:
            failed = session.failed_modules()
            if session.branch.progress.status is not Status.ERROR or not failed:
                message = "Only an operation that stopped at a failed module can be retried."
                raise RuleViolation(message, field="id", rule="nothing-to-retry")
            for name in failed:
                session.record(session.retry(name), now, caller.trace)

        return self._steer(caller, branch_id, ("retry",), key, act)

    def pause(self, caller: Caller, branch_id: str, key: IdempotencyKey | None = None) -> Branch:
        if self._is_sweep(branch_id):
            return self.sweeps.pause(caller, branch_id, key)

        def act(session: Session[Any], now: datetime) -> None:
            if unended_status(session.branch) is not Status.PAUSED:
                session.record(Draft(EventType.WORKFLOW_PAUSED, None, None, {}), now, caller.trace)

        return self._steer(caller, branch_id, ("pause",), key, act)

    def resume(self, caller: Caller, branch_id: str, key: IdempotencyKey | None = None) -> Branch:
        if self._is_sweep(branch_id):
            return self.sweeps.resume(caller, branch_id, key)

        def act(session: Session[Any], now: datetime) -> None:
            if unended_status(session.branch) is Status.PAUSED:
                session.record(Draft(EventType.WORKFLOW_RESUMED, None, None, {}), now, caller.trace)

        def on_thread(branch: Branch) -> Draft | None:
            return RESUMED if unended_status(branch) is Status.PAUSED else None

        return self._steer(caller, branch_id, ("resume",), key, act, on_thread)

    def step(self, caller: Caller, branch_id: str, key: IdempotencyKey | None = None) -> Branch:
        """On a paused branch, start the next module, or end the run if none is left."""

        def act(session: Session[Any], now: datetime) -> None:
            if unended_status(session.branch) is not Status.PAUSED:
                message = "Only a paused branch can be stepped. Pause it first."
                raise RuleViolation(message, field="branchId", rule="step-needs-pause")
            session.step(now, caller.trace)
            if not session.events:
                message = "No module is ready: the branch waits for a call or for an answer."
                raise RuleViolation(message, field="branchId", rule="nothing-to-step")

        branch = self._steer(caller, branch_id, ("step",), key, act)
        is_function = self._runs.definitions.function_of(plan_of(branch).definition_id)
        return self._once_moved(branch) if is_function else branch

    def cancel(self, caller: Caller, branch_id: str, key: IdempotencyKey | None = None) -> Branch:
        if self._is_sweep(branch_id):
            return self.sweeps.cancel(caller, branch_id, key)

        def act(session: Session[Any], now: datetime) -> None:
            if session.branch.progress.status is not Status.CANCELLED:
                unended_status(session.branch)
                for draft in session.cancellation():
                    session.record(draft, now, caller.trace)

        def on_thread(branch: Branch) -> Draft | None:
            if branch.progress.status is Status.CANCELLED:
                return None
            unended_status(branch)
            return Draft(EventType.WORKFLOW_CANCELLED, None, None, {})

        return self._steer(caller, branch_id, ("cancel",), key, act, on_thread)

    def cancel_children(self, workflow_ids: Sequence[str]) -> None:
        for child in filter(None, self._history.repository.workflows(workflow_ids)):
            with suppress(RuleViolation, NotFound):  # it has ended, or has been deleted
                self.cancel(Caller(child.owner_id), child.current_branch_id)

    def _is_sweep(self, branch_id: str) -> bool:
        branch_id = parse_id(IdKind.BRANCH, branch_id, "branchId")
        return any(one.is_sweep for one in self._history.repository.origins_among([branch_id]))

    def _once_moved(self, branch: Branch) -> Branch:
        """A function's step is made by an engine, and as a rule at once."""
        found, deadline = branch, time.monotonic() + _SECONDS_FOR_A_STEP
        while found.head == branch.head and time.monotonic() < deadline:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            [found] = self._history.repository.known_branches([branch.id])
        return found

    def _steer(
        self,
        caller: Caller,
        branch_id: str,
        arguments: object,
        key: IdempotencyKey | None,
        act: Callable[[Session[Any], datetime], None],
        on_thread: ThreadControl | None = None,
    ) -> Branch:
        caller.require(Scope.WRITE)
        branch_id, repository = (
            parse_id(IdKind.BRANCH, branch_id, "branchId"),
            self._history.repository,
        )

        unwanted: list[str] = []

        def decide(held: ExitStack) -> Decision[Branch]:
            stored = repository.own_branch(caller, branch_id, "branchId")
            if on_thread and self._history.threads.is_thread(stored):
                return steered(self._history, caller, stored, on_thread)
            if not stored.is_executed:
                raise not_executed("branchId")
            if stored.progress.status.has_ended:  # a retry must not revive what has been erased
                self._runs.definitions.unerased(plan_of(stored).definition_id)
            session = held.enter_context(self._runs.session(branch_id))
            act(session, self._history.clock())

            def afterwards() -> None:
                session.committed()
                for woken in (branch_id, *session.to_wake):
                    self._dispatch.wake(woken)
                unwanted.extend(session.to_cancel)

            return Decision(session.aggregates, session.snapshot(), branch_id, afterwards)

        def recall(_: Json) -> Branch:
            return repository.known_branches([branch_id])[0]

        branch = self._history.transactions.run(
            Command(caller.user_id, key, (arguments, branch_id), None, decide, recall)
        )
        self.cancel_children(unwanted)
        return branch

    def _not_open(self, branch: Branch, interaction_id: str) -> BranchlineError:
        sequence = sequence_of(interaction_id)
        if 0 < sequence <= branch.head:
            [event] = self._history.lineages.at(branch.origin, [sequence])
            if event.id == interaction_id and event.type is EventType.INTERACTION_REQUESTED:
                message = "This question is closed: it was answered, timed out or was withdrawn."
                return Conflict(message, field="interactionId")
        return NotFound(f"Branch {branch.id} has no such question.", field="interactionId")


def unended_status(branch: Branch) -> Status:
    if branch.progress.status.has_ended:
        raise _has_ended(branch)
    return branch.progress.status


def _has_ended(branch: Branch) -> RuleViolation:
    return RuleViolation(
        f"Branch {branch.id} has ended as {branch.progress.status}. Jump or fork to go on from it.",
        field="branchId",
        rule="branch-has-ended",
    )
