"""The capability, which tells Pydantic AI when a run is durable and who makes its calls.

Its base is made for engines that send each call to another process, so it wants every model and
toolset registered beforehand. Ours are made beside the function, and can take what a run holds.
"""

from collections.abc import AsyncIterable, AsyncIterator, Callable
from copy import copy
from datetime import datetime
from inspect import isfunction
from typing import Any

from pydantic_ai import AgentRunResult, ModelResponse, RunContext, UserError
from pydantic_ai.agent import AbstractAgent, EventStreamHandler
from pydantic_ai.capabilities import AbstractCapability
from pydantic_ai.durable_exec import (
    JSON_CODEC,
    BaseDurabilityCapability,
    DurabilityEngineSpec,
    conversation_id_from_run_id,
    replay_scope,
)
from pydantic_ai.messages import AgentStreamEvent
from pydantic_ai.models import Model, ModelRequestContext
from pydantic_ai.tools import AgentDepsT
from pydantic_ai.toolsets import AbstractToolset

from branchline.application.execution.handlers import running_call
from branchline.application.functions.bodies import current_body
from branchline.integrations.pydantic_ai import stamps
from branchline.integrations.pydantic_ai.backend import Backend
from branchline.integrations.pydantic_ai.model_calls import HeldModel, reporting, show
from branchline.integrations.pydantic_ai.tool_calls import Tools, check_nested_effect
from branchline.integrations.pydantic_ai.toolsets import as_tasks


class BranchlineDurability(BaseDurabilityCapability[AgentDepsT]):
    """Makes an agent's model and tool calls durable when a workflow function runs it.

        agent = Agent("openai:gpt-6.1-sol", name="support", capabilities=[BranchlineDurability()])

        @agent.tool_plain(metadata={"branchline": {"effect": True}})
        def refund(order_id: str) -> str: ...

    Anywhere else the agent runs as usual.
    """

    engine_spec = DurabilityEngineSpec(
        engine_name="Branchline",
        durable_unit_noun="task",
        durable_container_noun="workflow function",
        codec=JSON_CODEC,
        wrapped_toolset_kinds=frozenset({"function", "mcp"}),
        toolset_lifecycles={"function": "enter-always", "mcp": "enter-never"},
        _records_unit_failures=True,
    )
    _tools: Tools | None = None
    _lasting: tuple[AbstractToolset[Any], ...] = ()
    """The toolsets that were made before any workflow function ran the agent."""

    @property
    def in_durable_context(self) -> bool:
        return current_body() is not None

    def for_agent(self, agent: AbstractAgent[AgentDepsT, Any]) -> AbstractCapability[AgentDepsT]:
        _check_hooks()
        named = copy(self)
        named.name = self.name or agent.name or "agent"
        return BaseDurabilityCapability.for_agent(named, agent)

    def get_durable_operation_backend(self) -> Backend:
        return Backend(self, self._tools)

    def get_wrapper_toolset(
        self, toolset: AbstractToolset[AgentDepsT]
    ) -> AbstractToolset[AgentDepsT] | None:
        return as_tasks(toolset, self._durable, self._lasting) if self.in_durable_context else None

    async def wrap_run(self, ctx: RunContext[AgentDepsT], *, handler: Any) -> AgentRunResult[Any]:
        if not self.in_durable_context:
            return await super().wrap_run(ctx, handler=handler)
        # Without the first, each replay would export the run's spans again.
        with replay_scope(), stamps.stamping():
            result = await super().wrap_run(ctx, handler=handler)
        stamps.stamp(result.all_messages(), ctx.run_id)
        return result

    async def before_node_run(self, ctx: RunContext[AgentDepsT], *, node: Any) -> Any:
        if self.in_durable_context:
            stamps.resume_clock()
        return await super().before_node_run(ctx, node=node)

    async def after_node_run(self, ctx: RunContext[AgentDepsT], *, node: Any, result: Any) -> Any:
        if self.in_durable_context:
            stamps.stamp(ctx.messages, ctx.run_id)
        return result

    async def wrap_tool_execute(self, ctx: RunContext[AgentDepsT], **given: Any) -> Any:
        if not self.in_durable_context:
            check_nested_effect(given["tool_def"])
        return await super().wrap_tool_execute(ctx, **given)

    def get_default_conversation_id(self, run_id: str) -> str | None:
        return conversation_id_from_run_id(run_id) if self.in_durable_context else None

    def get_run_clock(self) -> Callable[[], datetime] | None:
        return stamps.run_clock() if self.in_durable_context else None

    async def wrap_model_request(
        self, ctx: RunContext[AgentDepsT], *, request_context: ModelRequestContext, handler: Any
    ) -> ModelResponse:
        if self.in_durable_context:
            stamps.resume_clock()
        if self.in_durable_context or running_call.get(None) is None:
            return await super().wrap_model_request(
                ctx, request_context=request_context, handler=handler
            )
        with reporting(shows_text=False) as report:
            response: ModelResponse = await handler(request_context)
            report(response)
            return response

    async def _get_default_run_id_for_inputs(self, get_inputs: Callable[[], Any]) -> str | None:
        body = current_body()
        return stamps.run_id(body, self.name, get_inputs()) if body else None

    def _bind_to_agent(self, agent: AbstractAgent[AgentDepsT, Any]) -> None:
        leaves: list[AbstractToolset[Any]] = []
        for toolset in () if self.in_durable_context else agent.toolsets:
            toolset.apply(leaves.append)
        self._lasting = tuple(leaves)

    def _durable(self, leaf: AbstractToolset[Any], tools: Tools) -> AbstractToolset[Any]:
        own = copy(self)
        own._tools = tools
        return own._wrap_leaf_toolset(leaf) or own._build_function_toolset(leaf)  # type: ignore[arg-type]

    def _toolset_in_durable_context(self) -> bool:
        return True  # no other run's toolsets are wrapped

    def _model_id_for_request(
        self, ctx: RunContext[AgentDepsT], request_context: ModelRequestContext
    ) -> str:
        found = super()._model_id_for_request(ctx, request_context)
        return found if isinstance(found, HeldModel) else HeldModel(request_context.model, found)

    def _find_model_id(self, model: Model) -> str:
        return HeldModel(model)

    async def _resolve_model_for_request(
        self, model_id: str | None, run_context: RunContext[AgentDepsT]
    ) -> Model:
        if isinstance(model_id, HeldModel) and not model_id.is_named:
            return model_id.hold()
        name = None if model_id is None else str(model_id)
        return await super()._resolve_model_for_request(name, run_context)

    def _registered_model_id(self, model: Model) -> tuple[bool, str | None]:
        """A call closes the client of any model that is not registered."""
        is_known, name = super()._registered_model_id(model)
        if is_known or not HeldModel.holds(model):
            return is_known, name
        return True, HeldModel(model)

    def _model_stream_event_handler(self) -> EventStreamHandler[AgentDepsT]:
        users = super()._model_stream_event_handler()

        async def shown(events: AsyncIterable[AgentStreamEvent]) -> AsyncIterator[AgentStreamEvent]:
            async for event in events:
                show(event)
                yield event

        async def handle(ctx: RunContext[Any], events: AsyncIterable[AgentStreamEvent]) -> None:
            stream = shown(events)
            if users:
                await users(ctx, stream)
            async for _ in stream:
                continue

        return handle


def _check_hooks() -> None:
    """A release that dropped a private hook would not call ours, and a replay would go wrong."""
    for name, one in vars(BranchlineDurability).items():
        is_hook = name.startswith("_") and isfunction(one) and not name.startswith("__")
        if is_hook and name != "_durable" and not hasattr(BaseDurabilityCapability, name):
            raise UserError(
                f"BranchlineDurability needs {name}, which this release of Pydantic AI lacks. "
                "To get one that has it: pip install 'branchline[pydantic-ai]'"
            )
