"""The waterfall, on calls whose times the test gives."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

import branchline
from branchline import CallEvent, completed
from tests.support.calls import requested, responded

NOON = datetime(2024, 1, 1, 12, tzinfo=UTC)
DAY = 86_400


@pytest.fixture
def client(user):
    with branchline.connect(user.server.url, token=user.token) as client:
        yield client


def at(seconds):
    return {"timestamp": (NOON + timedelta(seconds=seconds)).isoformat()}


def call(name, start, end, **input):
    request = f"{name} {start}"
    return requested(request, name, input=input, **at(start)), responded(request, "ok", **at(end))


def test_parallel_calls_and_retries_keep_their_size_beside_a_days_wait(debugger, user, client):
    run = client.start("A long errand")
    client.record_calls(
        run,
        *call("plan", 0, 2),
        *call("left", 2, 4),
        requested("first try", "right", input={"id": "A1"}, **at(2)),
        CallEvent("call.error", "first try", error="busy", **at(3)),
        *call("right", 4, 6, id="A1"),
        *call("report", DAY + 6, DAY + 8),
    )
    debugger.open(user, f"/workflows/{run.id}?view=waterfall")
    page, panel = debugger.page, debugger.panel("Waterfall")
    rows = panel.get_by_role("treeitem")
    expect(rows).to_contain_text(["plan()", "left()", "right(A1) → ok", "report()"])
    expect(panel.locator(".ruler .fold")).to_have_text(["24.0 h"])

    plan, left, failed, backoff, retried, report = (
        bar.bounding_box() for bar in rows.locator(".bar").all()
    )
    track = panel.locator(".ruler .track").bounding_box()
    assert plan["width"] > track["width"] / 6
    assert report["width"] == pytest.approx(plan["width"], abs=1)
    assert failed["x"] == pytest.approx(left["x"], abs=1)
    assert backoff["x"] + backoff["width"] == pytest.approx(retried["x"], abs=1)
    expect(rows.locator(".is-failed")).to_have_attribute("title", re.compile("busy"))

    rows.nth(1).click()
    expect(page).to_have_url(re.compile(r"call=3\b"))
    page.keyboard.press("ArrowDown")
    expect(page).to_have_url(re.compile(r"call=7\b"))
    expect(rows.nth(2)).to_have_attribute("aria-selected", "true")

    client.record_calls(
        run,
        requested("outer", "outer", **at(DAY + 9)),
        requested("middle", "middle", parent="outer", **at(DAY + 10)),
        requested("inner", "inner", parent="middle", **at(DAY + 11)),
        *call("last", DAY + 12, DAY + 13),
    )
    rows.filter(has_text="middle").get_by_role("img").click()
    expect(rows).to_have_count(7)
    rows.filter(has_text="outer").click()
    expect(rows.nth(4)).to_have_attribute("aria-selected", "true")
    page.keyboard.press("ArrowLeft")
    expect(rows).to_have_count(6)
    page.keyboard.press("ArrowDown")
    expect(debugger.panel("Call")).to_contain_text("last")
    expect(panel.get_by_role("treeitem", selected=True)).to_contain_text("last")
    rows.filter(has_text="outer").get_by_role("img").click()
    expect(rows).to_have_count(7)
    debugger.check_accessibility()
    assert not debugger.errors


def test_a_long_run_opens_at_its_chosen_call_and_a_log_says_it_has_no_times(debugger, user, client):
    run, log = client.start("Long"), client.start("Log")
    client.record_calls(run, *(one for n in range(300) for one in call("step", n, n + 1, n=n)))
    client.record(log, completed("think"), completed("act"))
    debugger.open(user, f"/workflows/{run.id}?view=waterfall&call=600")
    panel = debugger.panel("Waterfall")
    chosen = panel.get_by_role("treeitem", selected=True)
    expect(chosen).to_contain_text("step(299)")
    expect(panel).to_have_attribute("aria-busy", "false")
    assert chosen.locator(".bar").bounding_box()["width"] > 6

    client.record_calls(run, *call("late", 300, 301))
    expect(panel).to_contain_text("301 calls")
    panel.get_by_role("tree").press("Home")
    expect(chosen).to_contain_text("step(0)")

    debugger.open(user, f"/workflows/{log.id}?view=waterfall")
    expect(panel).to_contain_text("This run has no times to draw")
    assert not debugger.errors
