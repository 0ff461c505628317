"""Reading a run's messages, whatever they hold."""

import pytest
from playwright.sync_api import expect

from branchline import CallEvent, NewEvent, connect
from tests.support.chat import agent

REPLY = (
    "It is **lost**.\n\n| Order | State |\n| --- | --- |\n| A1 | lost |\n\n```sh\nrefund A1\n```"
)


@pytest.fixture
def client(user):
    with connect(user.server.url, token=user.token) as client:
        yield client


def said(role, content):
    return {"role": role, "content": content}


def recorded(client, *exchanges):
    run = client.start("Agent")
    for number, (given, output) in enumerate(exchanges):
        client.record_calls(
            run,
            CallEvent("call.requested", f"r{number}", operation_id="ask", input=given),
            CallEvent("call.responded", f"r{number}", output=output),
        )
    return f"/workflows/{run.id}"


def test_an_agent_opens_as_a_conversation(debugger, user, client):
    thought = {"type": "thinking", "thinking": "I should look." + " Hm." * 80 + " Yes, look."}
    use = said("assistant", [thought, {"type": "tool_use", "id": "c", "name": "ship"}])
    use["content"][1]["input"] = {"order": "A1"}
    result = said("user", [{"type": "tool_result", "tool_use_id": "c", "content": "gone astray"}])
    asked = [said("user", "Where is A1?")]
    path = recorded(
        client,
        ({"messages": [said("user", "Name a bird.")]}, "Owl."),
        ({"system": "Help.", "messages": asked}, use),
        ({"system": "Help.", "messages": [*asked, use, result]}, said("assistant", REPLY)),
    )
    debugger.open(user, path)
    transcript = debugger.panel("Transcript")
    messages = transcript.get_by_role("article")
    expect(messages).to_contain_text(["Help.", "Where is A1?", 'ship(order: "A1")', "New in ask"])
    expect(messages.nth(2).locator(".tool-use")).to_contain_text("gone astrayNew")
    expect(messages.last.locator("strong")).to_have_text("lost")
    expect(messages.last.get_by_role("cell")).to_have_text(["A1", "lost"])
    expect(transcript).not_to_contain_text("Yes, look.")
    transcript.locator("summary").press("Enter")
    expect(transcript).to_contain_text("Yes, look.")
    messages.nth(1).get_by_role("button", name="JSON").click()
    expect(messages.nth(1)).to_contain_text('"role": "user"')
    debugger.check_accessibility()

    messages.nth(2).get_by_role("button", name="Show its call").press("Enter")
    expect(messages).to_have_count(3)
    expect(messages.last).to_contain_text("gone astray")
    transcript.get_by_role("button", name="Previous conversation").click()
    expect(messages).to_contain_text(["Name a bird.", "Owl."])
    assert debugger.errors == []


def test_a_long_transcript_opens_at_its_end_and_loads_what_is_in_view(debugger, user, client):
    many = [said(("user", "assistant")[n % 2], f"Line {n}.") for n in range(4999)]
    debugger.open(user, recorded(client, ({"messages": many}, "The end.")))
    transcript = debugger.panel("Transcript")
    expect(transcript.get_by_text("The end.")).to_be_in_viewport()
    expect(transcript).to_contain_text("5,000 messages")
    transcript.get_by_role("feed").press("Home")
    expect(transcript.get_by_text("Line 0.")).to_be_in_viewport()
    assert transcript.get_by_role("article").count() < 40


def test_a_reply_is_shown_as_it_is_streamed(debugger, user, client, tmp_path):
    definition = client.save_definition(agent(gate=(gate := tmp_path / "gate")))
    run = client.start(definition=definition, input={"messages": [said("user", "*hi*")]})
    debugger.open(user, f"/workflows/{run.id}")
    reply = debugger.panel("Transcript").get_by_role("article").last
    expect(reply).to_contain_text("RunningYou said:")
    gate.touch()
    expect(reply.locator("em")).to_have_text("hi")
    expect(reply).not_to_contain_text("Running")


def test_untrusted_text_loads_nothing_and_runs_nothing(debugger, user, client):
    page, bait = debugger.page, f"{user.server.url}/bait"
    hostile = (
        f"<script>window.ran = 1</script>\n\n<img src='{bait}' onerror='window.ran = 1'>\n\n"
        f"![owl]({bait}) [one](javascript:window.ran=1) [two](/bait) [three]({bait})"
    )
    image = {"type": "image_url", "image_url": {"url": bait}}
    slow = ["> " * 3000, "[" * 9000, "*a **b " * 1500, "|a" * 900 + "\n" + "|-" * 900 + "\nx" * 500]
    messages = [
        *(said("user", text) for text in (*slow, "x" * 10_000_000)),
        {"role": 5},
        said("user", [{"type": "text", "text": hostile}, image]),
    ]
    sizes = []

    def note(response):
        if "transcript(" in (response.request.post_data or ""):
            sizes.append(int(response.headers["content-length"]))

    page.on("response", note)
    debugger.open(user, recorded(client, ({"messages": messages}, "Fine."), ({}, None)))
    transcript = debugger.panel("Transcript")
    expect(transcript).to_contain_text("Fine.")
    transcript.get_by_role("feed").press("Home")
    for offset, expected in enumerate(
        ["> > >", "[[[", "*a **b", "|a|a", "9,988,000 more", "Not a"]
    ):
        message = transcript.get_by_role("article", name=f"Message {offset + 1}", exact=True)
        message.evaluate("row => row.scrollIntoView({block: 'end'})")
        expect(message).to_contain_text(expected)
    transcript.get_by_role("feed").press("End")
    expect(transcript).to_contain_text("<script>window.ran = 1</script>")
    expect(transcript).to_contain_text("[image: owl]")
    expect(transcript.get_by_role("link")).to_have_text(["three"])
    transcript.get_by_text("one", exact=True).click()
    expect(transcript.locator("img, script, table, blockquote")).to_have_count(0)
    assert page.evaluate("window.ran") is None
    assert [one for one in debugger.addresses if "bait" in one] == []
    assert 0 < max(sizes) < 200_000
    assert debugger.errors == []


def test_a_huge_value_is_cut_in_each_pane_until_asked_for_and_is_edited_whole(
    debugger, user, client
):
    page, run, sizes = debugger.page, client.start("huge"), []
    row = {"note": "old", "more": {"text": "r" * 150_000}}
    state = {"row": row, "a": "a" * 4_000_000, "b": "b" * 300_000, "c": "c" * 300_000}
    client.record(run, NewEvent("MODULE_COMPLETED", "m", {"_state_mapped": state}))
    empty = client.fork(run, at_sequence=0, make_current=False)
    original = client.branch(run)
    page.on("response", lambda one: sizes.append(int(one.headers.get("content-length", 0))))

    debugger.open(user, f"/workflows/{run.id}/compare?from={empty.id}&to={original.id}")
    expect(debugger.button("Load them whole")).to_be_visible()
    page.goto(f"{user.server.url}/workflows/{run.id}")
    panel = debugger.panel("State")
    expect(panel).to_contain_text("Very large values are cut short.")
    assert max(sizes) < 3_000_000

    debugger.button("Fork here").click()
    debugger.dialog.get_by_role("group", name="row").get_by_role("button").first.click()
    debugger.dialog.get_by_role("textbox", name="note").fill("new")
    debugger.submit("Fork")
    expect(debugger.panel("Branches").get_by_role("listitem")).to_have_count(3)
    assert client.state(run) == state | {"row": row | {"note": "new"}}

    panel.get_by_role("button", name="Load them whole").click()
    expect(panel).to_contain_text("3,999,760 more characters")
    expect(panel).not_to_contain_text("cut short")
    assert debugger.errors == []
