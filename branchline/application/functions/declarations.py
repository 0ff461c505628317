"""What `@app.task` and `@app.workflow` make of a function."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import cached_property, wraps
from types import FunctionType
from typing import Any, ClassVar, Self

from branchline.application.fingerprints import fingerprint, remember_source
from branchline.application.functions.bodies import Body, current_body, in_trial
from branchline.application.functions.cron import SCHEDULED_AT, Cron
from branchline.application.functions.signatures import Signature
from branchline.application.functions.values import check_size
from branchline.application.functions.waiters import Waiter
from branchline.domain.definitions.language import MAX_ATTEMPTS, MAX_NAME, MAX_SECONDS
from branchline.domain.errors import BadInput, LimitExceeded
from branchline.domain.execution.effects import refused_in_trial
from branchline.domain.execution.evaluation import digest
from branchline.domain.execution.handlers import NO_OPTIONS, Options
from branchline.domain.functions.invocations import Kind, Request
from branchline.domain.json_values import Json, encode

_DECLARED = "_branchline_declared"


class Declared:
    """A function whose calls are durable when a workflow function makes them."""

    kind: ClassVar[Kind]
    noun: ClassVar[str]
    options = NO_OPTIONS
    version: object = None

    def __init__(
        self,
        function: Callable[..., Any],
        name: str,
        names: Mapping[str, Any],
        ignore: Collection[str] = (),
    ) -> None:
        if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME:
            raise ValueError(f"A {self.noun}'s name is text of 1 to {MAX_NAME} characters.")
        beneath = inspect.unwrap(function)
        if inspect.isgeneratorfunction(beneath) or inspect.isasyncgenfunction(beneath):
            raise TypeError(
                f"{name} is a generator, and a {self.noun} has one result. Return a list, and show "
                "text as it comes with current_call().stream_text."
            )
        self.function = function
        self._beneath = beneath
        self.name = name
        self.is_async = any(map(inspect.iscoroutinefunction, (function, beneath)))
        self.signature = Signature(function, ignore, names)
        remember_source(function)

    def code(self) -> str:
        return fingerprint(self.function, self.version)

    def latest(self) -> Self:
        """Reloading a module makes a new App too, which a running engine has not been given."""
        old = self._beneath
        if not inspect.isfunction(old):
            return self
        found = getattr(old.__globals__.get(old.__qualname__), _DECLARED, None)
        return found if type(found) is type(self) and found.name == self.name else self

    @property
    def decorated(self) -> Callable[..., Any]:
        """What the decorator returned, which is what the client takes."""
        return self._wrapper

    def wrapper(self) -> Callable[..., Any]:
        function = self.function

        def call(*args: Any, **kwargs: Any) -> Any:
            if (body := current_body()) is None:
                self.refuse_in_trial()
                return function(*args, **kwargs)
            return body.wait(self._waiter(body, args, kwargs))

        async def call_async(*args: Any, **kwargs: Any) -> Any:
            if (body := current_body()) is None:
                self.refuse_in_trial()
                return await function(*args, **kwargs)
            return await body.wait_async(self._waiter(body, args, kwargs))

        wrapper = wraps(function)(call_async if self.is_async else call)
        vars(wrapper).update({_DECLARED: self, "_branchline_version": self.version})
        self._wrapper = wrapper
        return wrapper

    def refuse_in_trial(self) -> None:
        if self.options.effect and in_trial.get():
            raise refused_in_trial(self.name)

    def _waiter(self, body: Body, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Waiter:
        try:
            given = self.signature.by_name(args, kwargs)
            stored = self.signature.stored(self._with_classes_named(given))
        except TypeError as error:
            raise TypeError(f"{self.name}(): {error}") from None
        except BadInput as error:
            raise TypeError(self._unstorable(error, given)) from None
        classes = self.signature.classes(given, stored)
        input_hash, size = digest([stored, classes] if classes else stored)
        try:
            check_size(size, body.max_bytes)
        except LimitExceeded as error:
            largest = max(stored, key=lambda name: len(encode(stored[name])), default="")
            raise TypeError(
                f"The argument {largest} of {self.noun} {self.name} is too large. {error.message}"
            ) from None
        code = body.code_of(self)
        request = Request(self.kind, self.name, stored, input_hash, code, self.options)
        return Waiter(request, self.signature.result_for(given), self, given, len(args))

    def _with_classes_named(self, given: dict[str, Any]) -> dict[str, Any]:
        """A child reads its arguments from the store, so no class can reach it."""
        return given

    def _unstorable(self, error: BadInput, given: dict[str, Any]) -> str:
        return (
            f"The argument {error.field} of {self.noun} {self.name} cannot be stored. "
            f"{error.message} Pass JSON, a pydantic model or a dataclass."
        )


class Task(Declared):
    kind = Kind.TASK
    noun = "task"

    def __init__(
        self,
        function: Callable[..., Any],
        name: str,
        names: Mapping[str, Any],
        options: Options,
        concurrency: int | None,
        version: object,
        ignore: Collection[str] | str,
    ) -> None:
        ignore = [ignore] if isinstance(ignore, str) else list(ignore)
        super().__init__(function, name, names, ignore)
        check_options(options, concurrency)
        for parameter in filter(None, map(self.signature.parameters.get, ignore)):
            if options.queue and parameter.default is parameter.empty:
                raise ValueError(
                    f"{parameter.name} is ignored, so it cannot reach a worker of another queue. "
                    "Give it a default, or make it inside the task."
                )
        self.options, self.concurrency, self.version = options, concurrency, version

    def _with_classes_named(self, given: dict[str, Any]) -> dict[str, Any]:
        """A class, as in `extract(text, Invoice)`, is stored as its name and its fingerprint."""
        if self.options.queue:
            return given
        return given | {
            name: f"class {value.__qualname__} {fingerprint(value)}"
            for name, value in given.items()
            if isinstance(value, type) and not self.signature.is_ignored(name)
        }

    def _unstorable(self, error: BadInput, given: dict[str, Any]) -> str:
        name = max((one for one in given if (error.field or "").startswith(one)), key=len)
        way_out = f'If it has no bearing on the result, use @app.task(ignore=["{name}"]).'
        return f"{super()._unstorable(error, given)} {way_out}"


class WorkflowFunction(Declared):
    kind = Kind.CHILD
    noun = "workflow"
    cron: Cron | None = None
    app: object = None
    """The App that it was declared on."""

    def set_schedule(self, expression: str, timezone: str) -> None:
        self.cron = Cron(expression, timezone)
        if needed := [name for name in self.signature.required if name != SCHEDULED_AT]:
            raise TypeError(
                f"Workflow {self.name} has a schedule, so nobody is there to give it "
                f"{', '.join(needed)}. Every parameter but `{SCHEDULED_AT}` needs a default."
            )

    @cached_property
    def document(self) -> dict[str, Json]:
        """Its definition."""
        document = {"name": self.name, "function": self.name}
        if description := inspect.getdoc(self.function):
            document["description"] = description.encode(errors="replace").decode()
        return document | {"inputSchema": self.signature.input_schema}

    def checked_input(self, given: object) -> dict[str, Json]:
        """A run's input as it is stored, from Python values or JSON. Raises BadInput."""
        try:
            given = {} if given is None else given
            stored = self.signature.stored(dict(given)) if isinstance(given, Mapping) else given
            self.signature.bound(stored)
        except BadInput as error:
            error.message = f"Workflow {self.name} cannot take this. {error.message}"
            raise error.within("input") from None
        return dict(stored)  # type: ignore[call-overload, no-any-return]


def declaration_of(function: object) -> Declared | None:
    """Not of a user's decorator around it, though `wraps` copies the attribute."""
    found = getattr(function, _DECLARED, None) if type(function) is FunctionType else None
    return found if found and isinstance(found, Declared) and found._wrapper is function else None


def workflow_of(function: Callable[..., Any], field: str) -> WorkflowFunction:
    found = getattr(function, _DECLARED, None)
    if not isinstance(found, WorkflowFunction):
        name = getattr(function, "__name__", type(function).__name__)
        what = "is a task. Call it from a function that has" if found else "lacks"
        raise BadInput(f"{name} {what} the decorator @app.workflow.", field=field)
    return found


def check_options(options: Options, concurrency: int | None) -> None:
    def is_seconds(value: object) -> bool:
        return isinstance(value, int | float) and 0 <= value <= MAX_SECONDS

    if type(options.attempts) is not int or not 1 <= options.attempts <= MAX_ATTEMPTS:
        raise ValueError(f"`attempts` counts the first call too: from 1 to {MAX_ATTEMPTS}.")
    if not is_seconds(options.backoff):
        raise ValueError("`backoff` is a number of seconds, from 0.")
    if options.timeout is not None and not (is_seconds(options.timeout) and options.timeout):
        raise ValueError("`timeout` is a number of seconds above 0, or None.")
    if options.queue is not None and not (isinstance(options.queue, str) and options.queue):
        raise ValueError("`queue` is a name, or None.")
    if concurrency is not None and (type(concurrency) is not int or concurrency < 1):
        raise ValueError("`concurrency` is a whole number from 1, or None.")
