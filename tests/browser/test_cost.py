"""Costs in the list of workflows and beside a run's branches."""

from playwright.sync_api import expect

import branchline


def reply(model, tokens):
    usage = {"inputTokens": tokens, "model": model}
    return branchline.NewEvent("MODULE_COMPLETED", "think", {"usage": usage})


def test_the_list_is_sorted_by_cost_and_filtered_from_its_address(debugger, page, user):
    with branchline.connect(user.server.url, token=user.token) as client:
        dear = client.start("Dear", metadata={"team": "a"})
        client.record(dear, reply("gpt-4o", 400_000), reply("gpt-4o", 100_000))
        client.fork(dear, at_sequence=1, inject=[reply("gpt-4o", 200_000)], make_current=True)
        mixed = client.start("Mixed", metadata={"team": "a"})
        client.record(mixed, reply("gpt-4o", 48_000), reply("m", 5))
        client.record(client.start("Private"), reply("m", 5))
        definition = client.save_definition(
            {"name": "sums", "modules": [{"name": "a", "sleep": 1}]}
        )
        client.start("Plain", definition=definition)
    titles, costs = page.locator("tbody td:first-child"), page.locator("tbody td:nth-child(7)")

    debugger.open(user)
    debugger.button("Spent").press("Enter")
    expect(costs).to_have_text(["$1.75", "at least $0.12", "unknown", "\N{EN DASH}"])
    debugger.button("Spent").press("Enter")
    page.get_by_label("Started").select_option("In the last hour")
    page.get_by_label("Metadata").fill("team")
    expect(page.get_by_text("Write key=value")).to_be_visible()
    page.get_by_label("Metadata").fill("team=a")
    expect(titles).to_have_text(["Mixed", "Dear"])
    page.reload()
    expect(titles).to_have_text(["Mixed", "Dear"])
    page.get_by_label("Metadata").fill("")
    page.get_by_label("Started").select_option("Between…")
    expect(titles).to_have_count(4)
    debugger.check_accessibility()
    page.get_by_label("Runs of").select_option("sums")
    expect(titles).to_have_text(["Plain"])
    page.get_by_label("Latest").fill("2020-01-01T00:00")
    expect(page.get_by_text("No workflow matches.")).to_be_visible()

    debugger.open(user, f"/workflows/{dear.id}")
    expect(debugger.panel("Branches")).to_contain_text("Spent $0.50, saved $1.00")
    expect(page.get_by_title("Spent on 500,000 model tokens")).to_have_text("$1.25")
    page.emulate_media(color_scheme="dark")
    assert debugger.errors == []
