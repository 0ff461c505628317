"""A thread's cost, from the `usage_metadata` of its replies."""

from uuid import uuid4

import pytest
from langchain_core.messages import AIMessage
from langgraph.graph import START, MessagesState, StateGraph

import branchline
from branchline.integrations.langgraph import BranchlineSaver


def reply():
    usage = {"input_tokens": 1_000_000, "output_tokens": 0, "total_tokens": 1_000_000}
    usage["input_token_details"] = {"cache_read": 400_000}
    about = {"model_name": "gpt-4o"}
    return AIMessage("Hi.", id=str(uuid4()), usage_metadata=usage, response_metadata=about)


def graph_of(*nodes, checkpointer=None):
    graph, before = StateGraph(MessagesState), START
    for number, node in enumerate(nodes):
        graph.add_node(name := f"n{number}", node).add_edge(before, name)
        before = name
    return graph.compile(checkpointer=checkpointer)


def answer(state):
    return {"messages": [reply()]}


@pytest.mark.parametrize("durability", ["sync", "async"])
def test_each_reply_is_paid_for_once_wherever_it_is_handed(durability):
    inner = graph_of(answer, answer)

    def last_only(state):
        return {"messages": inner.invoke(state)["messages"][-1:]}

    with branchline.connect("memory://") as client:
        nodes = (answer, inner, last_only, lambda state: state)
        for turn in (1, 2):
            graph = graph_of(*nodes, checkpointer=BranchlineSaver(client))
            given = {"messages": [reply(), ("user", "Hello")]}
            graph.invoke(given, {"configurable": {"thread_id": "t"}}, durability=durability)
            cost = client.cost(client.workflow(key="t"))
            assert (cost.spent, cost.model_calls) == (turn * 5 * 2.0, turn * 5)
