"""A tool's call, or its validator's, as a call."""

import logging
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter
from pydantic_ai import FunctionToolset, RunUsage, ToolDefinition, UserError
from pydantic_ai.durable_exec import (
    JSON_CODEC,
    DurableOperation,
    ToolsetCallToolId,
    ToolsetCallToolParams,
)
from pydantic_ai.toolsets import AbstractToolset

from branchline.application.functions.bodies import Body, in_trial
from branchline.application.functions.declarations import Task, check_options, declaration_of
from branchline.application.functions.waiters import Waiter
from branchline.domain.execution.effects import refused_in_trial
from branchline.domain.execution.handlers import NO_OPTIONS, Options
from branchline.domain.json_values import Json
from branchline.integrations.pydantic_ai.calls import AgentCall
from branchline.integrations.pydantic_ai.contexts import context_read, fields_read
from branchline.integrations.pydantic_ai.mcp_sessions import Session
from branchline.integrations.pydantic_ai.shapes import stored
from branchline.integrations.pydantic_ai.states import code_of, state_of

logger = logging.getLogger(__name__)

_OPTIONS = ("effect", "attempts", "backoff", "timeout", "version")
_OUTCOME = "$outcome"
_ANY: TypeAdapter[Any] = TypeAdapter(Any)

_repeatable: ContextVar[str | None] = ContextVar("repeatable", default=None)
"""The tool that is being called, unless it is an effect."""


class Tools:
    """One toolset in one run of an agent.

    A replay does not repeat what tools did to their deps. So a call's identity has the deps as they
    were when the run began, and its code has them as they are when it is asked for.
    """

    session: Session | None = None

    def __init__(self, leaf: AbstractToolset[Any], deps: object, *, is_local: bool) -> None:
        """A local toolset was made by the function, so its tools may hold the function's values."""
        self.leaf = leaf
        self._is_local = is_local
        self._deps = state_of(deps)
        names = leaf.tools if isinstance(leaf, FunctionToolset) else [None]
        self._bound = {name: state_of(self._held(name)) for name in names if is_local}

    def call(
        self, body: Body, operation: DurableOperation[Any, Any, Any], params: ToolsetCallToolParams
    ) -> AgentCall:
        assert params.tool is not None
        ctx, definition = params.ctx, params.tool.tool_def
        is_check = not isinstance(operation.operation_id, ToolsetCallToolId)
        name = ctx._tool_call.tool_name if ctx._tool_call else params.name
        key = getattr(params.tool, "original_name", None) or params.name
        key = key if isinstance(self.leaf, FunctionToolset) else None
        function, read = self._function(key, is_check)
        options, version = _options(name, function, definition.metadata)
        options = NO_OPTIONS if is_check else options
        seen = [ctx.deps if "deps" in read else None, self._held(key)]

        async def make(waiter: Waiter) -> Json:
            _repeatable.set(None if options.effect else name)
            before, usage = state_of(seen), RunUsage() + ctx.usage
            began_with = RunUsage() + usage
            result = await operation.handler(replace(params, ctx=replace(ctx, usage=usage)))
            if state_of(seen) != before:
                waiter.is_reusable = options.effect
                logger.warning(
                    "Tool %s changed its deps or a variable that it shares, which a replay will "
                    "not do. Return the value instead.",
                    name,
                )
            return _output(operation.result_codec.dump(result), usage - began_with)

        def load(output: Json) -> Any:
            if not (isinstance(output, dict) and _OUTCOME in output):
                output = {_OUTCOME: {"kind": "tool_content_result", "result": output}}
            if "usage" in output:
                ctx.usage.incr(JSON_CODEC.load(RunUsage, output["usage"]))
            return operation.result_codec.load(output[_OUTCOME])

        # A default may differ each time, as a new id does.
        arguments = _ANY.dump_python(params.tool_args, exclude_unset=True, warnings=False)
        given = {"arguments": stored(arguments)}
        given |= {"approved": True} if ctx.tool_call_approved else {}
        given |= {"deps": self._deps} if "deps" in read and ctx.deps is not None else {}
        unstored = [context_read(ctx, read), self._bound.get(key)]
        code = [code_of(body, function), stored(version), state_of(seen, private=True)]
        code += [definition.timeout or getattr(self.leaf, "timeout", None)]
        code += [] if key else [stored(definition), _address(self.leaf)]
        name = f"{name}.validator" if is_check else name
        return self.connected(AgentCall(name, given, make, load, unstored, code, options))

    def connected(self, call: AgentCall) -> AgentCall:
        async def make(waiter: Waiter) -> Json:
            if self.session:
                await self.session.open()
            return await call.make(waiter)

        return replace(call, make=make)

    def _function(
        self, name: str | None, is_check: bool
    ) -> tuple[Callable[..., Any] | None, frozenset[str]]:
        """The project's code that a call runs, and what that reads of its context."""
        leaf = self.leaf
        if is_mcp(leaf):
            hook = getattr(leaf, "process_tool_call", None)
            is_personal = getattr(leaf, "_resolves_per_run", False)  # its headers come from deps
            read = fields_read(hook) if hook else frozenset()
            return hook, (read | {"deps"} if is_personal else read)
        if not (name and isinstance(leaf, FunctionToolset)):
            return type(leaf), fields_read(leaf.call_tool, 2)
        tool = leaf.tools[name]
        function = tool.args_validator if is_check and tool.args_validator else tool.function
        if type(leaf).call_tool is not FunctionToolset.call_tool:
            return function, fields_read(leaf.call_tool, 2)
        task = declaration_of(function)
        read = fields_read(task.function if task else function)
        return function, read if is_check or tool.takes_ctx else frozenset()

    def _held(self, name: str | None) -> object:
        leaf = self.leaf
        if not self._is_local or is_mcp(leaf):
            return None
        if name and isinstance(leaf, FunctionToolset):
            task = declaration_of(function := leaf.tools[name].function)
            return task.function if task else function, leaf.tools[name].args_validator
        return leaf


def check_nested_effect(tool: ToolDefinition) -> None:
    """An agent that a task or a tool runs makes no calls of its own, so none can be guarded."""
    outer = _repeatable.get()
    if (outer or in_trial.get()) and _options(tool.name, None, tool.metadata)[0].effect:
        if not outer:
            raise refused_in_trial(tool.name)
        raise UserError(
            f"Tool {tool.name} is an effect, but its agent runs inside the tool {outer}, which a "
            f"rerun may repeat unasked. Give {outer} `durable=False`, so that this agent's calls "
            "are recorded too, or mark it as an effect."
        )


def is_mcp(toolset: AbstractToolset[Any]) -> bool:
    """Importing its class needs another package."""
    return any(kind.__module__ == "pydantic_ai.mcp" for kind in type(toolset).__mro__)


def _address(toolset: Any) -> str:
    if not is_mcp(toolset):
        return state_of(toolset)
    transport = getattr(toolset.client, "transport", None)
    return state_of([getattr(transport, name, None) for name in ("url", "command", "args", "cwd")])


def _options(
    name: str, function: object, metadata: dict[str, Any] | None
) -> tuple[Options, object]:
    """A tool that is also a task has the task's, unless its metadata says otherwise."""
    given = (metadata or {}).get("branchline", {})
    if not (isinstance(given, dict) and given.keys() <= set(_OPTIONS)):
        raise UserError(
            f'Tool {name} has {given!r} as its "branchline" metadata. Expected a dict with any '
            f"of {', '.join(_OPTIONS)}."
        )
    task = declaration_of(function)
    own = task.options if isinstance(task, Task) else NO_OPTIONS
    options = Options(
        attempts=given.get("attempts", own.attempts),
        backoff=given.get("backoff", own.backoff),
        timeout=given.get("timeout", own.timeout),
        effect=bool(given.get("effect", own.effect)),
    )
    try:
        check_options(options, None)
    except ValueError as error:
        raise UserError(f'Tool {name} has bad "branchline" metadata. {error}') from None
    return options, given.get("version")


def _output(outcome: Any, usage: RunUsage) -> Json:
    """What the tool returned, where that is all there is to say."""
    outcome = {key: one for key, one in outcome.items() if one is not None or key == "result"}
    if usage.has_values():
        return {_OUTCOME: outcome, "usage": JSON_CODEC.dump(RunUsage, usage)}
    result = outcome.get("result")
    is_special = isinstance(result, dict) and (
        _OUTCOME in result or result.get("kind") == "tool-return"
    )
    is_plain = outcome.keys() == {"kind", "result"} and outcome["kind"] == "tool_return"
    return result if is_plain and not is_special else {_OUTCOME: outcome}
