"""A Pydantic AI agent that looks an order up, and refunds it if a person approves."""

import os

from pydantic_ai import (
    Agent,
    DeferredToolRequests,
    DeferredToolResults,
    ModelMessage,
    ModelResponse,
    RunContext,
    TextPart,
    ToolCallPart,
)
from pydantic_ai.capabilities import HandleDeferredToolCalls
from pydantic_ai.models.function import AgentInfo, FunctionModel

import branchline
from branchline.integrations.pydantic_ai import BranchlineDurability

app = branchline.App()
ORDERS = {"A1": "lost", "B2": "on its way"}


def scripted(messages: list[ModelMessage], info: AgentInfo) -> ModelResponse:
    """Stands for a model: fixed rules, and no AI."""
    order = {"order_id": messages[0].parts[-1].content.rstrip("?.").split()[-1]}
    said = messages[-1].parts[-1].content
    if len(messages) == 1:
        return ModelResponse([ToolCallPart("look_up", order)])
    if said.endswith("lost."):
        return ModelResponse([ToolCallPart("refund", order)])
    return ModelResponse([TextPart(f"[scripted model] {said}")])


async def ask_a_person(ctx: RunContext, requests: DeferredToolRequests) -> DeferredToolResults:
    approvals = {}
    for call in requests.approvals:
        question = f"Allow {call.tool_name} with {call.args_as_dict()}?"
        approvals[call.tool_call_id] = await branchline.ask_async(question, bool)
    return requests.build_results(approvals=approvals)


agent = Agent(
    os.environ.get("MODEL") or FunctionModel(scripted),
    name="support",
    instructions="Look the order up, and refund it if it is lost.",
    capabilities=[HandleDeferredToolCalls(ask_a_person), BranchlineDurability()],
)


@agent.tool_plain
def look_up(order_id: str) -> str:
    """Say where an order is."""
    return f"Order {order_id} is {ORDERS.get(order_id, 'unknown')}."


@agent.tool_plain(requires_approval=True, metadata={"branchline": {"effect": True}})
def refund(order_id: str) -> str:
    """Pay an order back."""
    return f"Order {order_id} has been refunded."


@app.workflow
async def support(question: str) -> str:
    return (await agent.run(question)).output
