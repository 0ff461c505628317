"""Makes each of Pydantic AI's durable operations a call of the workflow function."""

from dataclasses import dataclass, fields
from typing import Any

from pydantic_ai import RunContext, UserError
from pydantic_ai._enqueue import _UNIT_BODIES_RUN_HERE
from pydantic_ai.durable_exec import (
    BaseDurabilityCapability,
    CapabilityOperationId,
    CapabilityOperationParams,
    DurableOperation,
    DurableOperationBackend,
    EventStreamHandlerParams,
    ModelCancelSuspendedResponseParams,
    ModelCompactMessagesParams,
    ModelRequestId,
    ModelRequestParams,
    ToolsetCallToolParams,
    ToolsetGetToolsId,
    ToolsetGetToolsParams,
    durable_unit_scope,
    record_durable_unit,
)

from branchline.application.execution.handlers import current_call
from branchline.application.functions.ad_hoc_calls import ad_hoc_call
from branchline.application.functions.bodies import Body, current_body
from branchline.application.functions.waiters import Waiter
from branchline.domain.errors import BadInput
from branchline.domain.execution.evaluation import digest
from branchline.domain.json_values import Json
from branchline.integrations.pydantic_ai.calls import FORMAT, AgentCall
from branchline.integrations.pydantic_ai.contexts import context_read, fields_read
from branchline.integrations.pydantic_ai.errors import restored_model_error
from branchline.integrations.pydantic_ai.model_calls import model_call, model_code, model_input
from branchline.integrations.pydantic_ai.shapes import stored
from branchline.integrations.pydantic_ai.states import code_of, state_of
from branchline.integrations.pydantic_ai.tool_calls import Tools

_Operation = DurableOperation[Any, Any, Any]


@dataclass
class Backend(DurableOperationBackend[Any]):
    durability: BaseDurabilityCapability[Any]
    tools: Tools | None

    def bind(self, operation: _Operation) -> Any:
        return _Bound(self, operation)

    def config_for_tool(self, operation: _Operation, *, tool: object, tool_name: str) -> Any:
        return {}

    def registrations(self) -> tuple[()]:
        return ()

    def execution_attempt(self) -> int:
        return current_call().attempt

    def call_for(self, body: Body, operation: _Operation, params: Any) -> AgentCall:
        kind = operation.operation_id
        if isinstance(kind, ModelRequestId):
            return model_call(body, operation, params, is_streamed=kind.streaming)
        if isinstance(params, ModelRequestParams):
            code = model_code(body, params)
            return _plain("count_tokens", model_input(params), operation, params, code=code)
        if self.tools and isinstance(params, ToolsetCallToolParams):
            return self.tools.call(body, operation, params)
        if self.tools and isinstance(params, ToolsetGetToolsParams):
            name = "mcp_tools" if isinstance(kind, ToolsetGetToolsId) else "mcp_instructions"
            given = {"toolset": getattr(kind, "toolset_id", None)}
            return self.tools.connected(_plain(name, given, operation, params))
        if isinstance(params, EventStreamHandlerParams):
            code = code_of(body, self.durability._event_stream_handler)
            return _plain("event", {"event": stored(params.event)}, operation, params, code=code)
        if isinstance(kind, CapabilityOperationId):
            return self._of_capability(body, kind, operation, params)
        if isinstance(params, ModelCompactMessagesParams):
            messages, instructions = params.request_context.messages, params.instructions
            given = stored({"messages": messages, "instructions": instructions})
            return _plain("compact", {"model": str(params.model_id), **given}, operation, params)
        if isinstance(params, ModelCancelSuspendedResponseParams):
            return _plain("cancel_response", _given(params), operation, params)
        return _plain(type(kind).__name__.removesuffix("Id"), _given(params), operation, params)

    def _of_capability(
        self, body: Body, kind: CapabilityOperationId, operation: _Operation, params: Any
    ) -> AgentCall:
        name = f"{kind.capability_id}.{kind.operation}"
        if not isinstance(params, CapabilityOperationParams):  # a workspace's
            return _plain(name, _given(params), operation, params)
        declared = self.durability._capability_declarations[kind.capability_id, kind.operation]
        ctx, parameter = params.run_context, declared.ctx_parameter
        capability = (ctx._run_capabilities_by_id or {}).get(kind.capability_id)
        read = fields_read(declared.function, parameter) if parameter else frozenset()
        deps = state_of(ctx.deps, private=True) if "deps" in read else None
        settings = state_of(vars(capability), private=True)
        code = [code_of(body, declared.function), settings, deps]
        given = {"arguments": stored(params.arguments)}
        return _plain(name, given, operation, params, context_read(ctx, read), code)


@dataclass
class _Bound:
    backend: Backend
    operation: _Operation

    async def __call__(self, params: Any, *, config: object = None) -> Any:
        if (body := current_body()) is None:  # a tool has called another
            return await self.operation.handler(params)
        call, was_made = self.backend.call_for(body, self.operation, params), False

        async def make(waiter: Waiter) -> Json:
            nonlocal was_made
            was_made = True
            # Listeners are the function's code, so they hear of events when it gets the result.
            _UNIT_BODIES_RUN_HERE.set(None)
            with durable_unit_scope():
                return await call.make(waiter)

        name = f"{self.backend.durability.name}.{call.name}"
        code = None if call.code is None else digest(call.code)[0][:16]
        given, options = call.input | FORMAT, call.options
        waiter = ad_hoc_call(
            body, name, given, make, unstored=call.unstored, code=code, options=options
        )
        try:
            output = await body.wait_async(waiter)
        except Exception as raised:
            if error := restored_model_error(raised):
                raise error from raised
            raise
        finally:
            record_durable_unit(executed=was_made)
        try:
            return call.load(output)
        except (ValueError, BadInput) as error:
            raise UserError(
                f"What was recorded for {name} cannot be used. Jump to that call to make it "
                f"again. {error}"
            ) from None


def _plain(
    name: str,
    given: dict[str, Json],
    operation: _Operation,
    params: Any,
    unstored: Json = None,
    code: Json = None,
) -> AgentCall:
    """With no code to compare, as for a server's list of tools, a rerun makes it again."""

    async def make(waiter: Waiter) -> Json:
        waiter.is_reusable = code is not None
        return operation.result_codec.dump(await operation.handler(params))

    return AgentCall(name, given, make, operation.result_codec.load, unstored, code)


def _given(params: Any) -> dict[str, Json]:
    values = {one.name: getattr(params, one.name) for one in fields(params)}
    values.pop("create_token", None)
    return {key: stored(one) for key, one in values.items() if not isinstance(one, RunContext)}
