"""Editing what a run was told, from its transcript, for each kind of run."""

import json
import re
import shlex

import pytest
from playwright.sync_api import expect

import branchline
from branchline.integrations.langgraph import BranchlineSaver
from tests.support.cli import branchline as command
from tests.support.recording import AGENT, numbering_provider, record
from tests.support.server import Server
from tests.support.thread_graphs import support, thread

RUN, BRANCH = "Run with this edit", "Branch with this edit"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    store = f"sqlite:///{tmp_path_factory.mktemp('edit')}/store.db"
    with Server(store, app="tests.browser.edited_agents:app") as server:
        yield server


@pytest.fixture
def client(user, server):
    with branchline.connect(server.url, token=user.token) as client:
        yield client


def edit(debugger, said, what="the message"):
    """Press Edit on the first message that says this."""
    message = debugger.panel("Transcript").locator(".message").filter(has_text=said).first
    button = message.get_by_role("button", name=f"Edit {what}").last
    expect(button).to_have_css("opacity", "1")
    button.click()
    expect(debugger.panel("Transcript").locator(".message").get_by_role("form")).to_be_visible()


def form(debugger):
    return debugger.page.locator("form.edit-form")


def submit(debugger, name):
    debugger.button(name).click()
    expect(form(debugger)).to_be_hidden()


def field(debugger, name):
    return form(debugger).get_by_role("textbox", name=name, exact=True)


def close(debugger):
    debugger.page.keyboard.press("Escape")
    expect(form(debugger)).to_be_hidden()
    expect(debugger.page.locator("button.edit:focus")).to_be_visible()


def fates(client, run, name):
    [module] = (one for one in client.modules(run) if one.name == name)
    return [str(one.cause or one.fate) for one in module.instances]


def test_an_agents_tool_result_and_question_are_edited_and_it_is_rerun(debugger, user, client):
    editor, transcript = form(debugger), debugger.panel("Transcript")
    definition = user.ask('{ definitionNamed(name: "support") { id } }')["definitionNamed"]["id"]
    run, first = user.start(definitionId=definition, input={"question": "Where are A1 and B2?"})
    debugger.open(user, f"/workflows/{run}")
    debugger.answer("Yes")
    expect(transcript).to_contain_text("I have refunded 24.00")

    debugger.button("Rerun").click()
    expect(debugger.panel("Branches")).to_contain_text("Rerun 1")
    again = client.wait(run)
    assert (again.id != first, fates(client, run, "refund")) == (True, ["REUSED"])
    expect(debugger.panel("Calls").locator("header")).to_contain_text("7 calls7 reused")
    expect(debugger.call("effect")).to_have_text([re.compile("^refund.*Reused")])
    expect(debugger.panel("Last call")).to_contain_text("I have refunded 24.00")

    edit(debugger, "kettle", "the result of look_up")
    expect(editor).to_contain_text("Edit the result of look_up #2")
    expect(debugger.button(RUN)).to_be_disabled()
    editor.get_by_role("radio", name="on its way").check()
    expect(debugger.panel("To run again")).to_contain_text("think#2 input changed")
    expect(debugger.button(RUN)).to_be_in_viewport()
    debugger.check_accessibility()
    submit(debugger, RUN)
    expect(transcript).to_contain_text("Order B2 is on its way.")
    client.wait(run)
    assert fates(client, run, "look_up") == ["KEPT", "INJECTED"]
    assert fates(client, run, "refund") == ["REUSED"]
    timed = "timeline { rows { fate durationMs spans { startedAt endedAt } } }"
    rows = user.branch(client.branch(run).id, timed)["timeline"]["rows"]
    [(taken, [span])] = [(r["durationMs"], r["spans"]) for r in rows if r["fate"] == "INJECTED"]
    assert (taken, span["startedAt"]) == (0, span["endedAt"])

    edit(debugger, "Where are A1 and B2?")
    expect(field(debugger, "question")).to_be_focused()
    field(debugger, "question").fill("C3?")
    debugger.page.keyboard.press("Home")
    debugger.page.keyboard.type("And ")
    debugger.page.keyboard.press("Control+Enter")
    expect(debugger.page.get_by_text("Refund 12.00 for order C3?").first).to_be_visible()
    debugger.answer("Yes")
    expect(debugger.panel("Earlier call")).to_contain_text("A1")
    assert user.branch(client.branch(run).id, "input") == {"input": {"question": "And C3?"}}
    assert debugger.errors == []


def test_a_graphs_prompt_is_traced_and_an_edit_that_would_not_reach_it_is_held(
    debugger, user, client
):
    editor = form(debugger)
    messages = [
        {"role": "system", "content": "Be brief."},
        {"role": "user", "content": "Is it cold?"},
        {"role": "user", "content": "The sky has ${{ results.look.sky }}."},
    ]
    modules = [
        {"name": "look", "run": "weather", "input": {"city": "Oslo"}},
        {"name": "say", "run": "answer", "input": {"messages": messages}},
    ]
    definition = user.mutate("saveDefinition", document={"name": "g", "modules": modules})["id"]
    run, _ = user.start(definitionId=definition, input={"unread": "Is it cold?"})
    client.wait(run)
    debugger.open(user, f"/workflows/{run}?view=transcript")

    edit(debugger, "Be brief.")
    expect(editor).to_contain_text("your code or your definition wrote it")
    close(debugger)

    edit(debugger, "Is it cold?")
    field(debugger, "unread").fill("Is it warm?")
    debugger.page.keyboard.press("Control+Enter")
    expect(editor.get_by_role("alert")).to_contain_text("would not change what say is given")
    expect(debugger.button(RUN)).to_be_disabled()
    close(debugger)
    assert len(list(client.branches(run))) == 1

    edit(debugger, "The sky has snow.")
    field(debugger, "sky").fill("sun")
    debugger.button("Show the whole result").click()
    editor.get_by_role("checkbox", name="windy").check()
    field(debugger, "station").fill("9223372036854775809x")
    expect(editor).to_contain_text("Enter a number.")
    expect(debugger.button(RUN)).to_be_disabled()
    field(debugger, "station").fill("9223372036854775811")
    submit(debugger, RUN)
    expect(debugger.panel("Transcript")).to_contain_text("Heard: Is it cold? The sky has sun.")
    assert client.outputs(run)["look"] == {"sky": "sun", "station": 2**63 + 3, "windy": True}
    assert debugger.errors == []


def test_a_threads_message_is_edited_where_its_node_wrote_it(debugger, user, client):
    graph = support().compile(checkpointer=BranchlineSaver(client))
    graph.invoke({"messages": [("user", "Where is A1?")], "tone": "curt"}, thread())
    run = client.workflow(key="t").id
    debugger.open(user, f"/workflows/{run}")

    for old, new, draft in [("Hello, this is support.", "Hi.", 1), ("Where is A1?", "B2?", 2)]:
        edit(debugger, old)
        form(debugger).get_by_role("textbox").first.fill(new)
        submit(debugger, RUN)
        expect(debugger.panel("Transcript")).to_contain_text(new)
        expect(debugger.status).to_have_text("Awaiting input")
        expect(debugger.call("injected")).to_have_text([re.compile(re.escape(new))])
        expect(debugger.page.get_by_role("combobox", name="Conversation")).to_have_count(0)
        # The page's picker may come a moment later than its messages.
        query = "query($id: ID!) { branch(id: $id) { transcripts { name } } }"
        assert len(client.graphql(query, id=client.branch(run).id)["branch"]["transcripts"]) == 1
        said = [one.content for one in graph.get_state(thread()).values["messages"]]
        before = ["Where is A1?", new] if draft == 1 else [new, "Hello, this is support."]
        assert said == [*before, f"A curt reply, number {draft}."]
    assert debugger.errors == []


def test_a_scripts_reply_is_edited_and_the_command_shown_continues_it(
    debugger, user, server, tmp_path
):
    where = ("--url", server.url, "--token", user.token)
    (script := tmp_path / "my agent.py").write_text(AGENT[-1])
    agent = (*AGENT[:2], str(script), "Which bird?", "Why?")
    with numbering_provider() as model:
        first = record(model, *where, *agent)
        debugger.open(user, f"/workflows/{first.id}")

        edit(debugger, "Why?")
        expect(form(debugger)).to_contain_text("Your script made this itself")
        close(debugger)
        edit(debugger, "1: Which bird?")
        field(debugger, "content").fill("The owl.")
        submit(debugger, BRANCH)
        shown = debugger.panel("How to go on").locator("pre").inner_text()
        debugger.check_accessibility()
        program, verb, *arguments = shlex.split(shown)
        second = record(model, *where, *arguments)

    assert (program, verb, arguments[2:]) == ("branchline", "record", ["--", *agent])
    assert user.branch(arguments[1], "modelTokens { spent }") == {"modelTokens": {"spent": 0}}
    assert second.stdout.splitlines() == ["The owl.", "3: Why?"]
    assert debugger.errors == []


def test_an_imported_logs_step_is_edited_and_its_state_is_offered(debugger, user, client, tmp_path):
    steps = [
        {"event_type": "MODULE_COMPLETED", "step_id": f"turn_{turn}", "module_name": "act"}
        | {"data": {"_state_mapped": {"seen": f"Try {turn}.", "turn": turn}}}
        for turn in (1, 2, 3)
    ]
    (log := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, steps)))
    imported = command("import", str(log), "--user", user.name, store=user.server.settings["store"])
    run = re.search(r"wf_[0-9a-f-]{36}", imported.stdout)[0]
    debugger.open(user, f"/workflows/{run}?view=calls")

    debugger.call("Try 2.").click()
    debugger.button("Edit the output").click()
    expect(debugger.panel("Call").get_by_role("form")).to_be_visible()
    field(debugger, "seen").fill("ls\n-l")
    submit(debugger, BRANCH)

    branch = client.branch(run)
    expect(debugger.panel("How to go on")).to_contain_text(f"branchline state {branch.id}")
    assert [(one.step_id, one.data) for one in client.events(branch)][1:] == [
        ("turn_2", {"_state_mapped": {"seen": "ls\n-l", "turn": 2}})
    ]
    assert debugger.errors == []
