"""One attempt at a handler: what it is given, and how its return or its failure is taken."""

import inspect
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

from msgspec import Struct
from pydantic import BaseModel

from branchline.application.access.caller import Caller
from branchline.application.execution.handler_errors import failure_from
from branchline.application.functions.declarations import declaration_of
from branchline.application.functions.exceptions import EXCEPTION, stored_exception
from branchline.application.functions.values import SDKS, as_json
from branchline.application.functions.waiters import Waiter
from branchline.application.process.limits import Limits
from branchline.domain.definitions.graph import Module
from branchline.domain.errors import BadInput, BranchlineError, quoted
from branchline.domain.execution.evaluation import Failure
from branchline.domain.execution.model_usage import Usage, read_usage, uncounted
from branchline.domain.history.branch import Origin
from branchline.domain.history.events import Trace
from branchline.domain.history.execution_plan import Address
from branchline.domain.json_values import Json, checked, copied, encode

logger = logging.getLogger(__name__)

_LONGEST_PROGRESS_MESSAGE = 1000


class Call(Struct, frozen=True):
    request_id: str
    """The id of its MODULE_STARTED."""
    origin: Origin
    module: Module
    address: Address
    attempt: int
    input: Json
    is_resumed: bool = False
    """Whether another process may have begun it."""
    waiter: Waiter | None = None
    """The workflow function that asked for it, if that is in this process."""
    code_of: Callable[[str, Callable[..., Any]], str] | None = None
    """Gives a handler's fingerprint, by its name and itself, more cheaply than taking it."""

    @property
    def branch_id(self) -> str:
        return self.origin.branch_id

    @property
    def executor(self) -> Caller:
        plan = self.origin.plan
        return Caller(
            self.origin.owner_id, trace=Trace(None, plan.correlation_id if plan else None)
        )


@dataclass(slots=True)
class CallCost:
    """What a call has cost and whom, filled in as it goes, so that a timeout loses none of it."""

    source: str = "handler"
    tool_id: str | None = None
    """If it is not the module's own."""
    service_id: str | None = None
    owner_id: str | None = None
    usage: Usage | None = None
    code: str | None = None
    """The fingerprint of what ran, unless its workflow function has taken that."""

    def spend(self, usage: Usage) -> None:
        self.usage = usage.plus(self.usage)


class Returned(Struct, frozen=True):
    request_id: str
    result: Json | Failure
    usage: Usage | None = None
    code: str | None = None
    """The fingerprint of the code that ran."""
    is_reusable: bool = True


class Progressed(Struct, frozen=True):
    request_id: str
    percent: int
    message: str | None

    @property
    def as_data(self) -> dict[str, Json]:
        data: dict[str, Json] = {"percent": self.percent}
        if self.message is not None:
            text = self.message[:_LONGEST_PROGRESS_MESSAGE]
            data["message"] = text.encode(errors="backslashreplace").decode()
        return data


Report: TypeAlias = Returned | Progressed


class Attempt:
    """A call of a user's code. A task has typed values, and a handler has plain JSON."""

    def __init__(self, call: Call, handler: Any, cost: CallCost, limits: Limits) -> None:
        self.call = call
        self.task = call.waiter.declared if call.waiter else declaration_of(handler)
        self.function: Callable[..., Any] = self.task.function if self.task else handler
        self._handler = handler
        self._cost = cost
        self._limits = limits

    def start(self) -> Any:
        """Call it with arguments that it is free to change."""
        call, task = self.call, self.task
        if call.waiter and call.waiter.is_ad_hoc:
            return self.function(**call.waiter.given)
        if task and call.waiter:
            given, by_position = call.waiter.given, call.waiter.by_position
            return task.signature.bound_to_copies(given, call.input, by_position)()
        if call.code_of:
            self._cost.code = call.code_of(call.module.handler or "", self._handler)
        if task:
            self._cost.code = self._cost.code or task.code()
            try:
                bound = task.signature.bound(call.input)
            except BadInput as error:
                message = f"The input does not fit task {quoted(task.name)}. {error}"
                raise Failure("InvalidInput", message) from None
            return bound()
        # Another kind of callable may not be hashable.
        check = _mismatch if inspect.isfunction(self.function) else _mismatch.__wrapped__
        if problem := check(self.function, frozenset(call.input)):
            name = quoted(call.module.handler)
            raise Failure("InvalidInput", f"The input does not fit handler {name}: {problem}.")
        return self.function(**copied(call.input))

    def output(self, value: object) -> Json | Failure:
        self._cost.usage = self._cost.usage or usage_of_reply(value)
        if self.task is None:
            return as_output(value, self._limits)
        result = self.call.waiter.result if self.call.waiter else self.task.signature.result
        try:
            output = result.result(value)
        except BranchlineError as error:
            return Failure(
                "InvalidOutput",
                f"What task {self.call.module.handler} returned cannot be stored. "
                f"{error.within('result')} "
                "Return what its annotation names: JSON, a pydantic model or a dataclass.",
            )
        if too_large := _too_large(output, self._limits):
            return too_large
        # An attempt that has a timeout may have been given up just now.
        if (waiter := self.call.waiter) and waiter.body and self.call.module.timeout is None:
            waiter.body.hand_early(waiter, output)
        return output

    def failure(self, error: BaseException) -> Failure:
        why = as_failure(error, self.call, self.function)
        if self.task and why is not error:
            with suppress(Exception):  # an exception's own methods may fail
                why.details[EXCEPTION] = stored_exception(error)
        return why


def as_output(value: object, limits: Limits) -> Json | Failure:
    try:
        try:
            output = checked(value, "output", limits.max_json_depth)
        except BadInput:
            output = checked(as_json(value), "output", limits.max_json_depth)
    except BranchlineError as error:
        return Failure("InvalidOutput", f"The handler did not return JSON. {error}")
    return _too_large(output, limits) or output


def _too_large(output: Json, limits: Limits) -> Failure | None:
    if len(encode(output)) <= limits.max_body_bytes:
        return None
    return Failure("InvalidOutput", f"An output may have at most {limits.max_body_bytes} bytes.")


def usage_of_reply(value: object) -> Usage | None:
    """The tokens of a response object of the OpenAI or the Anthropic SDK."""
    if type(value).__module__ == "builtins":
        return None
    if not any(kind.__module__.startswith(SDKS) for kind in type(value).__mro__[:-1]):
        return None
    usage = getattr(value, "usage", None)
    counts = usage.model_dump(warnings=False) if isinstance(usage, BaseModel) else usage
    model = getattr(value, "model", None)
    unknown = uncounted(model) if model and hasattr(value, "usage") else None
    return read_usage(counts, model, getattr(value, "service_tier", None)) or unknown


def as_failure(
    error: BaseException, call: Call, handler: Callable[..., Any] | None = None
) -> Failure:
    """Give the handler if it is a user's."""
    if isinstance(error, Failure):
        return error
    try:
        logger.info("handler raised", exc_info=error, extra={"fields": {"call": call.request_id}})
        return failure_from(error, handler)
    except BaseException:  # it cannot be described, and its module must fail all the same
        return Failure(type(error).__name__, type(error).__name__, permanent=False)


@lru_cache(maxsize=1024)
def _mismatch(handler: Callable[..., Any], names: frozenset[str]) -> str | None:
    try:
        inspect.signature(handler).bind(**dict.fromkeys(names))
    except TypeError as error:
        return str(error)
    except ValueError:  # it has no signature, as some built-ins do not
        return None
    return None
