"""An engine carries on what is done in Branchline to a registered graph's threads."""

import asyncio
import os
import pickle
import signal
import threading
import time
from base64 import b64encode
from dataclasses import dataclass

import pytest
from langgraph.checkpoint.serde.jsonplus import JsonPlusSerializer
from langgraph.func import entrypoint, task
from langgraph.graph import START, StateGraph
from langgraph.types import Command, interrupt
from pydantic import BaseModel

import branchline
from branchline import App, BadInput, Conflict, NotFound, RuleViolation, Status, completed, edited
from branchline.integrations.langgraph import BranchlineSaver, register
from branchline.integrations.langgraph.tagged import as_typed
from tests.support.stores import command
from tests.support.thread_graphs import Log, chain, marking, thread
from tests.support.worker import Worker

both_kinds = pytest.mark.parametrize("is_async", [False, True])
RUNS = "{ workflows(purpose: CONTINUATION) { nodes { id status subjectId } } }"


@pytest.fixture
def app():
    return App()


@pytest.fixture
def client(app):
    with branchline.connect("memory://", app=app) as client:
        yield client


def started(client, builder, app=None, thread_id="t", is_async=False, compile_with=None, **options):
    graph = builder.compile(checkpointer=BranchlineSaver(client), **(compile_with or {}))
    if app:
        register(app, graph, **options)
    given = ({"topic": "cats"}, thread(thread_id))
    asyncio.run(graph.ainvoke(*given)) if is_async else graph.invoke(*given)
    return graph, client.workflow(key=thread_id)


def fork_after(client, workflow, node, topic="dogs", **options):
    [*_, done] = client.events(workflow, module_name=node, types=["MODULE_COMPLETED"])
    inject = [edited(set={"topic": topic})] if topic else []
    return client.fork(workflow, at_sequence=done.sequence, inject=inject, **options)


def log_at_end(client, branch, status=Status.COMPLETED):
    assert client.wait(branch, timeout=30).status is status, client.operation(branch).error
    return client.state(branch)["log"]


def until(condition):
    deadline = time.monotonic() + 30
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def ended_runs(client, count):
    def ended():
        runs = client.graphql(RUNS)["workflows"]["nodes"]
        return len(runs) >= count and all(one["status"] != "PROCESSING" for one in runs) and runs

    return until(ended)


def answer(client, branch, value):
    [question] = client.position(branch).pending_interactions
    return client.respond(branch, question, value)


class Gate:
    """Holds a node that sees an edited topic."""

    def __init__(self):
        self.reached, self.opened = threading.Event(), threading.Event()

    def __call__(self, state):
        if state["topic"] != "cats":
            self.reached.set()
            assert self.opened.wait(30)


@both_kinds
def test_a_fork_runs_on_its_own_branch_and_leaves_the_current_one(app, client, is_async):
    ran = []
    graph, workflow = started(client, chain(ran, is_async=is_async), app, is_async=is_async)
    head = client.branch(workflow).head_sequence

    fork = fork_after(client, workflow, "a")

    assert log_at_end(client, fork) == ["a:cats", "b:dogs", "c:dogs"]
    assert ran == [*"abcbc"]
    assert client.blame(fork, "log").module_name == "c"
    current = client.branch(workflow)
    assert (current.id, current.head_sequence) == (workflow.current_branch_id, head)
    assert graph.get_state(thread()).values["log"] == ["a:cats", "b:cats", "c:cats"]
    [run] = ended_runs(client, 1)
    assert (run["status"], run["subjectId"]) == ("COMPLETED", workflow.id)


def test_jumps_results_and_new_workflows_are_carried_on(app, client):
    graph, workflow = started(client, chain(ran := []), app)
    apart = fork_after(client, workflow, "b", as_new_workflow=True)
    assert log_at_end(client, apart) == ["a:cats", "b:cats", "c:dogs"]
    at_the_end = fork_after(client, workflow, "c", topic=None)
    assert log_at_end(client, at_the_end) == ["a:cats", "b:cats", "c:cats"]

    jumped = client.jump(workflow, "b", inject=[completed("b", {"log": ["mine"]})])

    assert log_at_end(client, jumped) == ["a:cats", "mine", "c:cats"]
    assert graph.get_state(thread()).values["log"] == ["a:cats", "mine", "c:cats"]
    assert ran == [*"abccc"]


@both_kinds
def test_answers_are_carried_on_even_in_a_subgraph(app, client, is_async):
    def ask(_):
        return f"{interrupt('first?')} {interrupt('second?')}"

    inner = chain(ran := [], is_async=is_async, b=ask).compile()
    outer = StateGraph(Log).add_node("inner", inner).add_edge(START, "inner")
    _, workflow = started(client, outer, app, is_async=is_async)
    [first] = client.position(workflow).pending_interactions

    assert client.respond(workflow, first, "yes").status is Status.PROCESSING
    assert client.wait(workflow, timeout=30).status is Status.AWAITING_INPUT
    with pytest.raises(Conflict, match="closed"):
        client.respond(workflow, first, "again")
    answer(client, workflow, {"n": None})

    assert log_at_end(client, workflow) == ["a:cats", "b:yes {'n': None}", "c:cats"]
    assert ran == [*"abbbc"]


def test_an_entrypoint_is_continued_without_repeating_its_tasks(app, client):
    ran = []

    @task
    def note(text):
        ran.append(text)
        return text

    @entrypoint(checkpointer=BranchlineSaver(client))
    def flow(text):
        return [note(text).result(), note(interrupt("?")).result()]

    register(app, flow)
    flow.invoke("first", thread())
    answer(client, workflow := client.workflow(key="t"), "second")

    assert client.wait(workflow, timeout=30).status is Status.COMPLETED
    assert flow.get_state(thread()).values == ran == ["first", "second"]


def test_a_branch_goes_on_once_all_its_questions_are_answered(app, client):
    class Verdict(BaseModel):
        ok: bool

    builder = StateGraph(Log)
    builder.add_node("x", lambda _: {"log": [interrupt("x?")]}).add_edge(START, "x")
    builder.add_node("y", lambda _: {"log": [str(interrupt("y?", response_schema=Verdict).ok)]})
    _, workflow = started(client, builder.add_edge(START, "y"), app)
    asked = {one.module_name: one for one in client.position(workflow).pending_interactions}

    assert client.respond(workflow, asked["x"], "one").status is Status.AWAITING_INPUT
    with pytest.raises(BadInput, match="schema"):
        client.respond(workflow, asked["y"], {"ok": "perhaps"})
    client.respond(workflow, asked["y"], {"ok": True})

    assert log_at_end(client, workflow) == ["one", "True"]


def test_other_recorded_workflows_still_refuse_controls(client):
    workflow = client.start("mine")
    [asked] = client.record(workflow, branchline.NewEvent("INTERACTION_REQUESTED", "pick"))
    for control in (lambda one: client.respond(one, asked.id, 1), client.cancel, client.resume):
        with pytest.raises(RuleViolation, match="recorded"):
            control(workflow)


def test_what_langgraph_does_itself_is_never_taken_up(app, client):
    graph, workflow = started(client, chain(ran := [], c=lambda _: interrupt("?")), app)
    graph.invoke(Command(resume="yes"), thread())
    before_b = next(one for one in graph.get_state_history(thread()) if one.next == ("b",))
    graph.invoke(None, before_b.config)
    answer(client, workflow, "no")
    log_at_end(client, workflow)
    assert log_at_end(client, fork_after(client, workflow, "c", None))
    graph.update_state(before_b.config, {"topic": "birds"})
    graph.checkpointer.copy_thread("t", "copy")
    ran.clear()

    # The log is followed in order, so this comes after all of the above.
    log_at_end(client, fork_after(client, workflow, "a"), Status.AWAITING_INPUT)

    assert ran == [*"bc"]
    assert [run["subjectId"] for run in ended_runs(client, 3)] == [workflow.id] * 3


def test_a_program_that_continues_a_fork_first_keeps_it(app, client):
    graph, workflow = started(client, chain(ran := [], b=(gate := Gate())))
    other = fork_after(client, workflow, "b")
    fork_after(client, workflow, "a", make_current=True)
    by_hand = threading.Thread(target=graph.invoke, args=(None, thread()))
    by_hand.start()
    assert gate.reached.wait(30)

    register(app, graph)
    log_at_end(client, other)
    gate.opened.set()
    by_hand.join()

    assert log_at_end(client, workflow) == ["a:cats", "b:dogs", "c:dogs"]
    assert ran == [*"abcbcc"]


def test_a_program_that_comes_second_waits_for_the_engine(app, client):
    graph, workflow = started(client, chain(ran := [], b=(gate := Gate())), app)
    fork_after(client, workflow, "a", make_current=True)
    assert gate.reached.wait(30)
    threading.Timer(0.2, gate.opened.set).start()

    assert graph.invoke(None, thread())["log"] == ["a:cats", "b:dogs", "c:dogs"]
    assert ran == [*"abcbc"]


def test_an_edit_under_a_running_invocation_starts_nothing(app, client):
    graph, workflow = started(client, chain(ran := [], b=(gate := Gate())), app)
    by_hand = threading.Thread(target=graph.invoke, args=({"topic": "dogs"}, thread()))
    by_hand.start()
    assert gate.reached.wait(30)
    until(lambda: client.state(workflow)["log"][-1] == "a:dogs")

    client.record(workflow, edited(set={"folder": "x"}))
    log_at_end(client, fork_after(client, workflow, "c"))  # the log is followed in order
    gate.opened.set()
    by_hand.join()

    assert ran == [*"abcabc"]
    assert len(ended_runs(client, 1)) == 1


def test_a_breakpoint_pauses_the_branch_until_it_is_resumed(app, client):
    options = {"interrupt_before": ["b", "c"]}
    _, workflow = started(client, chain([]), app, compile_with=options)

    client.record(workflow, edited(set={"topic": "dogs"}))
    ended_runs(client, 1)
    assert log_at_end(client, workflow, Status.PAUSED) == ["a:cats", "b:dogs"]
    client.resume(workflow)

    assert log_at_end(client, workflow) == ["a:cats", "b:dogs", "c:dogs"]


@both_kinds
def test_a_failure_shows_on_the_branch_and_a_fork_of_it_runs(app, client, is_async):
    def picky(state):
        if state["topic"] == "dogs":
            raise ValueError("No dogs.")

    _, workflow = started(client, chain([], is_async=is_async, c=picky), app, is_async=is_async)
    failed = fork_after(client, workflow, "a")
    assert log_at_end(client, failed, Status.ERROR) == ["a:cats", "b:dogs"]
    ended_runs(client, 1)
    error = client.operation(failed).error
    assert (error["type"], error["message"]) == ("ValueError", "No dogs.")
    assert "in picky" in error["traceback"]

    mended = client.fork(failed, inject=[edited(set={"topic": "birds"})])
    assert log_at_end(client, mended) == ["a:cats", "b:dogs", "c:birds"]
    client.record(failed, edited(set={"topic": "fish"}))
    assert log_at_end(client, failed) == ["a:cats", "b:dogs", "c:fish"]
    empty = client.fork(workflow, at_sequence=0)
    assert client.wait(empty, timeout=30).status is Status.ERROR
    assert "no checkpoint" in client.operation(empty).error["message"]


@both_kinds
@pytest.mark.parametrize("how", ["cancel", "cancel the run", "delete_branch", "delete_workflow"])
def test_cancelling_or_deleting_stops_it(app, client, is_async, how):
    builder = chain(ran := [], is_async=is_async, b=(gate := Gate()))
    _, workflow = started(client, builder, app, is_async=is_async)
    fork = fork_after(client, workflow, "a")
    assert gate.reached.wait(30)
    [run] = client.graphql(RUNS)["workflows"]["nodes"]

    if how == "cancel the run":
        client.cancel(run["id"])
        client.wait(fork, timeout=30)
    else:
        getattr(client, how)(workflow if how == "delete_workflow" else fork)
    if is_async and how != "delete_workflow":
        ended_runs(client, 1)  # without waiting for the node
    gate.opened.set()

    _, other = started(client, builder, thread_id="u", is_async=is_async)
    log_at_end(client, fork_after(client, other, "b"))
    ended_runs(client, 1)
    assert ran == [*"abcb", *"abcc"]
    if how.startswith("cancel"):
        assert log_at_end(client, fork, Status.CANCELLED) == ["a:cats"]
    elif how == "delete_workflow":
        for gone in ({"key": "t"}, {"workflow": run["id"]}):
            with pytest.raises(NotFound):
                client.workflow(**gone)


def test_what_was_done_with_no_engine_runs_later_as_its_user(app, new_store):
    @dataclass
    class Context:
        user: str

    def greet(state, config, runtime):
        return {"log": [f"{runtime.context.user} {config['configurable']['model']}"]}

    url = new_store("sqlite")
    builder = chain([], names="a").add_node(greet).add_edge("a", "greet")
    with branchline.connect(url, user="ann") as ann:
        graph = builder.compile(checkpointer=BranchlineSaver(ann))
        graph.invoke({"topic": "cats"}, thread(model="large"), context=Context("me"))
        workflow = ann.workflow(key="t")
        fork, cancelled = fork_after(ann, workflow, "a"), fork_after(ann, workflow, "a")
        ann.cancel(cancelled)
        config = {"configurable": {"model": "small"}}
        register(app, builder.compile(), context=lambda one: Context(one.owner_id), config=config)

        with branchline.connect(url, app=app) as engine:
            assert log_at_end(ann, fork) == ["a:cats", "ann small"]
            assert len(ended_runs(ann, 1)) == 1
            assert not list(engine.workflows())
        assert log_at_end(ann, cancelled, Status.CANCELLED) == ["a:cats"]


def test_a_thread_is_continued_by_its_own_graph(app, client):
    _, unnamed = started(client, chain([]), thread_id="old")
    _, stranger = started(client, chain([], names="axy"), thread_id="stranger")
    waiting = fork_after(client, stranger, "a")
    started(client, chain([], c=lambda _: "one"), app, "1", name="one")
    _, second = started(client, chain([], c=lambda _: "two"), app, "2", name="two")

    assert log_at_end(client, fork_after(client, second, "b"))[-1] == "c:two"
    doubtful = fork_after(client, unnamed, "b")
    log_at_end(client, doubtful, Status.ERROR)
    assert "several graphs" in client.operation(doubtful).error["message"]
    chosen = fork_after(client, unnamed, "b", metadata={"graph_id": "one"})
    assert log_at_end(client, chosen)[-1] == "c:one"
    assert client.branch(waiting).head_sequence == waiting.head_sequence


def test_register_names_what_is_wrong(app):
    with pytest.raises(BadInput, match="compile"):
        register(app, chain([]))
    register(app, chain([]).compile())
    with pytest.raises(BadInput, match="Give each a name"):
        register(app, chain([]).compile())
    for is_async in (False, True):  # as a notebook's cell does
        register(app, chain([], is_async=is_async).compile(name="mine"))
    assert asyncio.iscoroutinefunction(app.handlers["langgraph:mine"])


def test_a_continued_thread_is_verified_exported_and_erased(app, new_store, tmp_path):
    url, other, file = new_store("sqlite"), new_store("sqlite"), str(tmp_path / "thread.jsonl")
    with branchline.connect(url, app=app) as client:
        _, workflow = started(client, chain(ran := []), app)
        log_at_end(client, fork := fork_after(client, workflow, "a", "axolotls"))
        ended_runs(client, 1)
    for arguments in (["verify"], ["export", workflow.id, "--output", file]):
        code, output = command(url, *arguments)
        assert code == 0, output
    assert command(other, "import", file)[0] == 0

    with branchline.connect(other, app=app) as client:
        assert log_at_end(client, fork_after(client, fork, "b"))[1:] == ["b:axolotls", "c:dogs"]
        assert len(ended_runs(client, 1)) == 1
        assert ran == [*"abcbcc"]
        client.delete_workflow(workflow)
        assert client.graphql(RUNS)["workflows"]["nodes"] == []
    assert [command(other, name)[0] for name in ("purge", "verify")] == [0, 0]


def test_the_shell_answers_a_question(new_store):
    with branchline.connect(url := new_store("sqlite")) as client:
        graph, workflow = started(client, chain([], b=lambda _: interrupt("?")))
        assert "PROCESSING" in command(url, "respond", workflow.id, "go on")[1]
        assert "no open question" in command(url, "respond", workflow.id, "1")[1]
        assert graph.invoke(None, thread())["log"] == ["a:cats", "b:go on", "c:cats"]


def test_workers_run_each_fork_once_and_resume_after_a_kill(new_store, tmp_path):
    def marks():
        return [line.split() for line in (tmp_path / "ran").read_text().splitlines()][3:]

    url, settings = new_store("postgres"), {"app": "tests.support.thread_graphs:app"}
    with (
        branchline.connect(url) as client,
        Worker(url, **settings),
        Worker(url, **settings),
    ):
        graph = marking().compile(checkpointer=BranchlineSaver(client))
        graph.invoke({"topic": "cats", "folder": str(tmp_path)}, thread())
        workflow = client.workflow(key="t")
        for fork in [fork_after(client, workflow, "a", str(number)) for number in range(6)]:
            log_at_end(client, fork)
        assert sorted(one[:2] for one in marks()) == [[n, str(k)] for n in "bc" for k in range(6)]

        (tmp_path / "c").touch()
        fork = fork_after(client, workflow, "a")
        until(lambda: marks()[-1][:2] == ["c", "dogs"])
        os.kill(int(marks()[-1][2]), signal.SIGKILL)
        (tmp_path / "c").unlink()

        assert log_at_end(client, fork) == ["a:cats", "b:dogs", "c:dogs"]
        assert [one[0] for one in marks()[12:]] == [*"bcc"]


@pytest.mark.parametrize("form", ["object", "nested", "msgpack", "pickle"])
def test_an_engine_calls_nothing_that_an_edit_names(app, client, tmp_path, form):
    folder, serde = tmp_path / "made", JsonPlusSerializer(pickle_fallback=True)

    class Making:
        def __reduce__(self):
            return os.mkdir, (str(folder),)

    call = {"$type": "object", "module": "os", "class": "mkdir", "code": 0, "value": str(folder)}
    packed = {"msgpack": as_typed(call)[1], "pickle": pickle.dumps(Making())}
    values = {"object": call, "nested": [{"$type": "message", "role": "user", "content": [call]}]}
    for kind, data in packed.items():
        values[kind] = {"$type": "opaque", "format": kind, "base64": b64encode(data).decode()}
    graph = chain([]).compile(checkpointer=BranchlineSaver(client, serde=serde))
    register(app, graph)
    graph.invoke({"topic": "cats"}, thread())

    fork = fork_after(client, client.workflow(key="t"), "a", topic=values[form])

    assert client.wait(fork, timeout=30).status is Status.ERROR
    assert ("pickle" if form == "pickle" else "os.mkdir") in str(client.operation(fork).error)
    assert not folder.exists()


@dataclass
class Seat:
    row: int


@dataclass
class Meal:
    dish: str


class Booking(Log, total=False):
    seat: Seat
    extra: object


@pytest.mark.parametrize("classes", [[], [Meal]])
def test_an_engine_loads_the_classes_of_the_schema_and_those_registered(app, client, classes):
    builder = StateGraph(Booking).add_edge(START, "a").add_edge("a", "b")
    builder.add_node("a", lambda _: {"seat": Seat(7), "extra": Meal("soup")})
    builder.add_node("b", lambda state: {"log": [f"{state['seat'].row} {state['extra'].dish}"]})
    _, workflow = started(client, builder, app, classes=classes)

    fork = fork_after(client, workflow, "a")

    if classes:
        assert log_at_end(client, fork) == ["7 soup"]
    else:
        assert client.wait(fork, timeout=30).status is Status.ERROR
        assert "Meal" in str(client.operation(fork).error)
