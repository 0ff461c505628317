"""A recorded script's reply, edited in the debugger."""

from playwright.sync_api import expect

from tests.support.recording import AGENT, numbering_provider, record


def test_a_reply_edited_in_the_debugger_is_what_the_script_gets(debugger, user):
    server = ("--url", user.server.url, "--token", user.token)
    agent = (*AGENT, "Tell me all. " * 30, "Which bird?", "Why?")
    with numbering_provider() as model:
        first = record(model, *server, "--title", "Birds", *agent)
        debugger.open(user, f"/workflows/{first.id}?at=4")
        expect(debugger.panel("Input")).to_contain_text("/chat/completions")
        expect(debugger.panel("Branches")).to_contain_text("45 tokens spent")

        debugger.button("Fork here").click()
        debugger.dialog.get_by_label("Replace the output of chat").check()
        debugger.dialog.get_by_role("textbox", name="content").fill("The owl.")
        debugger.submit("Fork")

        second = record(model, *server, "--from", first.id, *agent)
    edit = user.branch(second.id, "parentBranchId")["parentBranchId"]
    assert user.branch(edit, "modelTokens { spent } metadata") == {
        "modelTokens": {"spent": 0},
        "metadata": {"from": user.branch(edit, "parentBranchId")["parentBranchId"]},
    }
    assert second.stdout.splitlines()[1:] == ["The owl.", "4: Why?"]
    assert '+ "The owl."' in second.stderr
    debugger.open(user, f"/workflows/{first.id}/compare?to={second.id}")
    expect(debugger.panel("Calls").get_by_role("status")).to_contain_text("call 2, chat")
    expect(debugger.panel("Calls").locator("ins mark:visible")).to_contain_text(["The owl."])
    assert (len(model.seen), debugger.errors) == (4, [])
