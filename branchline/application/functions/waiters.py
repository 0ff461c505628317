"""The function's side of one request, and what a body tells the engine."""

from collections.abc import Callable
from contextlib import suppress
from contextvars import Context
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from branchline.application.functions.exceptions import restored_exception
from branchline.application.functions.values import Conversion
from branchline.domain.errors import BadInput
from branchline.domain.functions.invocations import Request
from branchline.domain.history.execution_plan import Address
from branchline.domain.json_values import Json

if TYPE_CHECKING:
    from branchline.application.functions.bodies import Body
    from branchline.application.functions.declarations import Declared

_RAISED_BY = "_branchline_raised_by"
STANDS_FOR = "_branchline_stands_for"
"""On an HTTP response that was made from a call's error, for whatever is then raised with it."""
_MOST_CAUSES = 1000


class Outcome(NamedTuple):
    output: Json
    error: Json = None
    address: Address | None = None


class UnfitValue(ValueError):
    """A recorded result, an answer or a message is not of the type that the code names."""


@dataclass(eq=False, slots=True)
class Waiter:
    request: Request
    result: Conversion
    declared: "Declared | None" = None
    given: dict[str, Any] = field(default_factory=dict)
    """The arguments as the function passed them."""
    by_position: int = 0
    """How many of them."""
    is_on_a_loop: bool = False
    body: "Body | None" = None
    context: Context | None = None
    """The caller's, for the task."""
    resume: Callable[[Outcome | None], object] = print
    """Lets the function go on, from any thread. None unwinds it."""
    is_ad_hoc: bool = False
    """Whether `given` is all that its task needs, and its stored input only describes the call."""
    is_reusable: bool = True
    """An ad hoc call clears it if its result says nothing of how it would end another time."""

    def value(self, outcome: Outcome) -> Any:
        if outcome.error is not None:
            error = restored_exception(outcome.error)
            with suppress(Exception):
                vars(error)[_RAISED_BY] = (outcome.address, outcome.error)
            raise error
        try:
            return self.result.load(outcome.output)
        except BadInput as error:
            way_out = " Jump to that call to make it again." if self.declared else ""
            raise UnfitValue(
                f"What was recorded for {self.request.name} cannot be used. {error}{way_out}"
            ) from None


def failures_behind(error: BaseException) -> list[tuple[Address, Json, BaseException]]:
    """The calls whose errors an exception is, holds or arose from, nearest first."""
    found, errors = [], [error]
    for one in errors:
        if failure := vars(one).get(_RAISED_BY):
            found.append((failure[0], failure[1], one))
        inner = one.exceptions if isinstance(one, BaseExceptionGroup) else ()
        if len(errors) < _MOST_CAUSES:  # a chain can be a circle
            made_from = getattr(vars(one).get("response"), "__dict__", {}).get(STANDS_FOR)
            errors += filter(None, (*inner, made_from or one.__cause__ or one.__context__))
    return found


class Withdrawn(NamedTuple):
    waiter: Waiter


class Took(NamedTuple):
    """The function went on with a call's output before the engine had recorded it."""

    waiter: Waiter
    output: Json


class Finished(NamedTuple):
    output: Json
    error: BaseException | None = None


Message: TypeAlias = Waiter | Withdrawn | Took | Finished
