import re

import pytest
from playwright.sync_api import expect

from tests.support.models import CHAT, openai_model
from tests.support.remote import Reply
from tests.support.server import Server, eventually


@pytest.fixture(scope="module")
def server():
    """Its own, since what is shared here would show in every other test's lists."""
    with Server() as server:
        yield server


def model_tool(user, remote, **keys):
    remote.routes[CHAT] = openai_model(lambda _: "Owls.")
    connection = {"baseUrl": f"{remote.url}/v1"}
    service = user.mutate("createService", name="Local", type="OPENAI", connection=connection)["id"]
    keys = {"name": "Writer", "operation": {"model": "m", "prompt": "Write."}} | keys
    return user.mutate("createTool", serviceId=service, **keys)["id"]


def test_the_catalog_shows_owners_provenance_and_health(debugger, server, remote):
    page, ada, bob = debugger.page, server.user(), server.user()
    template = ada.mutate("createToolTemplate", name="Essayist", type="OPENAI")["id"]
    tool = model_tool(ada, remote, name="<b>Writer</b>", templateId=template)
    ada.mutate("archiveTemplate", id=template)
    ada.mutate("setShared", id=tool, shared=True)
    bob.mutate(
        "saveDefinition", document={"name": "essay", "modules": [{"name": "w", "tool": tool}]}
    )

    debugger.open(ada, "/catalog")
    row = page.get_by_role("row").filter(has_text=tool)
    expect(row).to_contain_text("<b>Writer</b>")
    expect(row).to_contain_text("Essayist archived")
    expect(row).to_contain_text("Healthy")
    row.get_by_role("button", name="Shared").click()
    expect(row.get_by_role("alert")).to_contain_text(bob.name)
    page.get_by_role("link", name="Services", exact=True).click()
    remote.queue("/v1/models", Reply({"data": []}))
    debugger.button("Check").click()
    expect(page.get_by_role("row").filter(has_text="Local")).to_contain_text("Healthy")

    debugger.open(bob, "/catalog?kind=definitions")
    expect(page.get_by_role("row").filter(has_text="essay")).to_contain_text("is no longer shared")
    assert debugger.errors == []


def test_a_dead_letter_is_retried_and_a_shared_run_shows_its_tokens(debugger, server, remote):
    page, ada = debugger.page, server.user()
    tool = model_tool(ada, remote)
    remote.queue(CHAT, Reply({"error": {"message": "Bad key"}}, 401))
    modules = [{"name": "first", "tool": tool}, {"name": "second", "tool": tool}]
    definition = ada.mutate("saveDefinition", document={"name": "two", "modules": modules})["id"]
    workflow, root = ada.start(definitionId=definition, title="Essay")

    debugger.open(ada, "/dead-letters")
    expect(page.get_by_role("row").filter(has_text="Essay")).to_contain_text("Bad key")
    debugger.check_accessibility()
    debugger.button("Retry").click()
    expect(page.get_by_text("No run, job or webhook stands failed.")).to_be_visible()

    eventually(lambda: ada.branch(root, "status")["status"] == "COMPLETED")
    ada.mutate("fork", branchId=root, atSequence=0, rerun="AFFECTED", makeCurrent=True)
    ada.mutate("setShared", id=workflow, shared=True)
    debugger.open(server.user(), f"/workflows/{workflow}")
    expect(debugger.panel("Branches")).to_contain_text("0 tokens spent · 30 saved by reuse")
    expect(page.get_by_title("Model tokens spent")).to_have_text("30")
    expect(debugger.call("second")).to_contain_text(re.compile("Reused.*15 tok.*cost unknown"))
    debugger.view("Graph")
    expect(debugger.module("second")).to_be_visible()
    assert debugger.errors == []
