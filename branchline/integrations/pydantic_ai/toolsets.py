"""Wrapping a run's toolsets, so that their tools are called as tasks."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from pydantic_ai import FunctionToolset, RunContext
from pydantic_ai.toolsets import AbstractToolset, DynamicToolset, ToolsetTool, WrapperToolset

from branchline.integrations.pydantic_ai.mcp_sessions import Session
from branchline.integrations.pydantic_ai.tool_calls import Tools, is_mcp

_Toolset: TypeAlias = AbstractToolset[Any]
_Durable: TypeAlias = Callable[[_Toolset, Tools], _Toolset]


def as_tasks(toolset: _Toolset, durable: _Durable, lasting: Sequence[_Toolset]) -> _Toolset:
    def wrap(leaf: _Toolset) -> _Toolset:
        if isinstance(leaf, DynamicToolset):
            return _dynamic(leaf, lambda made: as_tasks(made, durable, lasting))
        if is_mcp(leaf):
            return _Server(leaf, durable)
        # The library's other toolsets do no work of their own, and may change the run.
        is_internal = type(leaf).__module__.startswith("pydantic_ai.")
        if is_internal and not isinstance(leaf, FunctionToolset):
            return leaf
        return _Functions(leaf, durable, is_local=not any(leaf is one for one in lasting))

    return toolset.visit_and_replace(wrap)


def _dynamic(toolset: DynamicToolset[Any], wrap: Callable[[_Toolset], _Toolset]) -> _Toolset:
    """Its function runs with the workflow's, so each of its tools has a fingerprint of its own."""
    last: list[_Toolset] = []

    async def build(ctx: RunContext[Any]) -> _Toolset | None:
        made = toolset.toolset_func(ctx)
        made = await made if inspect.isawaitable(made) else made
        if made is None:
            return None
        if not (last and last[0] is made):  # the same one again stays entered
            last[:] = made, wrap(made)
        return last[1]

    return DynamicToolset(build, per_run_step=toolset.per_run_step, id=toolset.id)


@dataclass
class _Wrapper(WrapperToolset[Any]):
    durable: _Durable
    tools: Tools | None = None
    """Set once a run has begun."""

    def visit_and_replace(self, visitor: Callable[[_Toolset], _Toolset]) -> _Toolset:
        return self


@dataclass
class _Functions(_Wrapper):
    is_local: bool = False

    async def for_run(self, ctx: RunContext[Any]) -> _Toolset:
        leaf = await self.wrapped.for_run(ctx)
        return replace(self, wrapped=leaf, tools=Tools(leaf, ctx.deps, is_local=self.is_local))

    async def get_tools(self, ctx: RunContext[Any]) -> dict[str, ToolsetTool[Any]]:
        return await self._now().get_tools(ctx)

    async def call_tool(
        self, name: str, tool_args: dict[str, Any], ctx: RunContext[Any], tool: ToolsetTool[Any]
    ) -> Any:
        return await self._now().call_tool(name, tool_args, ctx, tool)

    def _now(self) -> _Toolset:
        """A toolset may replace itself at each step."""
        if self.tools is None:
            return self.wrapped
        self.tools.leaf = self.wrapped
        return self.durable(self.wrapped, self.tools)


@dataclass
class _Server(_Wrapper):
    async def for_run(self, ctx: RunContext[Any]) -> _Toolset:
        tools = Tools(self.wrapped, ctx.deps, is_local=False)
        tools.session = Session(own := await self.wrapped.for_run(ctx))
        return replace(self, wrapped=self.durable(own, tools), tools=tools)

    async def __aexit__(self, *args: Any) -> bool | None:
        if self.tools and self.tools.session:
            await self.tools.session.close()
        return await self.wrapped.__aexit__(*args)
