from playwright.sync_api import expect

from branchline import connect
from tests.support.chat import agent, talk, written


def said(debugger):
    return debugger.page.locator(".turn > .said")


def press(turn, name):
    turn.get_by_role("button", name=name, exact=True).click()


def test_edit_regenerate_switch_and_fork(debugger, user, tmp_path):
    page, gate = debugger.page, tmp_path / "gate"
    user.mutate("saveDefinition", document=agent(gate=gate))
    debugger.open(user, "/chats")
    page.get_by_label("Title").fill("Owls")
    debugger.button("New chat").click()
    page.get_by_label("Replies by").select_option(label="agent v1")
    page.get_by_label("Message").fill("<b>old</b>")
    page.keyboard.press("Enter")
    asked, reply = (page.get_by_role("article", name=name).first for name in ("You", "Agent"))
    expect(said(debugger)).to_have_text(["<b>old</b>", "You said:"])
    press(reply, "Stop")
    expect(reply).to_contain_text("The run was cancelled.")
    press(reply, "Regenerate")
    expect(reply).to_contain_text("Generating")
    gate.touch()
    expect(reply).not_to_contain_text("Generating")
    page.get_by_label("Message").fill("more")
    debugger.button("Send").click()
    original = ["<b>old</b>", "You said: <b>old</b>", "more", "You said: more"]
    expect(said(debugger)).to_have_text(original)

    debugger.check_accessibility()
    press(asked, "Edit")
    page.get_by_label("Text").fill("new")
    debugger.submit("Save as a new version")
    expect(asked).to_contain_text("2 of 2")
    expect(reply).to_contain_text("Stale")
    press(reply, "Regenerate")
    expect(reply).to_contain_text("You said: new")
    expect(reply).not_to_contain_text("Stale")
    press(reply, "What the agent saw")
    expect(debugger.dialog.locator(".seen")).to_have_text(["usernew"])
    debugger.submit("Close")
    expect(debugger.button("Regenerate")).to_have_count(1)
    debugger.button("Say this again").click()
    expect(debugger.button("Regenerate")).to_have_count(2)
    debugger.button("Regenerate").last.click()
    expect(page.get_by_text("Stale")).to_have_count(0)
    expect(said(debugger)).to_have_text(["new", "You said: new", *original[2:]])

    press(asked, "Previous version")
    expect(said(debugger)).to_have_text(original)
    expect(page.get_by_text("Stale")).to_have_count(0)

    press(reply, "Fork")
    debugger.submit("Fork")
    expect(page.get_by_role("heading", name="Fork of Owls")).to_be_visible()
    expect(said(debugger)).to_have_text(original[1:2])
    expect(reply).to_contain_text("Read-only reference")
    expect(debugger.button("Edit")).to_have_count(0)
    page.get_by_role("link", name="Owls", exact=True).click()
    expect(reply.get_by_role("link", name="Fork of Owls")).to_be_visible()

    press(reply, "What the agent saw")
    page.get_by_role("link", name="Open its run in the debugger").click()
    expect(debugger.panel("Transcript")).to_contain_text("You said: <b>old</b>")
    assert debugger.errors == []


def test_the_memory_is_shown_against_its_budget_and_follows_the_path(debugger, user):
    with connect(user.server.url, token=user.token) as client:
        chat = client.start_conversation()
        turns = talk(client, chat, *(f"We sail to Oslo on day {n}." for n in range(9)))
        client.add_turn(chat, "AGENT", "Elsewhere.", parent=turns[0])
        definition = client.save_definition(agent(tokenBudget=900))
        written(client, client.add_turn(chat, "AGENT", definition=definition, parent=turns[-1]))
    debugger.open(user, f"/chats/{chat.id}")
    memory = debugger.panel("Memory")
    expect(memory).to_contain_text("of 900 tokens")
    expect(memory).to_contain_text("Oslo · 10 mentions")
    expect(memory).to_contain_text("Introspection needs a model")
    debugger.button("Compress now").click()
    expect(memory).to_contain_text("Turns 1–5")  # noqa: RUF001

    debugger.button("Other continuation").click()
    expect(said(debugger)).to_have_text(["We sail to Oslo on day 0.", "Elsewhere."])
    expect(memory).not_to_contain_text("Turns 1")
    assert debugger.errors == []


def test_a_new_chat_goes_on_with_the_last_agent_and_offers_only_those_that_fit(debugger, user):
    page = debugger.page
    with connect(user.server.url, token=user.token) as client:
        client.save_definition(agent("needy", inputSchema={"required": ["title"]}))
        earlier = client.start_conversation()
        talk(client, earlier, "hi")
        written(
            client, client.add_turn(earlier, "AGENT", definition=client.save_definition(agent()))
        )
    debugger.open(user, "/chats")
    debugger.button("New chat").click()
    expect(page.get_by_label("Replies by").locator("option:checked")).to_have_text("agent v1")
    expect(page.get_by_role("option", name="needy v1")).to_have_count(0)
    page.get_by_label("Message").fill("again")
    page.keyboard.press("Enter")
    expect(said(debugger)).to_have_text(["again", "You said: again"])
