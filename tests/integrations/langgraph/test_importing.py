"""`branchline import-threads`, from the tables that LangGraph's own savers wrote."""

import operator
import sqlite3
import sys
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from fractions import Fraction
from typing import Annotated, Any

import pytest
from langgraph.channels import DeltaChannel
from langgraph.checkpoint.postgres import PostgresSaver
from langgraph.checkpoint.serde.encrypted import EncryptedSerializer
from langgraph.checkpoint.serde.jsonplus import JsonPlusSerializer
from langgraph.checkpoint.sqlite import SqliteSaver
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.types import Command, Send, interrupt

import branchline
from branchline import App, Status, Unavailable
from branchline.integrations.langgraph import BranchlineSaver, register, storing
from tests.support.stores import command, sql
from tests.support.thread_graphs import chain, thread


def extend(items, writes):
    return [*items, *(one for write in writes for one in write)]


class State(MessagesState):
    done: Annotated[list, operator.add]
    notes: Annotated[list, DeltaChannel(extend, snapshot_frequency=2)]
    odd: Any


def builder():
    inner = StateGraph(MessagesState)
    inner.add_node("think", lambda _: {"messages": [("ai", "Hm.")]})
    inner.add_node("ask", lambda _: {"messages": [("user", interrupt({"may I": 1}))]})
    inner.add_edge(START, "think").add_edge("think", "ask")
    odd = {1: b"\xff", "at": datetime(2024, 1, 2, tzinfo=UTC), "far": float("inf"), "set": {3}}
    outer = StateGraph(State)
    outer.add_node("plan", lambda _: {"odd": odd, "notes": ["planned"]})
    outer.add_node("work", lambda item: {"done": [item], "notes": [item]})
    outer.add_node("side", lambda _: {"done": ["side"]})
    outer.add_node("inner", inner.compile())
    outer.add_conditional_edges("plan", lambda _: [Send("work", 1), Send("work", 2)])
    outer.add_edge(START, "plan").add_edge("plan", "side")
    return outer.add_edge(["work", "side"], "inner")


def fill(saver):
    graph = builder().compile(checkpointer=saver)
    for name in ("ended", "asking", "forked"):
        graph.invoke({"messages": [("user", "Héllo")]}, thread(name, user="ann"))
    graph.invoke({"messages": [("user", "Bye")]}, thread("at exit"), durability="exit")
    for name in ("ended", "forked"):
        graph.invoke(Command(resume="Yes"), thread(name))
    early = next(one for one in graph.get_state_history(thread("forked")) if one.next == ("plan",))
    graph.invoke(None, graph.update_state(early.config, {"done": ["edit"]}))
    return graph


def tuples(saver):
    found = sorted(saver.list(None), key=lambda one: one.checkpoint["id"])
    return [one._replace(pending_writes=sorted(one.pending_writes, key=str)) for one in found]


@pytest.fixture
def target(new_store):
    return new_store("sqlite")


@pytest.fixture
def open_saver(request, tmp_path):
    @contextmanager
    def opened(kind, serde=None):
        if kind == "postgres":
            place = request.getfixturevalue("postgres").create_database()
        else:
            place = str(tmp_path / "old #1?.sqlite")
        with (PostgresSaver if kind == "postgres" else SqliteSaver).from_conn_string(
            place
        ) as saver:
            saver.setup()
            saver.serde = serde or saver.serde
            yield place, saver

    return opened


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_history_is_equal_and_an_interrupted_thread_resumes(open_saver, target, kind):
    with open_saver(kind) as (place, saver):
        old = fill(saver)
        before = tuples(saver)

        code, output = command(target, "import-threads", place)

        assert (code, output) == (0, f"Imported {len(before)} checkpoints of 4 threads.\n")
        assert tuples(saver) == before
        with branchline.connect(target, app=(app := App())) as client:
            new = builder().compile(checkpointer=BranchlineSaver(client))
            assert tuples(new.checkpointer) == before
            for name in ("ended", "asking", "forked", "at exit"):
                config = thread(name)
                assert [*new.get_state_history(config)] == [*old.get_state_history(config)]
                assert new.get_state(config, subgraphs=True) == old.get_state(
                    config, subgraphs=True
                )
            ended, asking = client.workflow(key="ended"), client.workflow(key="asking")
            assert ended.status is Status.COMPLETED
            assert client.blame(ended, "odd").module_name == "plan"
            assert len([*client.branches(client.workflow(key="forked"))]) == 2
            [question] = client.position(asking).pending_interactions
            assert (question.module_name, question.data["prompt"]) == ("inner/ask", {"may I": 1})

            for name in ("forked", "at exit"):
                said = new.invoke(Command(resume="Go"), thread(name))["messages"]
                assert [one.content for one in said[1:]] == ["Hm.", "Go"]
            register(app, new)
            client.respond(asking, question, "Sure")
            assert client.wait(asking, timeout=30).status is Status.COMPLETED
            assert client.state(asking)["messages"][-1]["content"] == "Sure"


def test_an_import_cut_at_any_commit_is_finished_by_the_next(open_saver, new_store, monkeypatch):
    monkeypatch.setattr("branchline.integrations.langgraph.importing._CHANGES_A_COMMIT", 7)
    send, allowed = storing.send, []

    def failing(*given):
        if not allowed:
            raise Unavailable("The store has gone.")
        allowed.pop()
        return send(*given)

    def events(url):
        with branchline.connect(url) as client:
            assert tuples(BranchlineSaver(client)) == tuples(saver)
            return {
                one.key: [[e.type for e in client.events(b)] for b in client.branches(one)]
                for one in client.workflows()
            }

    with open_saver("sqlite") as (place, saver):
        old, whole, cut = fill(saver), new_store("sqlite"), new_store("sqlite")
        command(whole, "import-threads", place)
        monkeypatch.setattr(storing, "send", failing)
        for cuts in range(100):  # noqa: B007
            allowed[:] = [True]
            if command(cut, "import-threads", place)[0] == 0:
                break
        monkeypatch.setattr(storing, "send", send)

        assert cuts > 5
        assert "already held 4 threads" in command(cut, "import-threads", place)[1]
        assert events(cut) == events(whole)
        old.invoke(Command(resume="Later"), thread("asking"))
        assert "of 1 thread." in command(cut, "import-threads", place)[1]
        with branchline.connect(cut) as client:
            assert client.workflow(key="asking").status is Status.COMPLETED
            assert tuples(BranchlineSaver(client)) == tuples(saver)


@dataclass
class Secret:
    text: str


def test_no_value_is_loaded(open_saver, target, monkeypatch):
    serde = JsonPlusSerializer(pickle_fallback=True)
    graph = StateGraph(State).add_node(
        "n", lambda _: {"odd": Fraction(1, 3), "done": [Secret("s")]}
    )
    graph.add_edge(START, "n")
    with (
        open_saver("postgres", serde) as (url, saver),
        open_saver("sqlite", serde) as (file, whole),
    ):
        for one in (saver, whole):
            graph.compile(checkpointer=one).invoke({"odd": 1}, thread())
        chain([]).compile(checkpointer=whole).invoke({"topic": "cats"}, thread("plain"))
        with monkeypatch.context() as patch:
            patch.delattr("pickle.loads")
            patch.delattr(JsonPlusSerializer, "loads_typed")
            patch.setitem(sys.modules, __name__, None)
            code, output = command("memory://", "import-threads", file)
            assert command(target, "import-threads", url)[0] == 0

    assert code == 1
    assert "Thread 't' failed. Its checkpoints are stored whole as 'pickle'" in output
    assert "of 1 thread" in output
    with branchline.connect(target) as client:
        values = graph.compile(checkpointer=BranchlineSaver(client, serde=serde)).get_state(
            thread()
        )
        assert (values.values["odd"], values.values["done"]) == (Fraction(1, 3), [Secret("s")])


class Reversing:
    def encrypt(self, plaintext):
        return "reversed", plaintext[::-1]

    def decrypt(self, _, ciphertext):
        return ciphertext[::-1]


def test_encrypted_values_stay_so_and_the_thread_resumes(open_saver, target):
    serde = EncryptedSerializer(Reversing())
    with open_saver("postgres", serde) as (url, saver), branchline.connect(target) as client:
        builder().compile(checkpointer=saver).invoke({"messages": [("user", "Psst")]}, thread())

        assert command(target, "import-threads", url)[0] == 0

        assert "Psst" not in str([*client.events(client.workflow(key="t"))])
        new = builder().compile(checkpointer=BranchlineSaver(client, serde=serde))
        assert tuples(new.checkpointer) == tuples(saver)
        said = new.invoke(Command(resume="Go"), thread())["messages"]
        assert [one.content for one in said] == ["Psst", "Hm.", "Go"]


def test_a_thread_of_the_same_id_is_left_alone(open_saver, target):
    with open_saver("sqlite") as (place, saver), branchline.connect(target) as client:
        for name in ("t", "u", "v"):
            chain([]).compile(checkpointer=saver).invoke({"topic": "old"}, thread(name))
        new = chain([]).compile(checkpointer=BranchlineSaver(client))
        new.invoke({"topic": "new"}, thread())
        before = [*new.checkpointer.list(thread())]

        code, output = command(target, "import-threads", place, "--thread", "t", "--thread", "u")

        assert code == 1
        assert "another thread with this id" in output
        assert [*new.checkpointer.list(thread())] == before
        assert {one.key for one in client.workflows()} == {"t", "u"}
        assert "no thread 'w'" in command(target, "import-threads", place, "--thread", "w")[1]


@pytest.mark.parametrize("damage", ["checkpoint = x'c1'", "checkpoint = x'80'", "metadata = '[]'"])
def test_no_part_of_a_damaged_thread_stays(open_saver, target, monkeypatch, damage):
    monkeypatch.setattr("branchline.integrations.langgraph.importing._CHANGES_A_COMMIT", 2)
    with open_saver("sqlite") as (place, saver), saver.conn:
        for name in ("sound", "damaged"):
            chain([]).compile(checkpointer=saver).invoke({"topic": "old"}, thread(name))
        last = "SELECT max(checkpoint_id) FROM checkpoints"
        saver.conn.execute(f"UPDATE checkpoints SET {damage} WHERE checkpoint_id = ({last})")

    code, output = command(target, "import-threads", place)

    assert code == 1
    assert "Thread 'damaged' failed. Its checkpoint" in output
    with branchline.connect(target) as client:
        assert [one.key for one in client.workflows()] == ["sound"]


def test_a_closed_file_is_left_as_it_was(open_saver, tmp_path):
    with open_saver("sqlite") as (place, saver):
        chain([]).compile(checkpointer=saver).invoke({"topic": "old"}, thread())
    with closing(sqlite3.connect(place)) as connection:
        connection.execute("ALTER TABLE writes DROP COLUMN task_path")  # as older savers have it
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}

    assert "5 checkpoints" in command("memory://", "import-threads", place)[1]
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_wrong_source_is_named_and_makes_no_store(tmp_path, postgres):
    (text := tmp_path / "notes.txt").write_text("Not a database. " * 20)
    branchline.connect(f"sqlite:///{tmp_path}/ours.db").close()
    empty, other = postgres.create_database(), postgres.create_database()
    sql(other, "CREATE TABLE checkpoints (id int)")
    for source, cause in [
        (tmp_path / "absent.db", "There is no file"),
        (text, "not a database"),
        (tmp_path / "ours.db", "not a SqliteSaver's file"),
        ("redis://localhost", "Give a SqliteSaver's file"),
        (empty, "no PostgresSaver's tables"),
        (other, "no PostgresSaver's tables"),
        (f"{empty}_absent", "does not exist"),
    ]:
        code, output = command(f"sqlite:///{tmp_path}/new.db", "import-threads", str(source))
        assert code == 1
        assert cause in output
    assert not (tmp_path / "new.db").exists()
