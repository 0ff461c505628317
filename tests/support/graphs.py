"""Small LangGraph graphs, each of which notes the nodes that ran."""

import operator
from typing import Annotated, TypedDict

from langchain_core.messages import AIMessage
from langgraph.graph import END, START, StateGraph, add_messages
from langgraph.types import interrupt

CONFIG = {"configurable": {"thread_id": "t"}}


class State(TypedDict, total=False):
    text: str
    log: Annotated[list, operator.add]


def chain(saver, ran=None, state=State, **nodes):
    builder = StateGraph(state)
    for before, (name, node) in zip([START, *nodes], nodes.items(), strict=False):
        builder.add_node(name, noted(name, node, ran) if callable(node) else node)
        builder.add_edge(before, name)
    return builder.compile(checkpointer=saver)


def noted(name, node, ran):
    def run(state):
        if ran is not None:
            ran.append(name)
        return node(state)

    return run


def logs(entry):
    return lambda state: {"log": [entry]}


def asks(*prompts):
    return lambda state: {"log": [interrupt(prompt) for prompt in prompts]}


def article(saver, ran=None):
    """Drafts, then shortens a long text, then publishes."""
    builder = StateGraph(State)
    builder.add_node("draft", noted("draft", lambda state: {"text": "short"}, ran))
    builder.add_node("shorten", noted("shorten", lambda state: {"text": state["text"][:5]}, ran))
    builder.add_node("publish", noted("publish", lambda state: {"log": [state["text"]]}, ran))
    builder.add_edge(START, "draft").add_edge("shorten", "publish").add_edge("publish", END)
    builder.add_conditional_edges("draft", lambda s: "shorten" if len(s["text"]) > 5 else "publish")
    return builder.compile(checkpointer=saver)


def side_by_side(saver, ran=None, **nodes):
    builder = StateGraph(State).add_node("join", noted("join", logs("join"), ran))
    for name, node in nodes.items():
        builder.add_node(name, noted(name, node, ran) if callable(node) else node)
        builder.add_edge(START, name)
    return builder.add_edge(list(nodes), "join").compile(checkpointer=saver)


def echo(state):
    return {"messages": [AIMessage(state["messages"][-1].content.upper())]}


def chat(saver, reply=echo, reducer=add_messages):
    class Chat(TypedDict):
        messages: Annotated[list, reducer]

    return chain(saver, state=Chat, reply=reply)


def say(graph, text, config=CONFIG, **options):
    said = graph.invoke({"messages": [{"role": "user", "content": text}]}, config, **options)
    return [message.content for message in said["messages"]]


def events(client, *types, key="t"):
    return list(client.events(client.workflow(key=key), types=types or None))


def completion(client, node):
    return [one for one in events(client, "MODULE_COMPLETED") if one.module_name == node][-1]
