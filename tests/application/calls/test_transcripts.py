"""Every kind of run, read as a conversation."""

import asyncio
import json
from dataclasses import dataclass, field

import pytest
from langchain_core.messages import AIMessage, RemoveMessage, ToolMessage
from langgraph.graph import START, MessagesState, StateGraph

import branchline
from branchline import BadInput, CallEvent, NewEvent
from branchline.application.calls import edited_inputs, timelines
from branchline.integrations.langgraph import BranchlineSaver
from tests.support.catalog import Site
from tests.support.models import provider, responses_reply
from tests.support.thread_graphs import thread

QUERY = """
query($id: ID!, $at: Int, $call: Int, $offset: Int, $first: Int) { branch(id: $id) {
  hasTranscript
  transcripts(atSequence: $at) { name opening call callCount }
  transcript(atSequence: $at, call: $call, offset: $offset, first: $first) {
    call isOfCall status error totalCount firstNew
    messages { index role isNew call stored parts { ...Part result { ...Part } } }
} } }
fragment Part on MessagePart {
  kind name text omittedCharacters isNew call place { sequence holder pointer }
}"""


def read(client, run, **arguments):
    found = client.graphql(QUERY, id=client.branch(run).id, **arguments)["branch"]
    return found | (found["transcript"] or {})


def lines(found):
    """A `+` marks what is new."""

    def words(part):
        if part["kind"] != "TOOL_CALL":
            return part["text"]
        result = part["result"]
        return f"{part['name']}→{result and '+' * result['isNew'] + result['text']}"

    return [
        f"{'+' * one['isNew']}{one['role']}: {' '.join(map(words, one['parts']))}"
        for one in found["messages"]
    ]


def rows(client, run, replay=False):
    query = """query($id: ID!, $replay: Boolean!) { branch(id: $id) { timeline {
      rows(replay: $replay) { arguments argumentsOmitted }
    } } }"""
    found = client.graphql(query, id=client.branch(run).id, replay=replay)
    return found["branch"]["timeline"]["rows"]


def user(text):
    return {"role": "user", "content": text}


def exchange(number, given, output):
    return (
        CallEvent("call.requested", f"r{number}", operation_id="ask", input=given),
        CallEvent("call.responded", f"r{number}", output=output),
    )


@dataclass
class Said:
    role: str
    content: str
    tool_calls: list[dict] = field(default_factory=list)
    tool_call_id: str | None = None


@pytest.fixture
def agent(bench):
    @bench.task
    async def think(messages: list[Said], rounds: int) -> Said:
        if len(messages) > 2 * rounds:
            return Said("assistant", f"Done with {messages[0].content}.")
        return Said("assistant", "", [{"id": "c", "name": "ship", "arguments": "{}"}])

    @bench.task
    async def ship(number: int) -> dict:
        return {"n": number}

    async def work(question, rounds):
        messages = [Said("user", question)]
        while (reply := await think(messages, rounds)).tool_calls:
            messages += [reply, Said("tool", json.dumps(await ship(len(messages))), [], "c")]

    @bench.workflow
    async def support(questions: list[str], rounds: int) -> None:
        await asyncio.gather(*(work(one, rounds) for one in questions))

    return support


def test_a_function_agent_reads_as_one_conversation_at_any_call(bench, agent):
    run = bench.done(agent, questions=["A1"], rounds=2)
    thinks, ships = ([*bench.client.calls(run, module_name=name)] for name in ("think", "ship"))
    whole = read(bench.client, run)
    tools = ['assistant: ship→{"n": 1}', 'assistant: ship→+{"n": 3}']
    assert lines(whole) == ["user: A1", *tools, "+assistant: Done with A1."]
    assert whole["hasTranscript"]
    assert [one["callCount"] for one in whole["transcripts"]] == [3]

    # An edit must go to the call that made a thing, and not to a later one that quotes it.
    [used] = whole["messages"][1]["parts"]
    assert [*used["place"].values()] == [
        thinks[0].end_sequence,
        "OUTPUT",
        "/tool_calls/0/arguments",
    ]
    assert [*used["result"]["place"].values()] == [ships[0].end_sequence, "OUTPUT", ""]

    first = read(bench.client, run, call=thinks[0].start_sequence)
    assert lines(first) == ["+user: A1", '+assistant: ship→{"n": 1}']
    of_tool = read(bench.client, run, call=ships[0].start_sequence)
    assert (lines(of_tool), of_tool["isOfCall"], first["isOfCall"]) == (lines(first), False, True)
    running = read(bench.client, run, at=thinks[0].start_sequence)
    assert (lines(running), running["status"]) == (["+user: A1"], "RUNNING")

    rerun = bench.client.wait(bench.client.rerun(run))
    assert lines(read(bench.client, rerun)) == lines(whole)


def test_agents_that_run_side_by_side_have_a_conversation_each(bench, agent):
    run = bench.done(agent, questions=["A1", "B2"], rounds=2)
    headings = read(bench.client, run)["transcripts"]
    assert [(one["opening"], one["callCount"]) for one in headings] == [("A1", 3), ("B2", 3)]
    for one in headings:
        last = lines(read(bench.client, run, call=one["call"]))[-1]
        assert last == f"+assistant: Done with {one['opening']}."


def test_pages_of_a_long_input_apply_each_edit_once(bench, agent, monkeypatch):
    run = bench.done(agent, questions=["A1" * 100], rounds=30)
    edits, applied = [], edited_inputs.applied
    monkeypatch.setattr(edited_inputs, "applied", lambda *a: edits.append(a) or applied(*a))
    pages = [read(bench.client, run, offset=offset, first=8) for offset in (None, 0, 8, 40)]
    assert [[one["index"] for one in page["messages"]][:1] for page in pages] == [
        [24],
        [0],
        [8],
        [],
    ]
    assert (pages[0]["totalCount"], pages[0]["firstNew"]) == (32, 31)
    assert 0 < len(edits) <= 31
    with pytest.raises(BadInput, match="offset"):
        read(bench.client, run, offset=-1)


def test_a_failed_attempt_shows_its_error_and_a_retry_is_the_same_call(bench):
    @bench.task(attempts=2, backoff=0)
    def ask(messages: list[dict]) -> str:
        if branchline.current_call().attempt == 1:
            raise OSError("Overloaded")
        return "Hello."

    @bench.workflow
    def chat() -> str:
        return ask([user("Hi")])

    run = bench.done(chat)
    failed = read(bench.client, run, at=next(bench.client.calls(run)).end_sequence)
    assert (failed["status"], failed["error"]["message"]) == ("FAILED", "Overloaded")
    done = read(bench.client, run)
    assert (lines(done), len(done["transcripts"])) == (["+user: Hi", "+assistant: Hello."], 1)


def test_a_model_tool_shows_the_prompt_that_it_had_to_those_who_may_read_it():
    with Site("memory://") as site, provider(lambda _: "Hoo.") as remote:
        operation = {"model": "m", "system": "Be brief.", "prompt": "On ${{ input.topic }}"}
        tool = site.ann.tool(f"{remote.url}/v1", operation, "OPENAI")
        inner = {"name": "draft", "tool": tool, "input": {"topic": "${{ item }}", "x": "x" * 300}}
        fan_out = {"name": "drafts", "forEach": "${{ ['owls', 'bats'] }}", "modules": [inner]}
        run = site.ann.client.start(definition=site.ann.define(fan_out))
        site.ann.ended(run.id)
        site.ann.mutate("updateTool", id=tool, operation=operation | {"system": "Ramble."})
        first, _ = read(site.ann.client, run)["transcripts"]
        found = read(site.ann.client, run, call=first["call"])
        assert lines(found) == ["+system: Be brief.", "+user: On owls", "+assistant: Hoo."]
        assert found["hasTranscript"]
        site.ann.share(run.id)
        assert "Be brief" not in str(read(site.bob.client, run, call=first["call"]))


def test_a_thread_reads_from_its_state(bench):
    use = AIMessage("", tool_calls=[{"id": "c", "name": "ship", "args": {}}])
    nodes = [
        ("think", lambda _: {"messages": [use]}),
        ("tools", lambda _: {"messages": [ToolMessage("lost", tool_call_id="c")]}),
        ("trim", lambda s: {"messages": [RemoveMessage(s["messages"][0].id), AIMessage("Lost.")]}),
    ]
    builder = StateGraph(MessagesState).add_sequence(nodes).add_edge(START, "think")
    builder.compile(checkpointer=BranchlineSaver(bench.client)).invoke(
        {"messages": "A1?"}, thread()
    )
    run = bench.client.workflow(key="t")
    [tools] = bench.client.events(run, types=["MODULE_COMPLETED"], module_name="tools")
    found = read(bench.client, run, call=tools.sequence)
    assert lines(found) == ["user: A1?", "assistant: ship→+lost"]
    place = found["messages"][1]["parts"][0]["result"]["place"]
    assert [*place.values()] == [tools.sequence, "STATE", "/messages/2/content"]
    assert lines(read(bench.client, run)) == ["assistant: ship→lost", "+assistant: Lost."]
    assert (found["hasTranscript"], len(found["transcripts"])) == (True, 1)


def test_requests_that_name_the_last_response_are_joined(bench):
    run = bench.client.start("script")
    result = {"type": "function_call_output", "call_id": "c", "output": "lost"}
    bodies = [{"input": "A1?"}, {"input": [result], "previous_response_id": "resp_1"}]
    replies = [responses_reply("", calls=[("c", "ship", "{}")]), responses_reply("Lost.")]
    for number, (body, reply) in enumerate(zip(bodies, replies, strict=True)):
        given = {"path": "/responses", "body": body}
        bench.client.record_calls(run, *exchange(number, given, reply.body))
    expected = ["user: A1?", "assistant: ship→+lost", "+assistant: Lost."]
    assert lines(read(bench.client, run)) == expected


def test_a_log_of_one_message_an_event_is_joined_and_other_logs_have_none(bench):
    client = bench.client
    run = client.start("log")
    client.record(run, NewEvent("MODULE_COMPLETED", "act", {"thought": "Hm."}))
    assert read(client, run) == {"hasTranscript": False, "transcripts": [], "transcript": None}
    for said in (user("Hi"), {"role": "assistant", "content": "Hello."}, user("Bye")):
        client.record(run, NewEvent("MODULE_COMPLETED", "say", said))
    assert lines(read(client, run)) == ["user: Hi", "assistant: Hello.", "+user: Bye"]


def test_a_run_with_no_calls_shows_its_own_input_and_result(bench):
    @bench.workflow
    def chat(messages: list[dict]) -> str:
        return "Hello."

    run = bench.done(chat, messages=[user("Hi")])
    assert lines(read(bench.client, run)) == ["+user: Hi", "+assistant: Hello."]


def test_huge_and_malformed_messages_are_cut_before_they_are_sent(bench):
    run, size = bench.client.start("bad"), 10_000_000
    many = {"role": "user", "content": [{"type": "text", "text": "a" * 50}] * 5000}
    messages = [user("x" * size), {"role": 5, "content": {}}, many]
    bench.client.record_calls(run, *exchange(1, {"messages": messages}, "Fine."))
    found = read(bench.client, run)
    assert len(json.dumps(found)) < 200_000
    [huge], [malformed] = (one["parts"] for one in found["messages"][:2])
    assert len(huge["text"]) + huge["omittedCharacters"] == size
    assert (malformed["kind"], malformed["text"]) == ("DATA", '{"role":5,"content":{}}')


def test_edits_that_fit_nothing_or_keep_doubling_leave_the_reply(bench):
    run = bench.client.start("bad")
    bench.client.record_calls(run, *exchange(0, {"text": "x" * 1000}, None))
    for number, earlier in enumerate([1, *range(3, 30), 99]):
        edit = {"of": [earlier, "text"], "edit": {"join": [[0, 2**40]] * 8}}
        data = {"_call": "call.requested", "requestId": f"d{number}", "inputEdits": {"text": edit}}
        bench.client.record(run, NewEvent("MODULE_STARTED", "ask", data))
    reply = {"role": "assistant", "content": "Fine."}
    bench.client.record_calls(run, CallEvent("call.responded", "d27", output=reply))
    assert lines(read(bench.client, run)) == ["+assistant: Fine."]


def test_a_tools_result_shows_before_the_next_call_quotes_it(bench, agent):
    run = bench.done(agent, questions=["A1"], rounds=1)
    [ship] = bench.client.calls(run, module_name="ship")
    assert lines(read(bench.client, run, at=ship.start_sequence))[-1] == "+assistant: ship→None"
    found = read(bench.client, run, at=ship.end_sequence)
    assert lines(found)[-1] == '+assistant: ship→{"n":1}'
    place = found["messages"][-1]["parts"][0]["result"]["place"]
    assert [*place.values()] == [ship.end_sequence, "OUTPUT", ""]


def test_a_result_that_nothing_quotes_goes_to_the_conversation_that_asked_for_it(bench):
    client, run = bench.client, bench.client.start("script")
    for number, order in enumerate(("A1", "B2")):
        use = {"id": order, "name": "ship", "arguments": json.dumps({"order": order})}
        reply = {"role": "assistant", "content": "", "tool_calls": [use]}
        client.record_calls(run, *exchange(number, {"messages": [user(order)]}, reply))
    client.record_calls(
        run,
        CallEvent("call.requested", "s", operation_id="ship", input={"order": "B2"}),
        CallEvent("call.responded", "s", output="lost"),
    )
    last = [lines(read(client, run, call=call))[-1] for call in (1, 3)]
    assert last == ["+assistant: ship→None", "+assistant: ship→lost"]


def test_messages_in_the_middle_of_a_long_run_are_noticed(bench):
    client, run = bench.client, bench.client.start("script")
    chores = [NewEvent("MODULE_COMPLETED", "chore", {"n": n}) for n in range(150)]
    client.record(run, *chores)
    assert not read(client, run)["hasTranscript"]
    client.record_calls(run, *exchange(1, {"messages": [user("Hi")]}, "Hello."))
    client.record(run, *chores)
    assert read(client, run)["hasTranscript"]


def test_an_edit_of_a_reused_call_keeps_its_prompt_and_its_arguments(bench):
    @bench.task
    def ask(messages: list[dict]) -> str:
        return "Hello."

    @bench.workflow
    def chat() -> str:
        return ask([user("Hi")])

    client, run = bench.client, bench.done(chat)
    edited = client.wait(client.rerun(run))
    for said in ("Go away.", "Come back."):
        [result] = client.events(edited, module_name="ask")
        edit = NewEvent("MODULE_COMPLETED", "ask", {"output": said, "rounds": [1]})
        edited = client.wait(client.fork(edited, at_sequence=result.sequence - 1, inject=[edit]))
        assert lines(read(client, edited)) == ["+user: Hi", f"+assistant: {said}"]
        assert rows(client, edited) == [{"arguments": "Hi", "argumentsOmitted": False}]


def test_a_graphs_large_arguments_come_late_in_a_run_and_after_an_edit(bench, monkeypatch):
    @bench.app.handler
    def echo(text: str) -> int:
        return len(text)

    client = bench.client
    module = {"name": "say", "run": "echo", "input": {"text": "x" * 5000}}
    run = client.start(definition=client.save_definition({"name": "g", "modules": [module]}))
    client.wait(run)
    with monkeypatch.context() as patched:
        patched.setattr(timelines, "LONGEST_REPLAY", 0)
        assert rows(client, run) == [{"arguments": None, "argumentsOmitted": True}]
        [whole] = rows(client, run, replay=True)
    assert whole["arguments"].startswith("xxx")
    edit = NewEvent("MODULE_COMPLETED", "say", {"output": 1})
    assert rows(client, client.wait(client.fork(run, at_sequence=0, inject=[edit]))) == [whole]


def test_any_value_can_be_had_cut_short_with_its_small_members_whole(bench):
    query = "query($id: ID!, $n: Int) { branch(id: $id) { state @excerpt(characters: $n) } }"
    client, run = bench.client, bench.client.start("bad")
    state = {"text": "x" * 100_000, "many": [*range(100_000)], "last": {"a": [1.0, "b"]}}
    client.record(run, NewEvent("MODULE_COMPLETED", "say", {"_state_mapped": state}))
    cut, whole = (
        client.graphql(query, id=client.branch(run).id, n=n)["branch"]["state"]
        for n in (5000, None)
    )
    assert (whole, cut["last"]) == (state, state["last"])
    assert len(json.dumps(cut)) < 6500
    assert cut["text"].endswith(" more characters)")
    assert cut["many"][-1] == f"… ({100_001 - len(cut['many']):,} more)"
    with pytest.raises(BadInput, match="at least 1"):
        client.graphql(query, id=client.branch(run).id, n=0)
