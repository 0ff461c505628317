"""A sweep's page."""

import re

import pytest
from playwright.sync_api import expect

from branchline import Variant, connect
from tests.browser import swept_answers
from tests.support.server import Server

RUNS = 28  # more than a page


@pytest.fixture(scope="module")
def server():
    with Server(app=swept_answers.__file__) as server:
        yield server


def test_a_sweep_is_resumed_read_narrowed_compared_and_scored_by_hand(debugger, page, user):
    with connect(user.server.url, token=user.token) as client:
        definition = client.definition("answer")
        runs = [
            client.start(f"Question {n}", definition=definition, input={"n": n})
            for n in range(1, RUNS + 1)
        ]
        for run in runs:
            client.wait(run, timeout=30)
        styles = [Variant(style, input={"style": style}) for style in ("careful", "terse")]
        sweep, other = (
            client.sweep(runs, variants=styles, scorers=["is_right"], max_cost=0.001, title=title)
            for title in ("Styles", "Given up")
        )
        bisect = client.bisect(runs[0], check="is_right", samples=2, wait=False)
    progress, verdict = debugger.panel("Progress"), debugger.panel("Verdict")
    grid, cell = page.get_by_role("grid"), debugger.panel("Cell")
    titles, chosen = grid.get_by_role("rowheader"), grid.locator("[aria-selected=true]")

    debugger.open(user, f"/workflows/{other.id}")
    expect(page).to_have_url(re.compile(f"/sweeps/{other.id}$"))
    page.once("dialog", lambda asked: asked.accept())
    debugger.button("Cancel sweep").click()
    expect(verdict).to_contain_text("No verdict: it ended early")
    page.get_by_label("Sections").get_by_role("link", name="Sweeps").click()
    expect(page.get_by_role("row", name="Styles")).to_contain_text(f"Paused{RUNS} runs")
    expect(page.get_by_role("progressbar")).to_have_attribute("max", str(3 * RUNS))
    debugger.check_accessibility()

    page.get_by_role("link", name="Styles").click()
    expect(progress).to_contain_text("It has reached its spending limit")
    expect(verdict).to_contain_text("No verdict yet")
    page.get_by_label("New limit").fill("5")
    page.keyboard.press("Enter")
    expect(progress).to_contain_text("Completed")
    expect(progress).to_contain_text("Spent $0.308 of $5.00, saved $0.56 by reuse")
    expect(verdict.get_by_role("heading")).to_have_text("“careful” wins")
    expect(verdict).to_contain_text("careful is better on is_right (14 runs better, 1 worse).")
    expect(verdict).to_contain_text("terse shows no clear difference")
    careful = page.get_by_role("table", name="is_right").get_by_role("row", name="careful")
    plot = careful.get_by_role("img", name=re.compile(r"^\+46 points, \+\d+ to \+\d+$"))
    zero, interval = (plot.locator("line").nth(n).bounding_box() for n in (0, 1))
    assert zero["x"] < interval["x"] < plot.locator("circle").bounding_box()["x"]
    expect(page.get_by_role("img", name="is_right against cost")).to_have_attribute(
        "aria-label", re.compile(r"baseline: 50% at \$0.011; careful: 96% at \$0.02;")
    )

    expect(titles.first).to_have_text("1Question 1")
    assert titles.count() < RUNS
    grid.press("End")
    expect(titles.last).to_have_text(f"{RUNS}Question {RUNS}")
    expect(chosen).to_be_in_viewport()
    later = (
        "query($id: ID!, $n: Int!) "
        "{ sweep(id: $id) { rows(only: BETTER, offset: $n) { nodes { number } } } }"
    )
    assert user.ask(later, id=sweep.id, n=12)["sweep"]["rows"]["nodes"] == [
        {"number": 25},
        {"number": 27},
    ]
    assert user.refusal(later, id=sweep.id, n=-1)[1] == "offset"
    page.get_by_label("Show", exact=True).select_option("Failed or held")
    expect(titles).to_have_text(["5Question 5"])
    grid.get_by_role("button", name="Read and score").last.click()
    expect(cell).to_contain_text("The reply was cut off.")

    debugger.button("Show 1 run worse on is_right under careful").click()
    expect(titles).to_have_text(["2Question 2"])
    grid.press("Enter")
    expect(debugger.panel("Results").locator("mark")).to_have_text(
        ["Right", "plain", "Wrong", "careful"]
    )
    page.go_back()
    expect(titles).to_have_text(["2Question 2"])

    grid.press("Space")
    expect(cell).to_contain_text("It said Wrong.")
    expect(cell).to_contain_text("<b>Wrong</b> about 2, in a careful way")
    cell.get_by_label("Score by hand as").fill("kind")
    cell.get_by_label("Note").fill("=Polite")
    cell.get_by_label("Value").fill("1")
    page.keyboard.press("Enter")
    expect(cell.get_by_label("Its scores")).to_contain_text("1 kind by hand Take back=Polite")
    grid.press("ArrowLeft")
    grid.press("0")
    by_hand = page.get_by_role("table", name="kind")
    expect(by_hand.get_by_role("button", name="1 run better on kind under careful")).to_be_visible()
    debugger.check_accessibility()
    debugger.button("Take back kind").click()
    expect(by_hand.get_by_role("row", name="baseline")).to_contain_text("no score")

    titles.get_by_role("link").click()
    lanes = debugger.panel("Branches").locator(".tree li")
    expect(lanes).to_have_count(1)
    page.get_by_role("button", name=re.compile(r"Show \d trials")).click()
    expect(lanes.filter(has_text="terse").first).to_be_visible()

    debugger.open(user, f"/sweeps/{bisect.id}")
    expect(verdict.get_by_role("heading")).to_have_text("Inconclusive")
    expect(debugger.panel("Evidence").get_by_role("row", name="look_up")).to_contain_text("0 of")
    debugger.check_accessibility()
    assert debugger.errors == []
