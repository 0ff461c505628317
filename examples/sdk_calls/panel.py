"""Asks OpenAI's and Anthropic's models at once, and has one of them sum up."""

import asyncio
import json
import os

import httpx2
from anthropic import AsyncAnthropic
from openai import AsyncOpenAI

import branchline
from branchline.integrations.http import AsyncHttpClient

app = branchline.App()
GPT, CLAUDE = os.environ.get("OPENAI_MODEL"), os.environ.get("ANTHROPIC_MODEL")


def scripted(request: httpx2.Request) -> httpx2.Response:
    """Stands for both services: it counts words, and is no AI."""
    words = len(json.loads(request.content)["messages"][-1]["content"].split())
    text = f"[scripted model] That is {words} words."
    if request.url.path.endswith("/messages"):
        reply = {"content": [{"type": "text", "text": text}], "stop_reason": "end_turn"}
    else:
        reply = {"choices": [{"message": {"content": text}, "finish_reason": "stop"}]}
    return httpx2.Response(200, json=reply)


def options(model: str | None) -> dict:
    if model:
        return {"http_client": AsyncHttpClient()}
    offline = AsyncHttpClient(transport=httpx2.MockTransport(scripted))
    return {"http_client": offline, "api_key": "none", "base_url": "http://127.0.0.1"}


openai, anthropic = AsyncOpenAI(**options(GPT)), AsyncAnthropic(**options(CLAUDE))


async def ask_gpt(prompt: str) -> str:
    messages = [{"role": "user", "content": prompt}]
    reply = await openai.chat.completions.create(model=GPT or "scripted", messages=messages)
    return reply.choices[0].message.content


async def ask_claude(prompt: str) -> str:
    asked = {"model": CLAUDE or "scripted", "messages": [{"role": "user", "content": prompt}]}
    async with anthropic.messages.stream(**asked, max_tokens=500) as stream:
        return await stream.get_final_text()


@app.workflow
async def panel(question: str, task: str = "Sum these up") -> str:
    answers = await asyncio.gather(ask_gpt(question), ask_claude(question))
    return await ask_claude("\n".join([f"{task}:", *answers]))
