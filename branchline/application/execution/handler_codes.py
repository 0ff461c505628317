"""The fingerprints and options of what a graph's modules run: handlers, tools and children."""

import inspect
import threading
import time
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import replace

from branchline.application.execution.child_definitions import ChildDefinitions
from branchline.application.execution.handlers import App
from branchline.application.execution.ports import ToolLookup
from branchline.application.execution.workers import Workers
from branchline.application.fingerprints import fingerprint
from branchline.application.functions.declarations import Task, declaration_of
from branchline.application.storage.board import HandlerCode, WorkerProfile, serves
from branchline.application.storage.transactions import hashed
from branchline.domain.definitions.graph import BUILT_IN, Kind, Module, function_handler
from branchline.domain.execution.evaluation import Failure, digest
from branchline.domain.execution.handlers import UNKNOWN, Options

T = TypeVar("T")

_SECONDS_GOOD = 1
# So that a large project spends a hundredth of its time on fingerprints at most.
_GOOD_FOR_EACH_SECOND_SPENT = 100


class _Found(NamedTuple):
    value: Any
    taken_at: float
    good_until: float


def _found(find: Callable[[], object]) -> _Found:
    began, value, ended = time.monotonic(), find(), time.monotonic()
    good = max(_SECONDS_GOOD, min(ended - began, 0.1) * _GOOD_FOR_EACH_SECOND_SPENT)
    return _Found(value, began, ended + good)


class HandlerCodes:
    """What this process knows of the code here, on other workers and in the catalog."""

    def __init__(
        self, app: App | None, workers: Workers, tools: ToolLookup, children: ChildDefinitions
    ) -> None:
        self.handlers = (app or App()).handlers
        self.workers = workers
        self.tools = tools
        self.children = children
        self.own_profile: WorkerProfile | None = None
        """If this process is one of several workers. Set by the engine."""
        self._taken: dict[str, tuple[object, _Found]] = {}
        self._lock = threading.RLock()

    def of(self, name: str, handler: Callable[..., Any], since: float) -> str:
        """A fingerprint taken after that moment, so runs that begin together share one.

        What a handler reaches can be edited without it, as a notebook's helper can.
        """
        if (code := self._recent(name, handler, since)) is None:
            with self._lock:
                if (code := self._recent(name, handler, since)) is None:
                    found = _found(partial(fingerprint, handler))
                    self._taken[name], code = (handler, found), found.value
        return code

    def _recent(self, name: str, handler: object, since: float) -> str | None:
        known, found = self._taken.get(name) or (None, None)
        is_good = found and found.taken_at > since and time.monotonic() < found.good_until
        return found.value if found and is_good and known is handler else None

    def published(self) -> dict[str, HandlerCode]:
        """For the workers that decide, and may lack this code."""
        now = time.monotonic()
        return {
            name: HandlerCode(
                self.of(name, handler, now), options_of(handler), parameters_of(handler)
            )
            for name, handler in dict(self.handlers).items()
        }


def options_of(handler: object) -> Options | None:
    declared = declaration_of(handler)
    return declared.options if isinstance(declared, Task) else None


def parameters_of(handler: Callable[..., Any]) -> tuple[tuple[str, bool], ...]:
    """Those with a name of their own, and whether each is required."""
    try:
        every = inspect.signature(handler).parameters.values()
    except ValueError:  # it has no signature, as some built-ins do not
        return ()
    named = (one for one in every if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD))
    return tuple((one.name, one.default is one.empty) for one in named)


class BranchHandlers:
    """The `Handlers` of one branch. Nothing that it says is older than the branch."""

    def __init__(
        self, codes: HandlerCodes, owner_id: str, definition_id: str, *, is_trial: bool = False
    ) -> None:
        self.is_preview = False
        """Whether code that no engine in sight has is taken to be unchanged."""
        self._codes = codes
        self._is_trial = is_trial
        self._owner_id = owner_id
        self._definition_id = definition_id
        self._since = time.monotonic()
        self._found: dict[Hashable, _Found] = {}
        self._last_options: tuple[object, Options | None] = None, None

    def of_handler(self, name: str, handler: Callable[..., Any]) -> str:
        """For the code that is about to run. Called from its thread."""
        return self._codes.of(name, handler, self._since)

    def code(self, module: Module) -> str | None:
        code = self._code(module, self._definition_id)
        return None if code is None or (self.is_preview and not code) else code or UNKNOWN

    def options(self, module: Module) -> Options | None:
        if module.tool_id is None and module.queue is not None:
            # While workers differ, it is an effect if any of them says so.
            tasks = [one.options for one in self._elsewhere(module) if one and one.options]
            if tasks and not (self._is_here(module) and not any(one.effect for one in tasks)):
                return self._marked(module, max(tasks, key=lambda one: one.effect))
        return self.own_options(module)

    def own_options(self, module: Module) -> Options | None:
        handler = self._codes.handlers.get(module.handler or "")
        last = self._last_options  # each call asks three times
        if last[0] is not handler:
            last = self._last_options = handler, options_of(handler)
        return self._marked(module, last[1])

    def _marked(self, module: Module, task: Options | None) -> Options | None:
        """A trial takes no chances with a tool that its definition says nothing of."""
        is_effect, tool_id = module.effect, module.tool_id
        if is_effect is None and self._is_trial and tool_id:
            may_write = partial(self._codes.tools.may_write, tool_id)
            is_effect = self._recent(("writes", tool_id), may_write)
        if not is_effect:
            return task
        return replace(task or Options(module.attempts, module.backoff), effect=True)

    def is_known(self, module: Module) -> bool:
        name = module.handler or BUILT_IN
        is_here = name.startswith(BUILT_IN) or name in self._codes.handlers
        return is_here or any(self._elsewhere(module))

    def _code(self, module: Module, definition_id: str) -> str | None:
        """Empty if nothing in sight has it."""
        if module.kind is Kind.CHILD:
            find = partial(self._of_child, module.workflow or "", definition_id)
            return self._recent((Kind.CHILD, module.workflow), find)
        if module.tool_id is not None:
            return self._recent(module.tool_id, partial(self._of_tool, module.tool_id))
        if module.handler is None or module.handler.startswith(BUILT_IN):
            return None
        handler = self._codes.handlers.get(module.handler)
        others = self._elsewhere(module) if module.queue or handler is None else []
        codes = {one.code if one else UNKNOWN for one in others}
        if handler is not None and (not others or self._is_here(module)):
            codes.add(self.of_handler(module.handler, handler))
        return UNKNOWN if len(codes) > 1 else next(iter(codes), "")

    def _is_here(self, module: Module) -> bool:
        own = self._codes.own_profile
        is_served = own is None or serves(own.queues, module.queue)
        return is_served and module.handler in self._codes.handlers

    def _elsewhere(self, module: Module) -> list[HandlerCode | None]:
        """On each other worker that could make the call. None where one has not said."""
        name, own = module.handler or "", self._codes.own_profile
        if own and own.only_own and self._is_here(module):
            return []  # it makes its own calls
        return [
            profile.codes.get(name)
            for profile in self._recent("workers", self._codes.workers.sharing_profiles)
            if name in profile.handlers
            and serves(profile.queues, module.queue)
            and not (own and profile.key == own.key)
        ]

    def _of_tool(self, tool_id: str) -> str:
        return self._codes.tools.code_of(tool_id) or UNKNOWN

    def _of_child(self, named: str, definition_id: str) -> str:
        """Covers every definition and handler that it can reach."""
        children, parts = self._codes.children, []
        pending, seen = [(named, definition_id)], set()
        while pending:
            try:
                found = children.find(self._owner_id, *pending.pop())
            except Failure:
                return UNKNOWN
            if found in seen:
                continue
            seen.add(found)
            graph = children.definitions.graph(found)
            if graph.function is not None:
                parts.append(self._of_function(graph.function))
                continue
            parts.append(digest(graph.document)[0])
            for module in graph.modules.values():
                if module.workflow is not None:
                    pending.append((module.workflow, found))
                elif (code := self._code(module, found)) is not None:
                    parts.append(code)
        return UNKNOWN if UNKNOWN in parts else hashed(parts)[:16] if all(parts) else ""

    def _of_function(self, name: str) -> str:
        function = self._codes.children.programs.function(name)
        return self.of_handler(function_handler(name), function.function) if function else ""

    def _recent(self, key: Hashable, find: Callable[[], T]) -> T:
        found = self._found.get(key)
        if found is None or time.monotonic() >= found.good_until:
            found = self._found[key] = _found(find)
        value: T = found.value
        return value
