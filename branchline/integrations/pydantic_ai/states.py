"""Hashes of what a tool can see besides its arguments: its deps, and what it closes over."""

import sys
from collections import deque
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import partial
from types import FunctionType, MappingProxyType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from pydantic import BaseModel
from pydantic_ai import RunContext
from pydantic_ai.agent import AbstractAgent
from pydantic_ai.models import Model

from branchline.application.fingerprints.inspection import cell_value
from branchline.application.fingerprints.projects import package_of
from branchline.application.fingerprints.walk import home_of
from branchline.application.functions.ad_hoc_calls import Code
from branchline.application.functions.bodies import Body
from branchline.domain.execution.evaluation import digest
from branchline.domain.json_values import Json, encode
from branchline.integrations.models.event_streams import storable
from branchline.integrations.pydantic_ai.shapes import SECRETS, leaf, stored

_DEEPEST = 150
_REGISTRARS = frozenset({"tool", "tool_plain"})


def code_of(body: Body, function: Callable[..., Any] | None) -> str | None:
    """Without `@agent.tool`, through which every edit to the agent would reach each tool."""
    if function is None:
        return None
    code = body.code_of(Code(function, body.function.function, _REGISTRARS))
    # No statement of the project's may say how a library's tool was set up.
    return code + state_of(function) if package_of(home_of(function)) else code


def state_of(value: object, *, private: bool = False) -> str:
    """Without secrets, or the insides of a library's objects, such as clients and pools."""
    return digest(storable(_State(private).of(value, _DEEPEST)))[0]


def _is_projects(kind: type) -> bool:
    """A class whose module is not loaded was made by `exec` or from a file, so it counts."""
    module = sys.modules.get(kind.__module__)
    return module is None or not package_of(vars(module))


class _State:
    def __init__(self, private: bool) -> None:
        self._private = private
        self._open: set[int] = set()
        self._known: dict[int, tuple[object, str]] = {}
        """Objects that refer to each other would otherwise be walked once for each path."""

    def of(self, value: Any, room: int) -> Json:
        if value is None or type(value) in (str, int, bool):
            return value
        if id(value) in self._open or isinstance(value, SECRETS):
            return None
        if known := self._known.get(id(value)):
            return known[1]
        if not room:
            return None
        if isinstance(value, type | ModuleType):
            return value.__name__
        if isinstance(value, Model):
            return value.model_id
        if isinstance(value, AbstractAgent):
            return value.name
        if is_dataclass(value) and _is_message(value):
            return stored(value)
        if (parts := self._parts(value)) is None:
            return leaf(value)
        self._open.add(id(value))
        found = [self.of(one, room - 1) for one in parts]
        self._open.discard(id(value))
        if isinstance(value, set | frozenset):
            found = sorted(storable(found), key=encode)
        found = [type(value).__name__, *found]
        if type(value) in (list, tuple):
            return found
        self._known[id(value)] = value, digest(storable(found))[0]
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> list[Any] | None:
        """Copied at once, since another call may be changing it."""
        if isinstance(value, RunContext):
            return [value.deps]
        if isinstance(value, dict | MappingProxyType):
            return list(value.items())
        if isinstance(value, list | tuple | set | frozenset | deque):
            return list(value)
        if isinstance(value, FunctionType):
            cells = map(cell_value, value.__closure__ or ())
            return [value.__name__, value.__defaults__, value.__kwdefaults__, *cells]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if (names := _attributes(value)) is None:
            return None
        shown = (name for name in names if self._private or not name.startswith("_"))
        return [(name, getattr(value, name, None)) for name in shown]


def _is_message(value: object) -> bool:
    return type(value).__module__ == "pydantic_ai.messages"


def _attributes(value: Any) -> list[str] | None:
    kind = type(value)
    if isinstance(value, BaseModel):
        declared = [name for name, one in type(value).model_fields.items() if not one.exclude]
        return [*declared, *(value.model_extra or ()), *(value.__pydantic_private__ or ())]
    if is_dataclass(value):
        return [one.name for one in fields(value) if one.compare]
    if isinstance(value, str | int | float | Enum):
        return None
    if kind is SimpleNamespace or _is_projects(kind):
        slots = (name for one in kind.__mro__ for name in getattr(one, "__slots__", ()))
        return sorted({*getattr(value, "__dict__", ()), *slots} - {"__dict__", "__weakref__"})
    return None
