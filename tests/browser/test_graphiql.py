"""GraphiQL in the system's Chromium, against a real server."""

import json
from typing import Any

import pytest
from playwright.sync_api import Page, expect

from tests.support.browser import watch
from tests.support.debugger import Debugger
from tests.support.server import eventually

# The editors draw only the lines in view, so their text is reached through Monaco's models.
_MODEL = "globalThis.__MONACO?.editor.getModels().find(model => model.uri.path.endsWith(name))"


class GraphiQL:
    """The page as a person uses it, noting anything that goes wrong in it."""

    def __init__(self, page: Page, url: str) -> None:
        self.page = page
        self.url = f"{url}/graphql"
        self.errors, self.addresses = watch(page)
        self.tabs = page.get_by_role("list", name="Select active operation")
        self.dialog = page.get_by_role("dialog", name="Sign in to Branchline")

    def follow_link(self, token: str) -> None:
        self.page.goto(f"{self.url}#token={token}")
        self.wait_until_connected()

    def paste(self, text: str) -> None:
        self.dialog.get_by_label("Token or sign-in link").fill(text)
        self.dialog.get_by_role("button", name="Sign in").click()

    def wait_until_connected(self) -> None:
        expect(self.page.get_by_role("contentinfo")).to_contain_text("Connected")
        self.page.wait_for_function(f"name => Boolean({_MODEL})", arg="response.json")

    def open_tab(self, name: str) -> None:
        self.tabs.get_by_role("button", name=name, exact=True).click()
        expect(self.tabs.get_by_role("button", pressed=True)).to_have_text(name)

    def read(self, editor: str) -> str:
        return self.page.evaluate(f"name => {_MODEL}.getValue()", editor)

    def write(self, editor: str, text: str) -> None:
        self.page.evaluate(f"([name, text]) => {_MODEL}.setValue(text)", [editor, text])

    def write_anonymous(self, operation: str) -> None:
        """The label changes a moment later and moves the Run button, which would lose a click."""
        self.write("operation.graphql", operation)
        expect(self.page.locator(".graphiql-execute-button-name")).to_contain_text("Anonymous")

    def run(self, tab: str | None = None) -> dict[str, Any]:
        if tab:
            self.open_tab(tab)
        self.write("response.json", "")
        self.page.get_by_role("button", name="Run operation").click()
        self.page.wait_for_function(f"name => {_MODEL}.getValue()", arg="response.json")
        return json.loads(self.read("response.json"))


@pytest.fixture
def graphiql(page, server):
    page.set_viewport_size({"width": 1280, "height": 800})
    return GraphiQL(page, server.url)


@pytest.fixture
def token(user):
    """The token of a user who has no workflows."""
    return user.token


def test_every_example_runs_in_order_with_nothing_typed(graphiql, token, server):
    graphiql.follow_link(token)

    names = graphiql.tabs.get_by_role("listitem").all_inner_texts()
    results = {name: graphiql.run(name) for name in names}

    assert names == ["Start", "Record", "List", "State", "Jump", "Fork", "Diff", "Watch"]
    assert [result for result in results.values() if "errors" in result] == []
    data = {name: result["data"] for name, result in results.items()}
    assert data["List"]["workflows"]["totalCount"] == 1
    assert data["State"]["branch"]["afterResearch"] == {"topic": "Night trains"}
    assert data["State"]["branch"]["blame"]["moduleName"] == "write"
    assert [change["after"] for change in data["Diff"]["jumped"]["changes"]] == ["Wake in Rome"]
    assert data["Diff"]["forked"]["commonSequence"] == 2
    assert data["Watch"]["events"]["sequence"] == 4
    assert graphiql.errors == []
    host = server.url.removeprefix("http://")
    assert {address.split("/")[2] for address in graphiql.addresses} == {host}


def test_no_tab_can_be_chosen_before_the_editors_have_loaded(graphiql, token):
    page, held = graphiql.page, []
    page.route("**/assets/monaco-editor-*.js", lambda route: held.append(route))
    page.goto(f"{graphiql.url}#token={token}", wait_until="commit")
    # Playwright runs a route's handler only while it is being called.
    eventually(lambda: page.wait_for_timeout(10) or held)
    expect(page.get_by_role("contentinfo")).to_contain_text("Connected")
    expect(graphiql.tabs).to_be_hidden()

    held[0].continue_()
    graphiql.open_tab("List")
    assert "query List" in graphiql.read("operation.graphql")
    Debugger(page).check_accessibility()


@pytest.mark.parametrize("example", ["State", "Watch"])
def test_example_run_too_early_says_what_comes_first(graphiql, token, example):
    graphiql.follow_link(token)

    [error] = graphiql.run(example)["errors"]

    assert "run Start first" in error["message"]
    expect(graphiql.page.get_by_role("contentinfo")).to_contain_text("Connected")


def test_examples_follow_the_newest_workflow_but_keep_an_id_that_was_typed(graphiql, token):
    graphiql.follow_link(token)
    graphiql.run("Start")
    graphiql.run("Record")
    graphiql.open_tab("State")
    graphiql.write("variables.json", '{"rootBranchId": "mine"}')

    newest = graphiql.run("Start")["data"]["startWorkflow"]["currentBranch"]["rootBranchId"]

    graphiql.open_tab("Record")
    assert json.loads(graphiql.read("variables.json")) == {"rootBranchId": newest}
    graphiql.open_tab("State")
    assert json.loads(graphiql.read("variables.json")) == {"rootBranchId": "mine"}


def test_link_leaves_the_address_bar_and_signs_in_until_sign_out(graphiql, token, server):
    page = graphiql.page
    page.goto(f"{server.url}/#token={token}")
    page.get_by_role("link", name="GraphiQL").first.click()
    graphiql.wait_until_connected()
    assert page.url == graphiql.url

    page.reload()
    graphiql.wait_until_connected()
    assert token not in page.evaluate("JSON.stringify(localStorage)")

    page.get_by_role("button", name="Sign out").click()
    page.reload()
    expect(graphiql.dialog).to_be_visible()


def test_without_a_token_it_says_how_to_get_one_and_takes_it(graphiql, token):
    graphiql.page.goto(graphiql.url)
    expect(graphiql.dialog).to_contain_text("branchline token --user NAME")

    graphiql.paste("my password")
    expect(graphiql.dialog.get_by_role("alert")).to_contain_text("not a token")
    graphiql.paste(f" Bearer {token} ")

    graphiql.wait_until_connected()
    assert graphiql.run("List")["data"]["workflows"]["totalCount"] == 0
    assert graphiql.errors == []


def test_expired_token_asks_for_another_and_keeps_the_edit(graphiql, user, server):
    graphiql.follow_link(user.token)
    graphiql.write_anonymous("{ mine: workflows { totalCount } }")

    graphiql.page.goto(f"{graphiql.url}#token={server.token(user.name, seconds=-600)}")
    expect(graphiql.dialog.get_by_role("alert")).to_contain_text("expired")
    graphiql.paste(user.token)

    assert graphiql.run() == {"data": {"mine": {"totalCount": 0}}}


def test_token_that_expires_during_a_subscription_asks_for_another(graphiql, user, server):
    graphiql.follow_link(user.token)
    graphiql.run("Start")
    graphiql.run("Record")
    graphiql.open_tab("Watch")

    graphiql.page.goto(f"{graphiql.url}#token={server.token(user.name, seconds=10)}")

    assert "errors" not in graphiql.run()
    expect(graphiql.dialog.get_by_role("alert")).to_contain_text("expired")


def test_large_integers_are_sent_and_shown_unrounded(graphiql, token):
    graphiql.follow_link(token)
    value = {"n": [2**53 + 1, -(2**63) - 1, 0.5]}
    graphiql.write_anonymous("mutation($v: JSON) { startWorkflow(input: {input: $v}) { input } }")
    graphiql.write("variables.json", "// A comment is allowed here.\n" + json.dumps({"v": value}))

    assert graphiql.run() == {"data": {"startWorkflow": {"input": value}}}
