"""What users' code meets: the App that holds handlers, and the call that one is running in."""

import inspect
import operator
import threading
import uuid
from collections.abc import Callable, Collection, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from types import MappingProxyType, ModuleType
from typing import Any, TypeAlias, TypeVar, cast, get_origin, overload

from branchline.application.fingerprints import remember_source
from branchline.application.functions.declarations import Task, WorkflowFunction
from branchline.application.storage.followers import LogFollower
from branchline.domain.definitions.graph import BUILT_IN, function_handler
from branchline.domain.errors import quoted
from branchline.domain.execution.handlers import Options
from branchline.domain.execution.model_usage import Usage
from branchline.domain.history.execution_plan import Address
from branchline.domain.json_values import checked_text, encode

F = TypeVar("F", bound=Callable[..., Any])

FollowerMaker: TypeAlias = Callable[[Any], LogFollower]
"""It is given an engine's `Services`, which this layer cannot name."""

_KEYS = uuid.UUID("8f0c1c6e-5d0b-4f43-9a57-3f2f0b6f6c11")


class App:
    """The functions that definitions may name. Nothing else can be run.

        app = App()

        @app.handler
        def propose(topic: str) -> dict: ...

        @app.task
        def think(messages: list[Message]) -> Reply: ...

        @app.workflow
        def support(question: str) -> str: ...

    Each is sync or async. A handler takes the keys of a module's input as plain JSON.
    """

    def __init__(self) -> None:
        self._handlers: dict[str, Callable[..., Any]] = {}
        self._workflows: dict[str, WorkflowFunction] = {}
        self._followers: dict[str, FollowerMaker] = {}

    @property
    def handlers(self) -> Mapping[str, Callable[..., Any]]:
        return MappingProxyType(self._handlers)

    @overload
    def handler(self, function: F, /) -> F: ...
    @overload
    def handler(self, /, *, name: str) -> Callable[[F], F]: ...
    def handler(self, function: F | None = None, /, *, name: str | None = None) -> object:
        """Register a function, under its own name unless another is given.

        A new version of the same function, as from a notebook's cell, replaces the old one.
        """

        def register(function: F) -> F:
            remember_source(function)
            self._add(function.__name__ if name is None else name, function, "handler")
            return function

        return register if function is None else register(function)

    @overload
    def task(self, function: F, /) -> F: ...
    @overload
    def task(
        self,
        /,
        *,
        name: str | None = None,
        attempts: int = 1,
        backoff: float = 1.0,
        timeout: float | None = None,
        queue: str | None = None,
        concurrency: int | None = None,
        version: str | int | None = None,
        ignore: Collection[str] = (),
        effect: bool = False,
    ) -> Callable[[F], F]: ...
    def task(
        self,
        function: F | None = None,
        /,
        *,
        name: str | None = None,
        attempts: int = 1,
        backoff: float = 1.0,
        timeout: float | None = None,
        queue: str | None = None,
        concurrency: int | None = None,
        version: str | int | None = None,
        ignore: Collection[str] = (),
        effect: bool = False,
    ) -> object:
        """Make each call from a workflow function durable. Elsewhere it stays a plain call.

        `ignore` names arguments that are neither stored nor compared, such as a client. An `effect`
        is never made again unasked. Change `version` for an edit that is not in the code.
        """
        options = Options(attempts, backoff, timeout, queue, bool(effect))

        def register(function: F) -> F:
            known_as, names = _name(function, name), _local_names()
            wrapper = Task(
                function, known_as, names, options, concurrency, version, ignore
            ).wrapper()
            self._add(known_as, wrapper, "task")
            return cast(F, wrapper)

        return register if function is None else register(function)

    @overload
    def workflow(self, function: F, /) -> F: ...
    @overload
    def workflow(
        self, /, *, name: str | None = None, schedule: str | None = None, timezone: str = "UTC"
    ) -> Callable[[F], F]: ...
    def workflow(
        self,
        function: F | None = None,
        /,
        *,
        name: str | None = None,
        schedule: str | None = None,
        timezone: str = "UTC",
    ) -> object:
        """Make a function a definition. Called from another workflow, it runs as a child.

        It is replayed, so whatever is slow, paid for or random belongs in its tasks.
        `schedule` is a cron expression. A parameter named `scheduled_at` gets each firing's time.
        """

        def register(function: F) -> F:
            declared = WorkflowFunction(function, _name(function, name), _local_names())
            declared.app = self
            if schedule is not None:
                declared.set_schedule(schedule, timezone)
            old = self._workflows.get(key := function_handler(declared.name))
            _check_name(declared.name, function, old.function if old else None, "workflow")
            self._workflows[key] = declared
            return cast(F, declared.wrapper())

        return register if function is None else register(function)

    def _add(self, name: str, function: Callable[..., Any], noun: str) -> None:
        _check_name(name, function, self._handlers.get(name), noun)
        self._handlers[name] = function

    def name_of(self, function: Callable[..., Any]) -> str | None:
        return next((name for name, known in self._handlers.items() if known is function), None)


def workflows_of(app: App) -> dict[str, WorkflowFunction]:
    """By the names that they have among a process's handlers."""
    return app._workflows


def followers_of(app: App) -> dict[str, FollowerMaker]:
    """By name, those that integrations have added. Each engine that has the app runs them."""
    return app._followers


def _name(function: Callable[..., Any], given: str | None) -> str:
    if not callable(function):
        raise TypeError("Give the options by name, as in @app.task(name=…).")
    return underlying(function).__name__ if given is None else given


def _check_name(
    name: str, new: Callable[..., Any], old: Callable[..., Any] | None, noun: str
) -> None:
    if name.startswith(BUILT_IN):
        raise ValueError(f"Names that start with {BUILT_IN!r} are Branchline's own.")
    if old is not None and not is_version_of(new, old):
        raise ValueError(
            f"This app already has a {noun} named {quoted(name)}. "
            f"Give one of them another with @app.{noun}(name=…)."
        )


def _local_names() -> dict[str, Any]:
    """The types around a function that is defined inside another, for annotations that are text."""
    frame = inspect.currentframe()
    while frame and frame.f_globals is globals():
        frame = frame.f_back
    if frame is None or frame.f_locals is frame.f_globals:
        return {}
    return {
        name: value
        for name, value in frame.f_locals.items()
        if isinstance(value, type | ModuleType) or get_origin(value)
    }


def underlying(handler: Callable[..., Any]) -> Any:
    """The function or class that a handler was written as, beneath decorators and partials."""
    handler = inspect.unwrap(handler)
    if isinstance(handler, partial):
        return underlying(handler.func)
    return handler if hasattr(handler, "__qualname__") else type(handler)


def is_version_of(new: Callable[..., Any], old: Callable[..., Any]) -> bool:
    new, old = underlying(new), underlying(old)
    if (new.__module__, new.__qualname__) != (old.__module__, old.__qualname__):
        return False
    if new.__name__ != "<lambda>":
        return True
    # Lambdas share a name, so two in different lines of one file are different functions.
    one, other = new.__code__, old.__code__
    return bool(one.co_filename != other.co_filename or one.co_firstlineno == other.co_firstlineno)


@dataclass(frozen=True, kw_only=True)
class CallInfo:
    """The attempt that a handler is running in."""

    workflow_id: str
    branch_id: str
    module_name: str
    attempt: int
    _address: Address = field(repr=False)
    _report: Callable[[int, str | None], None] = field(repr=False)
    _write: Callable[[str], None] = field(repr=False)
    _spend: Callable[[Usage], None] = field(default=lambda _: None, repr=False, compare=False)
    _cancelled: threading.Event = field(default_factory=threading.Event, repr=False, compare=False)
    _services: Any = field(default=None, repr=False, compare=False)

    @property
    def cancelled(self) -> bool:
        """Whether this attempt's result is no longer wanted, so that the handler should return.

        It has timed out, its run was cancelled or aborted, or its process is stopping.
        """
        return self._cancelled.is_set()

    @property
    def idempotency_key(self) -> str:
        """The same across retries and crashes, and new on another branch, arm or round."""
        return idempotency_key(self.branch_id, self._address)

    def report_progress(self, percent: float, message: str | None = None) -> None:
        """Say how far the call has come, from 0 to 100. Reports in quick succession are merged."""
        self._report(min(100, max(0, round(percent))), None if message is None else str(message))

    def report_usage(
        self,
        model: str | None = None,
        input_tokens: int = 0,
        output_tokens: int = 0,
        cached_tokens: int = 0,
        cache_write_tokens: int = 0,
    ) -> None:
        """Count one request to a model against this call. Reports add up.

        Tokens that were read from a cache, or written to one, are among the input tokens too.
        """
        given = (input_tokens, output_tokens, cached_tokens, cache_write_tokens)
        counts = tuple(map(operator.index, given))
        if not (0 <= min(counts) <= max(counts) < 2**48 and isinstance(model, str | None)):
            raise ValueError("Expected a model's name, and numbers of tokens from 0.")
        self._spend(Usage(counts[0], counts[1], counts[2], checked_text(model, "model"), counts[3]))

    def stream_text(self, piece: str) -> None:
        """Show the next piece of text to whoever watches the run. Nothing is recorded."""
        if not self.cancelled:  # the text is then a later attempt's
            self._write(str(piece))


def idempotency_key(branch_id: str, address: Address) -> str:
    return str(uuid.uuid5(_KEYS, encode([branch_id, address]).decode()))


running_call: ContextVar[CallInfo] = ContextVar("running_call")


def current_call() -> CallInfo:
    """The call that the calling handler is running in."""
    try:
        return running_call.get()
    except LookupError:
        raise RuntimeError("current_call() works only inside a running handler.") from None
