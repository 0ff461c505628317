"""LangGraph graphs whose nodes leave a mark each time that they run, and an app that has two."""

import asyncio
import operator
import os
import time
from itertools import count
from pathlib import Path
from typing import Annotated, TypedDict

from langchain_core.messages import AIMessage
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.types import interrupt

from branchline import App
from branchline.integrations.langgraph import register


class Log(TypedDict, total=False):
    topic: str
    log: Annotated[list[str], operator.add]
    folder: str


def thread(thread_id="t", **others):
    return {"configurable": {"thread_id": thread_id, **others}}


def chain(ran, *, is_async=False, names="abc", **before):
    """`before` has what some of the nodes do first. What that returns is logged."""

    def node(name):
        def run(state):
            ran.append(name)
            extra = before[name](state) if name in before else None
            return {"log": [f"{name}:{state['topic'] if extra is None else extra}"]}

        async def run_async(state):
            return await asyncio.to_thread(run, state)

        return run_async if is_async else run

    nodes = [(name, node(name)) for name in names]
    return StateGraph(Log).add_sequence(nodes).add_edge(START, names[0])


def _marking(name):
    """It stands still while there is a file named after it."""

    def mark(state):
        if folder := state.get("folder"):
            with Path(folder, "ran").open("a") as marks:
                marks.write(f"{name} {state['topic']} {os.getpid()}\n")
            while Path(folder, name).exists():
                time.sleep(0.01)

    return mark


def marking():
    return chain([], **{name: _marking(name) for name in "abc"})


class Chat(MessagesState):
    tone: str


def support():
    drafts = count(1)

    def greet(_):
        return {"messages": [AIMessage("Hello, this is support.")]}

    def draft(state):
        return {"messages": [AIMessage(f"A {state['tone']} reply, number {next(drafts)}.")]}

    def approve(_):
        return {"messages": [AIMessage(f"The reviewer said {interrupt('Send this reply?')}.")]}

    builder = StateGraph(Chat).add_sequence([greet, draft, approve]).add_edge(START, "greet")
    return builder.add_node("note", lambda _: {}).add_edge("greet", "note")


app = App()
register(app, marking().compile())
register(app, support().compile())
