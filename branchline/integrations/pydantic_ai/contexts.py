"""Which parts of its `RunContext` a function reads, so that only those tell its calls apart."""

import dis
import inspect
from collections.abc import Callable, Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

from pydantic_ai import RunContext

from branchline.domain.json_values import Json
from branchline.integrations.pydantic_ai.shapes import stored
from branchline.integrations.pydantic_ai.states import state_of

_CONVERSATION = ("prompt", "messages", "model_settings")
_OTHERS = (
    *("metadata", "model", "user_id", "validation_context", "run_step", "retry", "max_retries"),
    *("last_attempt", "tool_call_id", "tool_call_metadata"),
)
EVERYTHING = frozenset({"deps", *_CONVERSATION, *_OTHERS})
# `usage` is here for `usage=ctx.usage`, by which a tool has another agent add to it.
_WITHOUT_BEARING = {
    *("emit", "enqueue", "tracer", "run_id", "conversation_id", "usage", "usage_limits"),
    *("tool_name", "tool_call_approved"),
}


def fields_read(function: Callable[..., Any], parameter: str | int = 0) -> frozenset[str]:
    """Everything, if it passes the context on or its code cannot be read."""
    is_method = inspect.ismethod(function)
    plain = function.__func__ if inspect.ismethod(function) else function
    if not inspect.isfunction(plain):
        return EVERYTHING
    code = plain.__code__
    if isinstance(parameter, int):
        if parameter + is_method >= code.co_argcount:
            return EVERYTHING
        parameter = code.co_varnames[parameter + is_method]
    is_named = parameter in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return _fields_read(code, parameter) if is_named else EVERYTHING


def context_read(ctx: RunContext[Any], read: frozenset[str]) -> dict[str, Json]:
    """Without its deps, which change as tools run."""
    found = {name: stored(getattr(ctx, name)) for name in _CONVERSATION if name in read}
    if found.get("model_settings"):
        found["model_settings"].pop("extra_headers", None)
    return found | {name: state_of(getattr(ctx, name)) for name in _OTHERS if name in read}


@lru_cache(maxsize=1024)
def _fields_read(code: CodeType, variable: str) -> frozenset[str]:
    read = frozenset(_attributes(code, variable)) - _WITHOUT_BEARING
    return read if read <= EVERYTHING else EVERYTHING


def _attributes(code: CodeType, variable: str) -> Iterator[str]:
    """An empty name for each use that is not of one attribute."""
    steps = [one for one in dis.get_instructions(code) if one.opname != "EXTENDED_ARG"]
    for at, step in enumerate(steps):
        # From Python 3.13, one instruction may handle two variables.
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if not ("LOAD_FAST" in step.opname or "DEREF" in step.opname) or variable not in names:
            continue
        attribute, inner = (_attribute(steps[at + n : at + n + 1]) for n in (1, 2))
        is_alone = variable not in names[:-1] and not (attribute == "usage" and inner)
        yield attribute if is_alone else ""
    for inner_code in code.co_consts:
        if isinstance(inner_code, CodeType) and variable in inner_code.co_freevars:
            yield from _attributes(inner_code, variable)


def _attribute(steps: list[dis.Instruction]) -> str:
    return next((one.argval for one in steps if one.opname in ("LOAD_ATTR", "LOAD_METHOD")), "")
