"""A workflow function in execution: its body, joined to the replay that decides for it."""

import weakref
from collections import deque
from collections.abc import Callable
from datetime import datetime
from functools import partial

from branchline.application.execution.dispatch import Dispatch
from branchline.application.execution.handler_errors import failure_from, recorded_failure
from branchline.application.execution.handlers import App, workflows_of
from branchline.application.functions.async_bodies import AsyncBody, BodyLoop
from branchline.application.functions.bodies import Body
from branchline.application.functions.declarations import Task, WorkflowFunction, declaration_of
from branchline.application.functions.exceptions import EXCEPTION, stored_exception
from branchline.application.functions.sync_bodies import SyncBody
from branchline.application.functions.waiters import (
    Finished,
    Message,
    Outcome,
    Took,
    Waiter,
    Withdrawn,
    failures_behind,
)
from branchline.domain.definitions.graph import function_handler
from branchline.domain.errors import BadInput
from branchline.domain.execution.evaluation import Failure
from branchline.domain.functions.invocations import Phase, Request
from branchline.domain.functions.replay import Replay
from branchline.domain.functions.run import FunctionRun
from branchline.domain.functions.sources import Sources
from branchline.domain.functions.starts import Pending
from branchline.domain.history.execution_plan import Plan
from branchline.domain.json_values import encode

_MOST_LOSSES = 3
_HINTS = {
    "coroutine": "An async task must be awaited, so its workflow must be `async def` too.",
    "'dict' object has no attribute": "A task's result is plain JSON unless it has a return type.",
}


class Program:
    def __init__(self, body: Body, replay: Replay, sources: Sources, losses: int) -> None:
        self.body = body
        self.replay = replay
        self.sources = sources
        self.losses = losses
        """How often other code on the loop has cancelled the function."""
        self.waiters: dict[Request, Waiter] = {}
        self._restarts = replay.run.restarts
        self._unread: deque[Message] = deque()
        self._is_spent = False
        weakref.finalize(self, body.close).atexit = False  # the cache drops it without a word

    @property
    def is_spent(self) -> bool:
        """Whether only a replay from the start can carry the run on."""
        return self._is_spent or self.replay.is_astray or self._restarts != self.replay.run.restarts

    def close(self) -> None:
        self.body.close()

    def listen(self, now: datetime, seconds: float) -> bool:
        """Tell the replay what the function has said. False if the function is ahead, or busy."""
        messages = self.body.collect(seconds)
        self._unread += messages or ()
        while self._unread and not self._is_spent:
            if not self._take(self._unread[0], now):
                return False
            self._unread.popleft()
        return messages is not None or self._is_spent

    def hand(self, pending: Pending) -> None:
        one = pending.invocation
        error = one.end["error"] if one.phase is Phase.FAILED else None
        outcome = Outcome(one.end.get("output"), error, one.address)
        self.replay.hand(pending)
        self._is_spent = not self.body.hand(self.waiters.pop(pending.request), outcome)

    def _take(self, message: Message, now: datetime) -> bool:
        if isinstance(message, Waiter):
            self.waiters[message.request] = message
            self.replay.request(message.request, now)
        elif isinstance(message, Took):
            return self._confirm(message)
        elif isinstance(message, Withdrawn):
            self.waiters.pop(message.waiter.request, None)
            self.replay.withdraw(message.waiter.request)
        else:
            self._finish(message)
        return True

    def _confirm(self, took: Took) -> bool:
        """The log must come to say what the function has already acted on."""
        self.replay.catch_up()
        if (pending := self.replay.pending.get(took.waiter.request)) is None:
            self._is_spent = True  # another process's result was on its way at the same moment
            return True
        one = pending.invocation
        if one.phase is Phase.CALLING:
            return False
        output = one.end.get("output")
        is_same = output is took.output or encode(output) == encode(took.output)
        self._is_spent = not (one.phase is Phase.COMPLETED and is_same)
        del self.waiters[pending.request]
        self.replay.hand(pending)
        return True

    def _finish(self, finished: Finished) -> None:
        error, body = finished.error, self.body
        if error is None:
            self.replay.finish(finished.output, [])
        elif isinstance(body, AsyncBody) and body.is_lost and self.losses < _MOST_LOSSES:
            self.losses, self._is_spent = self.losses + 1, True
        else:
            behind = failures_behind(error)
            self.replay.finish(_failure(error, body.function.function), [at for at, _, _ in behind])


def _failure(error: BaseException, function: Callable[..., object]) -> Failure:
    for _, recorded, raised in failures_behind(error)[:1]:
        if raised is error:  # the task's own traceback says more than the workflow's
            return recorded_failure(recorded)
    why = failure_from(error, function)
    why.details[EXCEPTION] = stored_exception(error)
    if isinstance(error, TypeError | AttributeError):
        why.message += "".join(f". {hint}" for sign, hint in _HINTS.items() if sign in why.message)
    return why


class Programs:
    """The workflow functions that this process has, and the executions of them."""

    loop: Callable[[], BodyLoop]
    """Set by the engine."""

    def __init__(self, app: App | None, dispatch: Dispatch, max_bytes: int) -> None:
        self._app = app or App()
        self._dispatch = dispatch
        self.max_bytes = max_bytes
        self._bodies: weakref.WeakSet[Body] = weakref.WeakSet()
        self._is_closed = False

    @property
    def loaded(self) -> list[WorkflowFunction]:
        return [one.latest() for one in list(workflows_of(self._app).values())]

    def function(self, name: str) -> WorkflowFunction | None:
        found = workflows_of(self._app).get(function_handler(name))
        return found.latest() if found else None

    def task(self, name: str) -> Task | None:
        found = declaration_of(self._app.handlers.get(name))
        return found.latest() if isinstance(found, Task) else None

    def start(self, run: FunctionRun, plan: Plan, sources: Sources, losses: int) -> Program | None:
        function = self.function(run.name)
        if function is None or self._is_closed:
            return None
        stir = partial(self._dispatch.wake, run.origin.branch_id)
        body = (
            AsyncBody(function, stir, self.max_bytes, self.loop())
            if function.is_async
            else SyncBody(function, stir, self.max_bytes)
        )
        body.workflow_id = run.origin.workflow_id
        self._bodies.add(body)
        body.start(partial(_call, function, run.input))
        return Program(body, Replay(run, plan, sources), sources, losses)

    def close(self) -> None:
        self._is_closed = True
        for body in list(self._bodies):
            body.close()


def _call(function: WorkflowFunction, given: object) -> object:
    try:
        call = function.signature.bound({} if given is None else given)
    except BadInput as error:  # its parameters have changed since it was started
        raise TypeError(f"Workflow {function.name} cannot take this run's input. {error}") from None
    return call()
