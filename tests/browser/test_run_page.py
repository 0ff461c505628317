"""The run page's list of calls, and its panes."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.server import completed


def test_a_long_list_is_loaded_by_window_and_leads_to_its_failure(debugger, user):
    page, chosen = debugger.page, debugger.page.get_by_role("treeitem", selected=True)
    workflow, branch = user.start()
    events = [completed("count", n=n) for n in range(600)]
    events[300] = {"type": "MODULE_ERROR", "moduleName": "fetch", "data": {"error": "No route"}}
    user.record(branch, *events)
    offsets = set()
    page.on(
        "request", lambda sent: offsets.update(re.findall(r'"offset":(\d+)', sent.post_data or ""))
    )

    debugger.open(user, f"/workflows/{workflow}")
    expect(debugger.calls.last).to_contain_text("n: 599")
    expect(debugger.panel("Calls").get_by_role("heading")).to_have_text("600 calls")
    assert debugger.calls.count() < 50
    assert offsets == {"550"}

    debugger.button("First failure").click()
    expect(chosen).to_contain_text("fetch → No route")
    expect(debugger.panel("Call").get_by_role("alert")).to_have_text("No route")
    expect(debugger.panel("State")).to_contain_text("n299")
    page.get_by_role("tree").press("Home")
    expect(chosen).to_contain_text("n: 0")
    expect(debugger.panel("State")).to_contain_text("njust changed0")
    debugger.button("Fork here").click()
    debugger.submit("Fork")
    expect(debugger.calls).to_have_count(1)
    expect(chosen).to_have_count(0)
    assert debugger.errors == []


def test_panes_are_resized_by_keyboard_and_mouse_and_keep_their_sizes(debugger, user):
    page, calls = debugger.page, debugger.panel("Calls")
    workflow, branch = user.start()
    user.record(branch, completed("a"), completed("b"))
    debugger.open(user, f"/workflows/{workflow}")
    expect(debugger.calls).to_have_count(2)
    assert debugger.panel("Branches").bounding_box()["height"] < 100
    usual = calls.bounding_box()["width"]

    separator = page.get_by_role("separator")
    separator.press("ArrowLeft")
    pressed = calls.bounding_box()["width"]
    separator.hover()
    page.mouse.down()
    page.mouse.move(500, 500, steps=2)
    page.mouse.up()
    debugger.view("Events")
    page.reload()
    debugger.view("Calls")

    assert calls.bounding_box()["width"] == pytest.approx(485, abs=10)
    assert 500 < pressed < usual
    expect(debugger.slider).to_have_value("2")

    # The check itself has to be able to fail, and for the dark theme alone.
    calls.get_by_role("heading").evaluate("one => one.style.color = '#222'")
    with pytest.raises(AssertionError, match=r"^color-contrast \(dark\)"):
        debugger.check_accessibility()
