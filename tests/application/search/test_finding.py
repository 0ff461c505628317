"""Finding runs by their text, against every kind of run and against a plain scan."""

import json
import random

import pytest
from langchain_core.messages import AIMessage
from langgraph.graph import START, MessagesState, StateGraph

from branchline import CallEvent, completed
from branchline.application.history.lists import WorkflowFilter
from branchline.application.search import finding, listing, service, writing
from branchline.application.search.index import TextIndex
from branchline.application.storage.keys import Table, rows_in, under
from branchline.bootstrap import Services
from branchline.domain.history.workflow import WorkflowSort
from branchline.integrations.langgraph import BranchlineSaver
from tests.support.canaries import holding
from tests.support.functions import Bench
from tests.support.history import ADA, client_of
from tests.support.recording import numbering_provider, session
from tests.support.server import eventually
from tests.support.stores import command
from tests.support.thread_graphs import thread

TABLES = [one for one in Table if one.name.startswith("TEXT_") and one is not Table.TEXT_POSITION]


@pytest.fixture
def bench():
    yield (bench := Bench("memory://"))
    bench.close()


@pytest.fixture
def client():
    with Services("memory://") as services:
        yield client_of(services)


def found(client, text):
    return [one.id for one in client.workflows(text=text)]


def places(client, text):
    [workflow] = client.workflows(text=text)
    return [(one.module_name, one.excerpt) for one in workflow.matches]


def index_rows(services):
    return [row for one in TABLES for row in rows_in(services.store.views, under(one.value))]


def test_a_function_is_found_by_its_input_arguments_results_and_errors(bench):
    @bench.task
    def ask(prompt: str) -> str:
        if "1044" in prompt:
            raise ValueError("The depot burned down")
        return f"parcel{len(prompt)}"

    @bench.workflow
    def agent(who: str) -> None:
        for number in (1042, 1043, 1044):
            ask("Be kind. " * 40 + f"Where is ORD-{number} now? " + "Be brief. " * 40)

    client, run = bench.client, bench.done(agent, who="Zoë")
    [workflow] = client.workflows(text="ORD-1043")
    [match] = workflow.matches
    [event] = client.events(run, after_sequence=match.sequence - 1, limit=1)
    assert (match.branch_id, match.module_name) == (run.current_branch_id, "ask")
    assert "ORD-1043" not in json.dumps(event.data)  # it is stored as an edit inside the word
    assert "Where is ORD-1043 now?" in match.excerpt
    assert places(client, "zoe") == [(None, "Zoë")]
    assert places(client, "depot burned")[0] == ("ask", "The depot burned down")
    assert found(client, "zoe ORD-1044 parcel783") == [run.id]
    for bookkeeping in (event.data["inputHash"], "prompt", "who", run.id, "zoe nowhere", "***"):
        assert found(client, bookkeeping) == []

    rerun = client.rerun(run, input={"who": "Yusuf"})
    [workflow] = client.workflows(text="yusuf")
    assert [(one.branch_id, one.sequence) for one in workflow.matches] == [(rerun.id, None)]


def test_a_graph_is_found_by_its_messages_questions_and_answers(bench):
    client = bench.client
    modules = [
        {"name": "mail", "receive": "mail"},
        {"name": "check", "ask": {"prompt": "Ship it?"}},
    ]
    run = client.start(definition=client.save_definition({"name": "g", "modules": modules}))
    client.send(run, "mail", {"body": "客户的退款申请"})
    [question] = eventually(lambda: client.position(run).pending_interactions)
    client.respond(run, question, "Gladly")
    assert found(client, "退款 ship gladly") == [run.id]
    assert places(client, "gladly") == [("check", "Gladly")]


def test_a_thread_is_found_by_its_messages(client):
    graph = StateGraph(MessagesState)
    graph.add_node("reply", lambda _: {"messages": [AIMessage("Wrens nest low.")]})
    app = graph.add_edge(START, "reply").compile(checkpointer=BranchlineSaver(client))
    app.invoke({"messages": [("user", "Tell me of birds")]}, thread())
    assert places(client, "birds wrens")[1:] == [("reply", "Wrens nest low.")]
    for bookkeeping in ("assistant", "loop", "message", "langchain_core"):
        assert found(client, bookkeeping) == []


def test_a_recorded_script_is_found_at_the_call_that_first_said_it(client):
    with numbering_provider() as model, session(client, model.url) as script:
        script.ask(opening := "Track the heron. " * 30)
        script.ask(opening, "Now the egret")
    [workflow] = client.workflows(text="egret")
    assert [(one.sequence, one.excerpt) for one in workflow.matches] == [
        (3, "Now the egret"),
        (4, "2: Now the egret"),
    ]
    assert found(client, "assistant") == found(client, "stop") == []


def test_a_transcript_that_every_call_repeats_is_indexed_once(site):
    services = site.services
    client, messages, sizes = client_of(services), [], []
    run = client.start()
    for turn in range(30):
        messages.append({"role": "user", "content": " ".join(f"w{turn}x{n}" for n in range(30))})
        asked = CallEvent("call.requested", f"r{turn}", operation_id="chat", input=messages)
        client.record_calls(run, asked)
        [workflow] = client.workflows(text="w0x0")
        assert [one.sequence for one in workflow.matches] == [1]
        sizes.append(sum(len(value) for _, value in index_rows(services)))
    assert sizes[-1] < 3.5 * sizes[9]


def test_a_huge_text_is_searched_at_its_start_and_its_end():
    with Services("memory://") as services:
        client, words = client_of(services), [f"word{n}" for n in range(100_000)]
        client.record(run := client.start(), completed("read", " ".join(words)))
        assert found(client, "word5 word99999") == [run.id]
        assert found(client, "word50000") == []
        assert sum(len(value) for _, value in index_rows(services)) < 100_000


def test_a_long_word_must_be_there_whole_and_a_phrase_comes_first(client):
    client.record(client.start(), completed("a", "10.0.0.5 127.0.0.1"))
    outputs = ("The parcel is here", "Nothing was lost", "Parcel lost at 10.0.0.1")
    client.record(run := client.start(), *(completed("b", one) for one in outputs))
    assert found(client, "10.0.0.1") == [run.id]
    assert [excerpt for _, excerpt in places(client, "parcel lost")] == [outputs[2], *outputs[:2]]


def test_malformed_edits_do_not_stop_the_index(client):
    run = client.start()
    for edits in (5, {"a": {"of": [9, "b"], "edit": {"join": []}}}, {"a": {"new": "heron"}}):
        data = {"_call": "call.requested", "inputEdits": edits}
        client.graphql(
            "mutation($id: ID!, $data: JSON) { recordEvents(input: {branchId: $id, events: "
            '[{type: MODULE_STARTED, moduleName: "m", data: $data}]}) { id } }',
            id=run.current_branch_id,
            data=data,
        )
    assert found(client, "heron") == [run.id]


def test_another_users_run_is_not_found_even_if_shared(site):
    site.ada.client.record(run := site.ada.client.start(), completed("a", "heron"))
    site.ada.mutate("setShared", "warnings", id=run.id, shared=True)
    query = '{ workflows(text: "heron", shared: true) { totalCount } }'
    assert site.ada.client.graphql(query) == {"workflows": {"totalCount": 1}}
    assert site.bob.client.graphql(query) == {"workflows": {"totalCount": 0}}


def test_deleted_text_is_not_found_and_a_purge_leaves_none_of_it(services, store_url):
    client = client_of(services)
    client.record(run := client.start(input="heron"), completed("a", "shared"))
    fork = client.fork(run, inject=[completed("b", "shared canary")])
    [workflow] = client.workflows(text="canary heron")
    assert fork.id in [one.branch_id for one in workflow.matches]
    client.delete_branch(fork)
    assert (found(client, "canary"), found(client, "shared")) == ([], [run.id])
    services.deletion.purge()
    assert holding(services.store, store_url, "canary") == []
    client.delete_workflow(run)
    assert found(client, "heron") == []
    services.deletion.purge()
    assert index_rows(services) == []


def test_a_step_that_read_the_index_before_a_purge_cannot_bring_words_back(monkeypatch):
    monkeypatch.setattr(writing, "_LAYERS_AT_LEVEL", (1, 1))
    with Services("memory://") as services:
        client, other = client_of(services), TextIndex(services.history, 0)
        kept, doomed = client.start(input="heron"), client.start(input="canary")
        assert found(client, "canary") == [doomed.id]
        client.delete_workflow(doomed)
        other.catch_up()
        client.record(kept, completed("a", "egret"))
        commit = other._commit

        def after_a_sweep(*arguments):
            list(services.search.index.sweep("ada"))
            return commit(*arguments)

        monkeypatch.setattr(other, "_commit", after_a_sweep)
        other.catch_up()
        assert b"canary" not in b"".join(value for _, value in index_rows(services))
        assert found(client, "heron egret") == [kept.id]


def test_a_search_under_way_survives_a_rebuild():
    with Services("memory://") as services:
        client = client_of(services)
        doomed, kept = client.start(input="egret"), client.start(input="heron")
        _, search = services.search.find(ADA, "heron")
        assert search.at_most() == 1
        client.delete_workflow(doomed)
        services.store.views.clear()
        assert [one.hex() for one in search.candidates()] == [kept.id[3:].replace("-", "")]


@pytest.mark.parametrize("few", [2, 1000])
def test_every_sort_and_page_agrees_with_a_scan_through_merges_and_purges(monkeypatch, few):
    monkeypatch.setattr(writing, "_SIZE_AT_LEVEL", (150, 700))
    monkeypatch.setattr(writing, "_LAYERS_AT_LEVEL", (3, 3))
    monkeypatch.setattr(writing, "_LAST_MARK_TO_ADD_AT", 90)
    monkeypatch.setattr(finding, "_MARKS_A_PROBE", few)
    for name, value in (("_MANY", 5 * few), ("_FEW", few), ("_ROWS_TRIED", (2, 3))):
        monkeypatch.setattr(listing, name, value)
    monkeypatch.setattr(listing, "_ROWS_A_LOOK_UP", 2)
    chance, said, vocabulary = random.Random(few), {}, [f"w{n}" for n in range(60)]

    def words(count):
        return chance.choices(vocabulary, [1 / (n + 1) for n in range(60)], k=count)

    def ids(wanted, order, size):
        lists, after, listed = services.history.lists, None, []
        while True:
            page = lists.workflows(ADA, wanted, first=size, after=after, **order)
            listed += [one.id for one in page.items]
            if not page.has_next:
                assert page.count() == len(listed)
                return listed
            after = page.cursors[-1]

    with Services("memory://") as services:
        client = client_of(services)
        for turn in range(150):
            if len(said) < 3 or chance.random() < 0.4:
                run = client.start(chance.choice("abc"), input=(new := words(3)))
                said[run.id] = set(new)
            elif chance.random() < 0.15:
                client.delete_workflow(gone := chance.choice([*said]))
                del said[gone]
            else:
                client.record(run_id := chance.choice([*said]), completed("m", new := words(8)))
                said[run_id].update(new)
            asked, title = words(chance.randint(1, 3)), chance.choice([None, "a"])
            order = {"sort": chance.choice([*WorkflowSort]), "descending": chance.random() < 0.5}
            among, _ = services.search.find(ADA, " ".join(asked))
            every = ids(WorkflowFilter(search=title), order, 100)
            expected = [one for one in every if said[one].issuperset(asked)]
            assert ids(WorkflowFilter(search=title, among=among), order, 7) == expected
            if turn % 30 == 29:
                services.deletion.purge()
                rows = rows_in(services.store.views, under(Table.TEXT_TERMS.value))
                terms = {term for _, row in rows for term in row.split(b"\0")[0].decode().split()}
                assert terms == set().union(*said.values())


def test_an_engine_keeps_the_index_near_the_logs_end(monkeypatch, bench):
    monkeypatch.setattr(service, "_SECONDS_TO_GATHER", 0)
    bench.client.start(input="heron")
    end = bench.services.journal.position()
    assert eventually(lambda: bench.services.search.index.position() >= end)


def test_the_shell_finds_an_imported_log(new_store, tmp_path):
    url, log = new_store("sqlite"), tmp_path / "run.jsonl"
    data = {"_state_mapped": {"observation": "E999 SyntaxError: \x1b[31munmatched"}}
    log.write_text(
        json.dumps({"event_type": "MODULE_COMPLETED", "module_name": "act", "data": data})
    )
    assert command(url, "import", str(log))[0] == 0
    code, output = command(url, "list", "--text", "syntaxerror")
    assert code == 0
    assert output.splitlines()[1].endswith("  1 act: E999 SyntaxError: \\u001b[31munmatched")
    assert "No workflows found" in command(url, "list", "--text", "observation")[1]
