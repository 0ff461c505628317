"""Calls that no declared task stands behind, which an integration makes up as the function runs."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from branchline.application.fingerprints import fingerprint
from branchline.application.functions.bodies import Body
from branchline.application.functions.declarations import Task
from branchline.application.functions.values import check_size, conversion_for
from branchline.application.functions.waiters import Waiter, failures_behind
from branchline.domain.errors import LimitExceeded
from branchline.domain.execution.evaluation import digest
from branchline.domain.execution.handlers import NO_OPTIONS, Options
from branchline.domain.functions.invocations import Kind, Request
from branchline.domain.json_values import Json


def _make(attempt: Callable[[], Any]) -> Any:
    return attempt()


async def _make_async(attempt: Callable[[], Any]) -> Any:
    return await attempt()


_SYNC, _ASYNC = (
    Task(one, "ad hoc", {}, NO_OPTIONS, None, None, "attempt") for one in (_make, _make_async)
)


def ad_hoc_call(
    body: Body,
    name: str,
    input: dict[str, Json],
    make: Callable[[Waiter], Any],
    *,
    unstored: Json = None,
    code: str | None = None,
    options: Options = NO_OPTIONS,
) -> Waiter:
    """A call for the body to wait for. `unstored` is part of its identity, and is only hashed.

    It is made in the function's own process, so `make` may hold clients and keys.
    """
    input_hash, size = digest([input, unstored])
    try:
        check_size(size, body.max_bytes)
    except LimitExceeded as error:
        raise TypeError(f"The input of {name} is too large. {error.message}") from None

    def attempt() -> Any:
        waiter.is_reusable = True
        return make(waiter)

    task = _ASYNC if inspect.iscoroutinefunction(make) else _SYNC
    request = Request(Kind.TASK, name, input, input_hash, code, options)
    waiter = Waiter(request, conversion_for(Any), task, {"attempt": attempt}, is_ad_hoc=True)
    return waiter


def recorded_error(raised: BaseException) -> dict[str, Json]:
    """Of the call whose wait raised this. Empty if no call failed."""
    return next((error for _, error, one in failures_behind(raised) if one is raised), {})


@dataclass(frozen=True, eq=False)
class Code:
    """A function or a class, for `Body.code_of`."""

    function: Callable[..., Any]
    workflow: Callable[..., Any]
    registrars: frozenset[str]

    def code(self) -> str:
        return fingerprint(self.function, registrars=self.registrars, caller=self.workflow)

    def __hash__(self) -> int:
        return id(self.function)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and other.function is self.function
