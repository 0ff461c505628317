"""Setting up a model in the page, against local stand-ins for the providers."""

import pytest
from playwright.sync_api import expect

from tests.support.mcp_stand_in import mcp_stand_in
from tests.support.models import CHAT, MESSAGES, provider
from tests.support.remote import Reply
from tests.support.server import Server

KEY, NEXT_KEY = "sk-first-0123456789", "sk-next-9876543210"
CATALOG = "{ secrets { totalCount } services { totalCount } tools { totalCount } }"


@pytest.fixture(scope="module")
def server():
    """Its own, so that nothing is shared with its users."""
    with Server() as server:
        yield server


@pytest.fixture
def model():
    with provider(lambda _: "Owls <b>hunt</b> by ear.") as remote:
        yield remote


def counts(user):
    return [one["totalCount"] for one in user.ask(CATALOG).values()]


def field(debugger, label):
    return debugger.dialog.get_by_label(label, exact=True)


def expect_refusal(debugger, submit, label, words):
    debugger.dialog.get_by_role("button", name=submit, exact=True).click()
    expect(field(debugger, label)).to_have_accessible_description(words)
    expect(field(debugger, label)).to_be_focused()


def test_a_newcomer_goes_from_no_chats_to_a_reply(debugger, server, model):
    page, ada = debugger.page, server.user()
    debugger.open(ada, "/chats")
    debugger.button("Add a model service").click()
    field(debugger, "Provider").select_option(label="A server compatible with OpenAI")
    field(debugger, "URL").fill("localhost/v1")
    field(debugger, "Key").fill(KEY)
    expect_refusal(debugger, "Add", "URL", "Expected a URL that starts with https:// or http://.")
    assert counts(ada) == [0, 0, 0]
    debugger.check_accessibility()

    debugger.button("Copy as GraphQL").click()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert 'secretValue: "YOUR_KEY"' in copied
    assert KEY not in copied + page.content() + page.url
    page.keyboard.press("Escape")
    debugger.button("Add a model service").click()
    expect(field(debugger, "URL")).to_have_value("localhost/v1")
    expect(field(debugger, "Key")).to_have_value("")
    field(debugger, "URL").fill(f"{model.url}/v1")
    field(debugger, "Key").fill(f" {KEY} ")
    debugger.submit("Add")

    debugger.button("Choose a model").click()
    field(debugger, "Model").fill("owl-1")
    field(debugger, "Most tokens in a reply (optional)").fill("many")
    words = "Input should be a valid integer."
    expect_refusal(debugger, "Add", "Most tokens in a reply (optional)", words)
    field(debugger, "Most tokens in a reply (optional)").fill("50")
    debugger.submit("Add")
    assert counts(ada) == [1, 1, 1]

    debugger.button("Start a chat").click()
    page.get_by_role("textbox", name="Message").fill("Tell me of owls")
    page.keyboard.press("Enter")
    expect(debugger.panel("Conversation")).to_contain_text("by ear.")
    [seen] = model.seen
    assert (seen.path, seen.headers["authorization"]) == (CHAT, f"Bearer {KEY}")
    assert (seen.json["model"], seen.json["max_tokens"], seen.json["stream"]) == ("owl-1", 50, True)
    assert KEY not in page.evaluate("JSON.stringify([localStorage, sessionStorage])") + server.log
    assert debugger.errors == []


def test_a_tool_is_tried_edited_given_to_memory_and_deleted(debugger, server, model):
    page, ada = debugger.page, server.user()
    debugger.open(ada, "/catalog")
    expect(debugger.panel("Get a first reply")).to_be_visible()
    debugger.button("Add a tool").click()
    field(debugger, "Provider").select_option(label="Anthropic")
    field(debugger, "URL (optional)").fill(model.url)
    field(debugger, "Key").fill(KEY)
    debugger.button("Add").click()
    field(debugger, "Model").fill("owl-1")
    debugger.dialog.get_by_text("More settings").click()
    field(debugger, "The rest of the operation, as JSON").fill('{"options": {"top_k": 3}}')
    debugger.submit("Add")

    model.queue(MESSAGES, Reply({"error": {"message": f"{KEY} has expired"}}, 401))
    debugger.button("Try").click()
    debugger.button("Call it").click()
    expect(debugger.panel("Reply")).to_contain_text("[secret] has expired")
    page.keyboard.press("Escape")
    page.get_by_role("link", name="Services", exact=True).click()
    debugger.button("Replace the key").click()
    field(debugger, "New key").fill(NEXT_KEY)
    debugger.submit("Replace")
    expect(debugger.button("Replace the key")).to_be_focused()
    debugger.button("Edit").click()
    field(debugger, "Name").fill("Aviary")
    debugger.submit("Save")

    page.get_by_role("link", name="Tools", exact=True).click()
    expect(page.get_by_role("row").filter(has_text="owl-1")).to_contain_text("Aviary")
    debugger.button("Edit").click()
    field(debugger, "Model").fill("owl-2")
    debugger.submit("Save")
    debugger.button("Try").click()
    debugger.button("Call it").click()
    expect(debugger.panel("Reply")).to_contain_text("Owls <b>hunt</b> by ear.")
    seen = model.seen[-1]
    assert seen.headers["x-api-key"] == NEXT_KEY
    assert (seen.json["model"], seen.json["top_k"]) == ("owl-2", 3)
    page.keyboard.press("Escape")

    page.get_by_label("Memory's model").select_option(label="owl-1")
    debugger.check_accessibility()
    for _ in range(2):
        debugger.button("Chat").click()
        expect(page.get_by_label("Replies by").locator(":checked")).to_have_text("owl-1 chat v1")
        page.go_back()

    debugger.button("Delete").click()
    debugger.button("Archive it").click()
    debugger.button("Use no model").click()
    debugger.submit("Delete")
    page.get_by_role("link", name="Services", exact=True).click()
    debugger.button("Delete").click()
    expect(field(debugger, "Delete its key too")).to_be_checked()
    debugger.submit("Delete")
    assert counts(ada) == [0, 0, 0]
    assert debugger.errors == []


def test_the_other_kinds_of_service_are_set_up_by_their_forms(debugger, server, remote):
    page, ada = debugger.page, server.user()
    remote.routes["/mcp"] = mcp_stand_in()
    remote.routes["/v1/towns/Oslo"] = lambda seen: Reply({"asked": seen.method})
    graph = {"URL": f"falkor://127.0.0.1:{remote.port}", "Database": "towns"}
    kinds = [
        ("An HTTP API", {"URL": f"{remote.url}/v1"}, {"Method": "GET", "Path": "/towns/{town}"}),
        ("An MCP server", {"URL": f"{remote.url}/mcp"}, {"The server's name for the tool": "find"}),
        ("A graph database", graph, {"Cypher query": "MATCH (n) RETURN n"}),
        ("An adapter of your own", {"Adapter": "shout"}, {}),
    ]
    debugger.open(ada, "/catalog?kind=services")
    for provider_name, connection, operation in kinds:
        debugger.button("Add a service").click()
        field(debugger, "Provider").select_option(label=provider_name)
        field(debugger, "Signs in with").select_option(label="No key")
        for label, text in {"Name": provider_name, **connection}.items():
            field(debugger, label).fill(text)
        debugger.submit("Add")
        row = page.get_by_role("row").filter(has_text=provider_name)
        row.get_by_role("button", name="Add a tool").click()
        for label, text in {"Name": f"{provider_name}'s tool", **operation}.items():
            field(debugger, label).fill(text)
        debugger.submit("Add")

    page.get_by_role("link", name="Tools", exact=True).click()
    for name, reply in [("HTTP API", "GET"), ("MCP server", "done")]:
        page.get_by_role("row").filter(has_text=name).get_by_role("button", name="Try").click()
        field(debugger, "Input, as JSON").fill('{"town": "Oslo"}')
        debugger.button("Call it").click()
        expect(debugger.panel("Reply")).to_contain_text(reply)
        page.keyboard.press("Escape")
    page.get_by_role("row").filter(has_text="adapter of").get_by_role("button", name="Try").click()
    expect(debugger.dialog.get_by_role("alert")).to_contain_text("the plug-in")
    tools = ada.ask("{ tools { nodes { operation } } }")["tools"]["nodes"]
    assert "MATCH (n) RETURN n" in [one["operation"].get("query") for one in tools]
    assert debugger.errors == []
