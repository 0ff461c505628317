"""Workflow functions in the debugger."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.server import Server

SOURCE = Path(__file__).with_name("shop_functions.py").read_text()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("functions")
    (app := folder / "shop.py").write_text(SOURCE)
    with Server(f"sqlite:///{folder}/store.db", app=app) as server:
        yield server


@pytest.fixture
def edit_app(server):
    """Restart the server on other code, for this test alone."""

    def edit(source):
        server.settings["app"].write_text(source)
        server.restart()

    yield edit
    edit(SOURCE)


def started(user, name, paused=False, **input):
    query = "query($name: String!) { definitionNamed(name: $name) { id } }"
    definition = user.ask(query, name=name)["definitionNamed"]["id"]
    return f"/workflows/{user.start(definitionId=definition, input=input, paused=paused)[0]}"


def expect_calls(debugger, *patterns):
    expect(debugger.calls).to_have_text([re.compile(pattern) for pattern in patterns])


def expect_pairs(debugger, *patterns):
    rows = debugger.panel("Calls").locator("ol > li")
    expect(rows).to_have_text([re.compile(pattern) for pattern in patterns])


def test_a_function_is_started_edited_rerun_jumped_forked_and_compared(debugger, user, edit_app):
    page, dialog, result = debugger.page, debugger.dialog, debugger.panel("Result of the run")
    debugger.open(user, "/start")
    dialog.get_by_label("Definition").select_option(label="basket v1")
    dialog.get_by_label("items").fill('["tea", "jam"]')
    debugger.check_accessibility()
    debugger.submit("Start")
    expect(result).to_contain_text("costs 7 coins")
    expect_calls(debugger, r"^price\(tea\)#1 → 3 Completed", r"^price\(jam\)#2", "^describe.*#1")

    edit_app(SOURCE.replace("costs", "comes to"))
    debugger.button("Rerun with a preview and options").click()
    expect(debugger.panel("To run again")).to_contain_text("describe#1 code changed")
    debugger.submit("Rerun")
    expect(result).to_contain_text("comes to 7 coins")
    expect_calls(debugger, "Reused", "Reused", "code changed Completed")

    debugger.button("Rerun with a preview and options").click()
    debugger.json_editor("Input").fill('{"items": ["bun", "tea", "jam"]}')
    expect(debugger.panel("To run again")).to_contain_text("price#1")
    debugger.submit("Rerun")
    expect_calls(debugger, "bun.*new Completed", "Reused", "Reused", "input changed Completed")

    debugger.call("price(tea)#2").click()
    expect(debugger.panel("Input")).to_contain_text("tea")
    debugger.button("Jump here").click()
    expect(debugger.panel("To run again")).to_contain_text("price#2 the target")
    dialog.get_by_label("Give it a result instead").check()
    expect(dialog.get_by_role("textbox", name="Result")).to_have_value("3")
    dialog.get_by_role("textbox", name="Result").fill("30")
    debugger.submit("Jump")
    expect(result).to_contain_text("comes to 35 coins")
    expect_calls(debugger, "kept", "injected", "Reused", "input changed")

    debugger.button("Fork here").click()
    for _ in range(2):
        dialog.get_by_role("button", name="Remove items 2").click()
    debugger.submit("Fork")
    expect(debugger.panel("Input of the run")).not_to_contain_text("tea")
    expect(result).to_contain_text("comes to 1 coins")
    debugger.view("Events")
    expect(page.get_by_role("option").filter(has_text="describe#2")).to_have_count(2)
    debugger.go_to("describe", "completed")
    debugger.button("Fork here").click()
    dialog.get_by_label("Replace the output of describe").check()
    dialog.get_by_role("textbox", name="Output").fill("free")
    debugger.submit("Fork")
    expect(result).to_contain_text("free")

    page.get_by_role("link", name="Compare").click()
    page.get_by_role("combobox", name="Left branch").select_option(label="Original")
    page.get_by_role("combobox", name="Right branch").select_option(label="Rerun 2, another input")
    expect(debugger.panel("Results")).to_contain_text('"costs 7 coins""comes to 8 coins"')
    expect_pairs(debugger, "Only on the right.*bun", "The same", "The same", "Changed.*7.*8")
    page.get_by_label("Only those that differ").check()
    expect_pairs(debugger, "Only on the right", "Changed")


def test_a_question_a_message_a_child_and_an_effect(debugger, user):
    page, result = debugger.page, debugger.panel("Result of the run")
    debugger.open(user, started(user, "order", amount=100))
    page.get_by_label("town").fill("Oslo")
    debugger.answer("fast")
    debugger.call("waits for a message").click()
    debugger.button("Send a message").click()
    debugger.dialog.get_by_role("radio", name="jam").check()
    debugger.submit("Send")
    expect(result).to_contain_text(re.compile("Oslo fast.*4 coins.*receipt 100"))

    debugger.call("basket(").click()
    page.get_by_role("link", name="Open the child workflow").click()
    expect_calls(debugger, r"^price\(jam\)#1", "^describe")
    page.get_by_role("link", name="Open the parent workflow").click()

    expect(result).to_contain_text("receipt 100")
    debugger.button("Rerun with a preview and options").click()
    debugger.dialog.get_by_role("textbox", name="amount").fill("120")
    debugger.submit("Rerun")
    expect(debugger.panel("Earlier call")).to_contain_text("100")
    expect(debugger.panel("New call")).to_contain_text("120")
    debugger.answer("Keep the earlier result")
    expect(result).to_contain_text("receipt 100")
    assert debugger.errors == []


def test_a_function_is_stepped_fails_and_is_retried(debugger, user):
    debugger.open(user, started(user, "basket", paused=True, items=["tea", "caviar"]))
    debugger.button("Step").click()
    expect_calls(debugger, "Completed")
    debugger.button("Resume").click()
    expect_calls(debugger, "Completed", "Failed")
    expect(debugger.panel("Call")).to_contain_text(re.compile("KeyError.*in price", re.S))
    debugger.check_accessibility()
    debugger.button("Retry price").click()
    expect(debugger.panel("Call")).to_contain_text("2 attempts")
    attempts = debugger.panel("Attempts").get_by_role("listitem")
    expect(attempts).to_have_text([re.compile("Failed.*KeyError")] * 2)
    attempts.first.get_by_text("KeyError").click()
    expect(attempts.first).to_contain_text("in price")
    assert debugger.errors == []


def test_a_run_whose_function_is_not_loaded_says_so_and_can_be_cancelled(debugger, user):
    definition = user.mutate("saveDefinition", document={"name": "gone", "function": "gone"})["id"]
    debugger.open(user, f"/workflows/{user.start(definitionId=definition)[0]}")
    notice = debugger.page.get_by_text("not loaded: the workflow function gone")
    expect(notice).to_be_visible()
    debugger.page.once("dialog", lambda question: question.accept())
    debugger.button("Cancel run").click()
    expect(debugger.status).to_have_text("Cancelled")
    expect(notice).to_be_hidden()


def test_a_graph_sleeps_receives_runs_a_child_and_is_rerun(debugger, user):
    started(user, "basket", items=[])
    modules = [
        {"name": "nap", "sleep": 0},
        {"name": "post", "receive": "item", "dependsOn": ["nap"]},
        {"name": "shop", "workflow": "basket", "input": {"items": ["${{ results.post }}"]}},
        {"name": "tell", "run": "describe", "input": {"total": 1, "unit": "${{ input.unit }}"}},
    ]
    definition = user.mutate("saveDefinition", document={"name": "g", "modules": modules})["id"]
    debugger.open(user, f"/workflows/{user.start(definitionId=definition, input={'unit': 'a'})[0]}")
    expect(debugger.module("post")).to_contain_text("Waiting")
    debugger.module("post").click()
    debugger.button("Send a message").click()
    expect(debugger.dialog.get_by_label("Name")).to_have_value("item")
    debugger.dialog.get_by_label("Value").fill("tea")
    debugger.submit("Send")
    expect(debugger.status).to_have_text("Completed")
    debugger.view("Events")
    expect(debugger.page.get_by_role("option").filter(has_text="message came")).to_be_visible()
    debugger.module("shop").click()
    expect(debugger.page.get_by_role("link", name="Open the child workflow")).to_be_visible()

    debugger.button("Rerun with a preview and options").click()
    debugger.dialog.get_by_role("textbox", name="unit").fill("b")
    debugger.submit("Rerun")
    debugger.view("Calls")
    expect(debugger.call("Reused")).to_have_count(3)
    expect(debugger.call("tell")).to_contain_text(re.compile("unit=b.*input changed"))
    assert debugger.errors == []


def test_a_childs_calls_open_in_place_by_keyboard(debugger, user):
    page, detail = debugger.page, debugger.panel("Call")
    modules = [
        {"name": "shop", "workflow": "basket", "input": {"items": ["tea", "jam"]}},
        {"name": "nap", "sleep": 0, "dependsOn": ["shop"]},
    ]
    definition = user.mutate("saveDefinition", document={"name": "p", "modules": modules})["id"]
    debugger.open(user, f"/workflows/{user.start(definitionId=definition)[0]}")
    expect(debugger.module("nap")).to_contain_text("Completed")
    expect_calls(debugger, "^shop.* 7 coins", "^nap")
    expect(debugger.panel("State")).to_be_hidden()

    page.get_by_role("tree").press("ArrowDown")
    expect(detail).to_contain_text("Open the child workflow")
    page.keyboard.press("ArrowRight")
    expect_calls(debugger, "^shop", "tea", "jam", "^describe", "^nap")
    expect(debugger.calls.nth(1)).to_have_attribute("aria-level", "2")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    expect(debugger.panel("Input")).to_have_text('Inputitem"jam"')
    page.reload()
    expect(page.get_by_role("treeitem", selected=True)).to_contain_text("price(jam)")
    expect(debugger.panel("Output")).to_contain_text("4")
    debugger.check_accessibility()

    debugger.view("Waterfall")
    bars = debugger.panel("Waterfall").get_by_role("treeitem")
    expect(bars).to_contain_text(["shop", "tea", "jam", "describe", "nap"])
    shop, tea = (bars.nth(n).locator(".bar").bounding_box() for n in (0, 1))
    assert shop["x"] <= tea["x"] < shop["x"] + shop["width"]
    for count in (2, 5):
        bars.first.get_by_role("img").click()
        expect(bars).to_have_count(count)
    bars.nth(2).click()

    page.get_by_role("link", name="Open it in its workflow").click()
    expect(debugger.panel("Result of the run")).to_contain_text(" 7 coins")
    expect(debugger.panel("Input")).to_contain_text("jam")
    page.goto(f"{page.url.partition('?')[0]}?module=describe&round=1")
    expect(page.get_by_role("treeitem", selected=True)).to_contain_text("describe")
    assert debugger.errors == []
