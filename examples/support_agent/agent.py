"""A shop's support agent. It looks orders up, and refunds one if a person approves."""

import asyncio
import json
import logging
import os
import random
import re
from decimal import Decimal
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

import branchline

app = branchline.App()

SCRIPTED, CARELESS = "scripted", "scripted-careless"
PROMPT = "You help a shop's customers. Look each order up first. Refund only those that are lost."
MOST_TURNS = 10
# Seeded, so that the careless script makes the same mistakes for everyone who follows the guide.
DICE = random.Random(1)


class Order(BaseModel):
    id: str
    item: str
    price: Decimal
    status: Literal["on its way", "delivered", "lost"]


class Receipt(BaseModel):
    reference: str
    order_id: str
    amount: Decimal


class ToolCall(BaseModel):
    id: str
    name: str
    arguments: str


class Message(BaseModel):
    role: Literal["user", "assistant", "tool"]
    content: str = ""
    tool_calls: list[ToolCall] = []
    tool_call_id: str | None = None


class LookUp(BaseModel):
    """Find an order's item, price and status."""

    order_id: str


class Refund(BaseModel):
    """Pay money back to the customer. A person has to approve it."""

    order_id: str
    amount: Decimal = Field(gt=0)


TOOLS = {"look_up": LookUp, "refund": Refund}
ORDERS = (
    Order(id="A1", item="teapot", price=Decimal("24.00"), status="lost"),
    Order(id="B2", item="kettle", price=Decimal("39.50"), status="delivered"),
    Order(id="C3", item="tea cosy", price=Decimal("12.00"), status="lost"),
)


@app.workflow
async def support(question: str, model: str = SCRIPTED) -> str:
    """Answers a customer about orders A1, B2 and C3. The default model is a script, not an AI."""
    messages = [Message(role="user", content=question)]
    for _ in range(MOST_TURNS):
        reply = await think(model, messages)
        if not reply.tool_calls:
            return reply.content
        messages += [reply, *await asyncio.gather(*map(use_tool, reply.tool_calls))]
    raise RuntimeError(f"The model had no answer after {MOST_TURNS} turns.")


async def use_tool(call: ToolCall) -> Message:
    """Not a task, since it may ask a person. The model is told of its own mistakes."""
    try:
        wanted = TOOLS[call.name].model_validate_json(call.arguments)
        if isinstance(wanted, LookUp):
            content = (await look_up(wanted.order_id)).model_dump_json()
        elif await branchline.ask_async(
            f"Refund {wanted.amount} for order {wanted.order_id}?", bool, name="approval"
        ):
            content = (await refund(wanted.order_id, wanted.amount)).model_dump_json()
        else:
            content = json.dumps({"error": f"The refund of order {wanted.order_id} was declined."})
    except (LookupError, ValidationError) as error:
        content = json.dumps({"error": str(error)})
    return Message(role="tool", content=content, tool_call_id=call.id)


@app.task(attempts=3, timeout=60)
async def think(model: str, messages: list[Message]) -> Message:
    if model not in (SCRIPTED, CARELESS):
        return await real_reply(model, messages)
    reply = scripted_reply(messages, careless=model == CARELESS)
    # A script has no tokens, so it counts one for every four characters. prices.json prices them.
    read = len(PROMPT) + sum(len(one.model_dump_json()) for one in messages)
    branchline.current_call().report_usage(SCRIPTED, read // 4, len(reply.model_dump_json()) // 4)
    return reply


@app.task
async def look_up(order_id: str) -> Order:
    for order in ORDERS:
        if order.id == order_id:
            return order
    raise LookupError(f"There is no order {order_id}.")


@app.task(effect=True)
async def refund(order_id: str, amount: Decimal) -> Receipt:
    # A shop would send this key to its payment service, so that a crash here cannot pay twice.
    key = branchline.current_call().idempotency_key
    logging.getLogger("shop").info("Refunded %s for order %s", amount, order_id)
    return Receipt(reference=key[:8], order_id=order_id, amount=amount)


async def real_reply(model: str, messages: list[Message]) -> Message:
    """From any model with OpenAI's chat API."""
    if not (key := os.environ.get("MODEL_API_KEY")):
        raise branchline.PermanentError(f"Set MODEL_API_KEY to use {model}.")
    from openai import AsyncOpenAI

    async with AsyncOpenAI(api_key=key, base_url=os.environ.get("MODEL_URL")) as client:
        response = await client.chat.completions.create(
            model=model,
            messages=[{"role": "system", "content": PROMPT}, *map(for_openai, messages)],
            tools=[
                {
                    "type": "function",
                    "function": {"name": name, "parameters": tool.model_json_schema()},
                }
                for name, tool in TOOLS.items()
            ],
        )
    if used := response.usage:
        branchline.current_call().report_usage(model, used.prompt_tokens, used.completion_tokens)
    said = response.choices[0].message
    calls = [
        ToolCall(id=one.id, name=one.function.name, arguments=one.function.arguments)
        for one in said.tool_calls or ()
    ]
    return Message(role="assistant", content=said.content or "", tool_calls=calls)


def for_openai(message: Message) -> dict[str, Any]:
    sent = message.model_dump(exclude={"tool_calls"}, exclude_none=True)
    calls = [
        {"id": call.id, "type": "function", "function": call.model_dump(exclude={"id"})}
        for call in message.tool_calls
    ]
    return sent | {"tool_calls": calls} if calls else sent


def scripted_reply(messages: list[Message], careless: bool) -> Message:
    """Stands in for a model, with fixed rules: look up, refund what is lost, and report.

    A careless one refunds what was delivered too, one time in three.
    """
    results = [json.loads(one.content) for one in messages if one.role == "tool"]
    turn = sum(one.role == "assistant" for one in messages)
    wanted: list[tuple[str, BaseModel]] = []
    if turn == 0:
        named = dict.fromkeys(re.findall(r"\b[A-Z]\d+\b", messages[0].content))
        wanted = [("look_up", LookUp(order_id=one)) for one in named]
    elif turn == 1:
        owed = {"lost", "delivered"} if careless and DICE.random() < 1 / 3 else {"lost"}
        due = [one for one in results if one.get("status") in owed]
        wanted = [("refund", Refund(order_id=one["id"], amount=one["price"])) for one in due]
    calls = [
        ToolCall(id=f"scripted-{turn}-{n}", name=name, arguments=arguments.model_dump_json())
        for n, (name, arguments) in enumerate(wanted)
    ]
    report = " ".join(map(in_words, results)) or "Which order is it? Try A1, B2 or C3."
    text = f"[scripted model] {'Using tools.' if calls else report}"
    return Message(role="assistant", content=text, tool_calls=calls)


def in_words(result: dict[str, str]) -> str:
    if "status" in result:
        return f"Order {result['id']} is {result['status']}."
    return result.get("error") or f"I have refunded {result['amount']} for {result['order_id']}."
