"""A LangGraph thread in the debugger, on a server that has its graph."""

import pytest
from langchain_core.messages import AIMessage
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.types import Send
from playwright.sync_api import expect

import branchline
from branchline.integrations.langgraph import BranchlineSaver
from tests.support.server import Server
from tests.support.thread_graphs import support, thread


@pytest.fixture(scope="module")
def server():
    with Server(app="tests.support.thread_graphs:app") as server:
        yield server


def test_a_thread_is_read_answered_forked_and_compared(debugger, user, server):
    page, state, event = debugger.page, debugger.panel("State"), debugger.panel("Event")
    with branchline.connect(server.url, token=user.token) as client:
        graph = support().compile(checkpointer=BranchlineSaver(client))
        graph.invoke({"messages": [("user", "Where is <b>A1</b>?")], "tone": "curt"}, thread())
        drafting = next(one for one in graph.get_state_history(thread()) if "draft" in one.next)
        graph.invoke(None, graph.update_state(drafting.config, {"tone": "plain"}))
        debugger.open(user, f"/workflows/{client.workflow(key='t').id}")

    branches = debugger.panel("Branches").get_by_role("listitem")
    expect(branches).to_contain_text(["Original", "LangGraph went on from step 1"])
    expect(state).to_contain_text("user Where is <b>A1</b>?")
    expect(debugger.panel("Calls")).to_contain_text("greet")
    question = page.get_by_role("form", name="Send this reply?")
    question.get_by_label("Answer").fill('"yes"')
    debugger.button("Answer").click()
    expect(state).to_contain_text("assistant The reviewer said yes.")
    expect(debugger.status).to_have_text("Completed")
    expect(debugger.panel("Last call")).to_contain_text("The reviewer said yes.")
    expect(event).not_to_contain_text("_langgraph")

    state.get_by_role("button", name="messages", exact=True).click()
    expect(state).to_contain_text("just changed")
    expect(event).to_contain_text("approve")
    expect(debugger.panel("Changed in the state")).to_contain_text("assistant The reviewer said")

    debugger.go_to("greet", "completed")
    debugger.button("Fork here").click()
    debugger.dialog.get_by_role("textbox", name="tone").fill("warm")
    debugger.submit("Fork")
    expect(state).to_contain_text("assistant A warm reply, number 1.")
    expect(question).to_be_visible()

    debugger.go_to("draft", "completed")
    debugger.button("Jump here").click()
    debugger.submit("Jump")
    expect(branches).to_have_count(4)
    lanes, handle = page.locator(".tree"), page.get_by_role("separator", name="Below the branches")
    handle.press("ArrowUp")
    expect(lanes).to_have_css("height", "90px")
    handle.hover()
    page.mouse.down()
    page.mouse.move(700, 600)
    page.mouse.up()
    expect(lanes).to_have_css("height", "120px")
    expect(question).to_be_visible()
    expect(state).to_contain_text("assistant A warm reply, number 2.")
    page.on("dialog", lambda warning: warning.accept())
    debugger.button("Cancel run").click()
    expect(debugger.status).to_have_text("Cancelled")

    page.get_by_role("link", name="Compare").click()
    page.get_by_role("combobox", name="Left branch").select_option(label="Original")
    expect(state).to_contain_text('/tone"curt""warm"')
    expect(debugger.panel("Outputs")).not_to_contain_text("_langgraph")
    assert debugger.errors == []


def test_what_a_node_returned_is_replaced(debugger, user, server):
    def whole_list(state):
        return {"messages": [*state["messages"], AIMessage("Looked it up.")]}

    builder = StateGraph(MessagesState).add_node("look", whole_list).add_edge(START, "look")
    builder.add_node("tool", lambda text: {"messages": [AIMessage(f"Found {text}.")]})
    builder.add_conditional_edges("look", lambda _: [Send("tool", text) for text in "ab"])
    asked = [f"Question {number}?" for number in range(8)]
    with branchline.connect(server.url, token=user.token) as client:
        graph = builder.compile(checkpointer=BranchlineSaver(client))
        graph.invoke({"messages": asked}, thread())
        workflow = client.workflow(key="t")
        original = workflow.current_branch_id
        _, look, first, second = client.events(original, types=["MODULE_COMPLETED"])

        for event, old, expected in [
            (look, "Looked it up.", ["Mine.", "Found a.", "Found b."]),
            (first, "Found a.", ["Looked it up.", "Mine.", "Found b."]),
            (second, "Found b.", ["Looked it up.", "Found a.", "Mine."]),
        ]:
            debugger.open(user, f"/workflows/{workflow.id}?branch={original}&at={event.sequence}")
            debugger.button("Fork here").click()
            debugger.dialog.get_by_label(f"Replace the output of {event.module_name}").check()
            editor = debugger.json_editor("Output")
            editor.fill(editor.input_value().replace(old, "Mine."))
            debugger.submit("Fork")
            expect(debugger.dialog).to_be_hidden()
            said = graph.invoke(None, thread())["messages"]
            assert [message.content for message in said] == asked + expected
    assert debugger.errors == []
