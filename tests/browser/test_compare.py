"""Two branches side by side."""

import re

from langchain_core.messages import AIMessage
from langgraph.graph import START, MessagesState, StateGraph
from playwright.sync_api import expect

import branchline
from branchline.integrations.langgraph import BranchlineSaver
from tests.support.calls import requested, responded
from tests.support.models import completion
from tests.support.server import completed


def said(role, content):
    return {"role": role, "content": content}


def recorded(user, *events, title="Run"):
    workflow, branch = user.start(title=title)
    user.record(branch, *events)
    return workflow


def compare(debugger, user, left, right):
    debugger.open(user, f"/workflows/{right}/compare?from={left}&to={right}")
    return debugger.panel("Calls").get_by_role("status")


def marked(within):
    return within.locator("del mark"), within.locator("ins mark")


def test_a_lists_items_stay_in_order_and_a_huge_text_shows_only_its_change(debugger, user):
    def run(word, count):
        messages = [said("user", f"It is {word if n >= 6 else 'fine'}.") for n in range(count)]
        words = "<b>word</b> " * 50_000
        return recorded(user, completed("talk", messages=messages, text=f"{words}{word} {words}"))

    compare(debugger, user, run("cold", 8), run("warm", 12))
    state = debugger.panel("State")
    paths = ["6/content", "7/content", 8, 9, 10, 11]
    expect(state.locator(".path code")).to_have_text([*(f"/messages/{n}" for n in paths), "/text"])
    debugger.button("Load them whole").click()
    removed, added = marked(state)
    expect(removed).to_have_text(["cold"] * 3)
    expect(added).to_have_text(["warm"] * 3)
    assert len(state.inner_text()) < 2000
    expect(state.locator("ins").last).to_contain_text("<b>word</b>")
    assert debugger.errors == []


def test_it_opens_at_the_first_difference_of_a_long_run_with_what_it_cost(debugger, user):
    def run(client, messages, answer, tokens):
        workflow = client.start("Support")
        usage = {"prompt_tokens": tokens, "completion_tokens": 100}
        reply = completion({"content": answer}).body | {"model": "gpt-4o", "usage": usage}
        client.record(workflow, *(branchline.completed("step", {"n": n}) for n in range(300)))
        client.record_calls(
            workflow,
            requested("ask", "chat", input={"messages": messages}, timestamp=f"{at}0Z"),
            responded("ask", reply, timestamp=f"{at}{tokens // 1000}Z"),
            requested("send", "send", input={"text": answer}, timestamp=f"{at}5Z"),
            responded("send", "sent", timestamp=f"{at}6Z"),
        )
        return workflow.id

    at, page = "2026-12-01T10:00:0", debugger.page
    question = said("user", "Where is order A1 today?")
    with branchline.connect(user.server.url, token=user.token) as client:
        left = run(client, [question], "Your order is lost.", 1000)
        right = run(client, [said("system", "Be kind."), question], "Your order is late.", 3000)

    verdict = compare(debugger, user, left, right)
    expect(verdict).to_have_text(
        "First difference: call 301, chat was given another input, and gave another result."
    )
    chosen = debugger.panel("Calls").locator("li[aria-current]")
    expect(chosen).to_be_in_viewport()
    expect(chosen.locator(".lead .delta")).to_have_text(["+2.0 s", "+2,000 tokens", "+$0.005"])
    expect(chosen.locator(".path code:visible")).to_have_text(
        ["/messages/0", "/choices/0/message/content"]
    )
    removed, added = marked(chosen)
    expect(removed).to_have_text(["lost"])
    expect(added).to_have_text(["late"])
    expect(debugger.panel("Totals")).to_contain_text("Cost$0.0035 → $0.0085+$0.005 (143%)")
    expect(debugger.panel("Totals")).to_contain_text("Model tokens1,100 → 3,100+2,000")
    debugger.check_accessibility()

    debugger.button("Next difference").press("Enter")
    page.reload()
    expect(verdict).to_contain_text("call 302, send was given another input, and gave the same")
    debugger.button("298 earlier calls").click()
    expect(debugger.button("258 earlier calls")).to_be_visible()
    page.get_by_label("Only those that differ").check()
    expect(debugger.panel("Calls").locator("ol > li")).to_have_count(2)
    page.get_by_role("link", name="Open the left call").click()
    expect(page).to_have_url(re.compile(f"/workflows/{left}.*call=303"))
    assert debugger.errors == []


def test_two_threads_differ_in_what_was_said_and_not_in_their_ids(debugger, user):
    def run(client, key, answer):
        builder = StateGraph(MessagesState).add_edge(START, "look").add_edge("look", "reply")
        builder.add_node("look", lambda _: {"messages": [AIMessage("Looking it up.")]})
        builder.add_node("reply", lambda _: {"messages": [AIMessage(answer)]})
        graph = builder.compile(checkpointer=BranchlineSaver(client))
        graph.invoke({"messages": [("user", "Where is A1?")]}, {"configurable": {"thread_id": key}})
        return client.workflow(key=key).id

    with branchline.connect(user.server.url, token=user.token) as client:
        left, right = run(client, "a", "It is in Oslo."), run(client, "b", "It is in Rome.")
    verdict = compare(debugger, user, left, right)
    expect(verdict).to_have_text("First difference: call 3, reply gave another result.")
    chosen = debugger.panel("Calls").locator("li[aria-current]")
    expect(chosen.locator("mark:visible")).to_have_text(["Oslo", "Rome"])
    debugger.check_accessibility()
    assert debugger.errors == []
