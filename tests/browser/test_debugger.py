"""The debugger in the system's Chromium, against a real server."""

import re

from playwright.sync_api import expect

from tests.support.server import Server, completed, eventually

POEM = {
    "name": "poem",
    "modules": [
        {"name": "research", "run": "echo", "input": {"value": "${{ input.topics }}"}},
        {
            "name": "choose",
            "ask": {"prompt": "Which topic?", "options": "${{ results.research }}"},
            "set": {"topic": "${{ output }}"},
        },
        {
            "name": "write",
            "run": "echo",
            "input": {"value": "Ode to ${{ state.topic }}"},
            "set": {"text": "${{ output }}"},
        },
        {"name": "frame", "dependsOn": ["research"], "run": "echo", "input": {"value": "oak"}},
    ],
}


def executed(user, modules, **input):
    """The address of a new workflow of these modules, and its root branch's id."""
    definition = user.mutate("saveDefinition", document={"name": "d", "modules": modules})["id"]
    workflow, branch = user.start(definitionId=definition, **input)
    return f"/workflows/{workflow}", branch


def recorded(user, *events, **input):
    workflow, branch = user.start(**input)
    user.record(branch, *events)
    return f"/workflows/{workflow}", branch


def current(user, address, select):
    workflow = user.workflow(address.rpartition("/")[2], f"currentBranch {{ {select} }}")
    return workflow["currentBranch"]


def test_the_whole_story(debugger, user, server):
    page, state = debugger.page, debugger.panel("State")
    user.mutate("saveDefinition", document=POEM)
    debugger.open(user)
    expect(page.get_by_role("heading", name="No workflows yet")).to_be_visible()
    assert user.token not in page.url

    page.get_by_role("link", name="Start a workflow").click()
    debugger.dialog.get_by_label("Input").fill('{"topics": ["owls", "rain"]}')
    debugger.submit("Start")
    debugger.answer("owls")
    expect(debugger.status).to_have_text("Completed")
    expect(state).to_contain_text("Ode to owls")
    debugger.check_accessibility()
    expect(debugger.panel("Modules").locator(".react-flow__edge.data")).to_have_count(2)
    expect(debugger.panel("Modules").locator(".react-flow__edge.order")).to_have_count(1)

    expect(state).not_to_contain_text("just changed")
    state.get_by_role("button", name="text").click()
    expect(state).to_contain_text("just changed")  # the last call's details show before this move
    expect(debugger.panel("Changed in the state")).to_contain_text('/textAdded"Ode to owls"')
    expect(debugger.panel("Input")).to_contain_text("Ode to owls")
    page.keyboard.press("ArrowLeft")
    expect(state).not_to_contain_text("Ode")
    expect(debugger.module("write")).to_contain_text("Running")
    debugger.slider.fill("0")
    expect(state).to_contain_text("The state is empty here.")

    debugger.go_to("choose", "asked")
    debugger.button("Jump here").click()
    expect(debugger.panel("To run again")).to_contain_text(re.compile("^2.*choose.*write"))
    expect(debugger.panel("Reused, with no call")).to_contain_text(re.compile("^1.*frame"))
    debugger.check_accessibility()
    debugger.submit("Jump")
    debugger.answer("rain")
    expect(state).to_contain_text("Ode to rain")
    expect(debugger.module("frame")).to_contain_text("Reused")

    debugger.go_to("choose", "completed")
    debugger.button("Fork here").click()
    debugger.dialog.get_by_role("textbox", name="topic").fill("snow")
    debugger.dialog.get_by_label("Reason").fill("In winter")
    debugger.submit("Fork")
    expect(state).to_contain_text("Ode to snow")
    expect(debugger.panel("Branches").get_by_role("listitem")).to_have_text(
        ["Original Completed", "Jump to choose Completed", "In wintercurrent Completed"]
    )

    page.get_by_role("link", name="Compare").click()
    expect(state).to_contain_text('/topic"rain""snow"')
    page.get_by_role("combobox", name="Left branch").select_option(label="Original")
    page.reload()
    expect(debugger.panel("Outputs")).to_contain_text('/write"Ode to owls""Ode to snow"')
    assert not [address for address in debugger.addresses if "graphiql" in address]

    page.get_by_role("link", name="GraphiQL").click()
    expect(page.get_by_role("contentinfo")).to_contain_text("Connected")
    page.get_by_role("button", name="List", exact=True).click()
    page.get_by_role("button", name="Run operation").click()
    expect(page.get_by_text('"poem"')).to_be_visible()
    assert debugger.errors == []
    assert {address.split("/")[2] for address in debugger.addresses} == {server.url.split("/")[2]}


def test_the_list_is_live_and_can_be_searched_and_filtered(debugger, user):
    page, titles = debugger.page, debugger.page.locator("tbody a")
    _, branch = user.start(title="Apples")
    debugger.open(user)
    expect(titles).to_have_text(["Apples"])

    user.start(title="Pears")
    expect(titles).to_have_text(["Pears", "Apples"])
    debugger.check_accessibility()
    page.get_by_label("Status").select_option("COMPLETED")
    expect(page.get_by_text("No workflow matches.")).to_be_visible()
    user.record(branch, {"type": "WORKFLOW_COMPLETED"})
    expect(titles).to_have_text(["Apples"])
    page.get_by_label("Status").select_option("")
    page.get_by_label("Search").fill("pea")
    page.reload()
    expect(titles).to_have_text(["Pears"])


def test_a_run_is_stepped_resumed_paused_and_cancelled(debugger, user):
    modules = [{"name": "a", "run": "echo"}, {"name": "b", "run": "echo"}]
    address, _ = executed(user, [*modules, {"name": "q", "ask": {"prompt": "?"}}], paused=True)
    debugger.open(user, address)

    debugger.button("Step").click()
    expect(debugger.module("a")).to_contain_text("Completed")
    expect(debugger.module("b")).to_contain_text("Ready")
    for control, status in [("Resume", "Awaiting input"), ("Pause", "Paused")]:
        debugger.button(control).click()
        expect(debugger.status).to_have_text(status)
    debugger.page.once("dialog", lambda question: question.accept())
    debugger.button("Cancel run").click()
    expect(debugger.status).to_have_text("Cancelled")
    assert debugger.errors == []


def test_a_failure_is_shown_and_retried(debugger, user):
    address, _ = executed(user, [{"name": "a", "run": "echo", "input": {"value": "fail"}}])
    debugger.open(user, address)
    expect(debugger.panel("Failure")).to_contain_text("told to fail")
    expect(debugger.panel("Call").get_by_text('raise PermanentError("told')).to_be_visible()

    debugger.button("Retry a").click()

    expect(debugger.module("a")).to_contain_text("Failed · 2 tries")


def test_an_output_is_replaced_and_the_old_branch_made_current_again(debugger, user):
    first = {"name": "a", "run": "echo", "input": {"value": 1}}
    second = {"name": "b", "run": "echo", "set": {"sum": "${{ results.a + 1 }}"}}
    address, root = executed(user, [first, second])
    debugger.open(user, address)

    debugger.go_to("a", "completed")
    debugger.button("Fork here").click()
    debugger.dialog.get_by_label("Replace the output of a").check()
    debugger.dialog.get_by_role("textbox", name="Output").fill("41")
    debugger.submit("Fork")
    expect(debugger.panel("State")).to_contain_text("sum42")

    debugger.page.get_by_role("button", name="Original").click()
    expect(debugger.panel("State")).to_contain_text("sum2")
    debugger.button("Make current").click()
    eventually(lambda: current(user, address, "id") == {"id": root})


def test_a_form_is_built_from_a_schema_and_shows_the_servers_refusal(debugger, user):
    fields = {"seats": {"type": "integer", "minimum": 1}, "window": {"type": "boolean"}}
    schema = {"type": "object", "properties": fields, "required": ["seats"]}
    ask = {"prompt": "How many?", "schema": schema}
    address, branch = executed(user, [{"name": "q", "ask": ask, "set": {"a": "${{ output }}"}}])
    debugger.open(user, address)

    debugger.page.get_by_label("seats").fill("0")
    debugger.answer("Yes")
    expect(debugger.page.get_by_role("alert")).to_contain_text("seats")
    debugger.page.get_by_label("seats").fill("2")
    debugger.button("Answer").click()

    expect(debugger.status).to_have_text("Completed")
    assert user.branch(branch, "state")["state"] == {"a": {"seats": 2, "window": True}}


def test_users_text_stays_text(debugger, user):
    text = "<img src=x onerror=alert(1)><b>bold</b>"
    address, branch = recorded(user, completed(text, text, **{text: text}), title=text)
    user.mutate("fork", branchId=branch, reason=text, inject=[completed("m", **{text: [text]})])

    for path in ("/", address, f"{address}/compare"):
        debugger.open(user, path)
        expect(debugger.page.get_by_role("main")).to_contain_text(text)
        expect(debugger.page.locator("main :is(img, b)")).to_have_count(0)
    assert debugger.errors == []


def test_numbers_are_shown_copied_and_sent_back_as_they_were(debugger, user):
    address, _ = recorded(user, completed("m", row={"id": 2**63 + 1, "heat": 1.0, "note": "old"}))
    debugger.open(user, address)
    expect(debugger.panel("State")).to_contain_text("9223372036854775809")

    debugger.button("Fork here").click()
    expect(debugger.dialog.get_by_role("textbox", name="id")).to_have_value("9223372036854775809")
    debugger.dialog.get_by_role("textbox", name="note").fill("new")
    debugger.button("Copy as GraphQL").click()
    expect(debugger.button("Copied")).to_be_visible()
    copied = debugger.page.evaluate("navigator.clipboard.readText()")
    debugger.submit("Fork")

    edited = {"state": {"row": {"id": 2**63 + 1, "heat": 1.0, "note": "new"}}}
    assert repr(current(user, address, "state")) == repr(edited)
    assert repr(user.branch(user.ask(copied)["fork"]["id"], "state")) == repr(edited)


def test_large_values_start_folded(debugger, user):
    address, _ = recorded(user, completed("m", essay="word " * 100_000, rows=list(range(50_000))))
    debugger.open(user, address)
    state = debugger.panel("State")

    state.get_by_role("button", name="Load them whole").click()
    state.get_by_text("[50,000 items]").click()

    expect(state).to_contain_text("499,760 more characters")
    expect(state).to_contain_text("40000 … 49999")
    assert len(state.inner_text()) < 1000


def test_invalid_json_is_explained_and_an_expired_token_keeps_the_edit(debugger, user, server):
    address, _ = recorded(user, completed("m", n=1))
    debugger.open(user, f"{address}?do=fork")
    editor = debugger.json_editor("State after this event")
    editor.fill('{\n"n": two}')
    expect(debugger.dialog).to_contain_text("Line 2, column 6: this is not a JSON value")
    expect(debugger.button("Fork")).to_be_disabled()
    editor.fill('{"n": 2}')

    debugger.page.evaluate(f"location.hash = 'token={server.token(user.name, seconds=2)}'")
    sign_in = debugger.page.get_by_role("dialog", name="Sign in to Branchline")
    expect(sign_in).to_contain_text("expired")
    debugger.check_accessibility()
    sign_in.get_by_label("Token or sign-in link").fill(user.token)
    debugger.button("Sign in").click()
    debugger.submit("Fork")

    assert current(user, address, "state") == {"state": {"n": 2}}


def test_it_reconnects_and_catches_up(debugger, new_store):
    with Server(new_store("sqlite")) as server:
        user = server.user()
        address, branch = recorded(user, completed("m", n="before"))
        debugger.open(user, address)
        expect(debugger.panel("State")).to_contain_text("before")

        server.stop(kill=True)
        expect(debugger.page.get_by_text("Reconnecting…")).to_be_visible()
        with Server(server.settings["store"]) as other:
            other.user(user.name).record(branch, completed("m", n="meanwhile"))
        server.start()

        expect(debugger.panel("State")).to_contain_text("meanwhile")
        expect(debugger.page.get_by_text("Reconnecting…")).to_be_hidden()


def test_someone_elses_workflow_is_said_not_to_exist(debugger, user, server):
    address, _ = recorded(user, completed("m"))

    debugger.open(server.user(), address)

    expect(debugger.page.get_by_role("alert")).to_contain_text("no such workflow")


def test_a_jump_in_a_recorded_run_goes_to_the_chosen_call_of_a_repeated_module(debugger, user):
    address, _ = recorded(user, *(completed("say", turn=n) for n in (1, 2, 3)))
    debugger.open(user, address)

    debugger.button("Jump here").click()
    expect(debugger.dialog).to_contain_text("keeps the 2 events before")
    debugger.submit("Jump")

    assert current(user, address, "state") == {"state": {"turn": 2}}


def test_an_edit_outlasts_new_events_a_switch_and_escape(debugger, user):
    address, root = recorded(user, completed("m", n=1))
    debugger.open(user, f"{address}?do=fork")
    editor = debugger.json_editor("State after this event")
    editor.fill('{"mine": 1}')

    user.record(root, completed("m", n=2))
    user.mutate("fork", branchId=root, atSequence=0, makeCurrent=True)
    expect(debugger.panel("Branches")).to_contain_text("one of 2 branches")
    debugger.page.keyboard.press("Escape")
    debugger.button("Fork here").click()
    debugger.submit("Fork")

    found = current(user, address, "state forkSequence parentBranchId")
    assert found == {"state": {"mine": 1}, "forkSequence": 1, "parentBranchId": root}
