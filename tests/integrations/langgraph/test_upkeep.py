"""Copying, pruning and deleting threads."""

import pytest
from langgraph.channels import DeltaChannel
from langgraph.types import Command

from branchline import Client, Conflict, NewEvent, connect, edited
from branchline.bootstrap import Services
from branchline.integrations.langgraph import BranchlineSaver
from tests.support.canaries import holding
from tests.support.graphs import CONFIG, article, asks, chain, chat, logs, say

COPY = {"configurable": {"thread_id": "copy"}}


def answer(client, value):
    thread = client.workflow(key="t")
    [question] = client.position(thread).pending_interactions
    data = {"interactionId": question.id, "value": value}
    client.record(thread, NewEvent("INTERACTION_RESPONSE", data=data))


def asking(saver, ran=None):
    return chain(saver, ran, a=logs("a"), inner=chain(None, ran, x=logs("x"), ask=asks("?", "!")))


def test_a_copy_has_the_branches_and_answers_and_outlives_its_source(client, saver):
    asking(saver).invoke({}, CONFIG)
    client.fork(client.workflow(key="t"), make_current=True)
    answer(client, "yes")
    saver.copy_thread("t", "copy")
    with pytest.raises(Conflict, match="has the key"):
        saver.copy_thread("t", "copy")
    saver.delete_thread("t")
    assert len(list(client.branches(client.workflow(key="copy")))) == 2
    asking(saver).invoke(None, COPY)
    assert asking(saver).invoke(Command(resume="no"), COPY)["log"][-2:] == ["yes", "no"]


def test_pruning_erases_old_values_and_keeps_the_workflow(new_store):
    with connect(url := new_store("sqlite")) as client:
        graph = chain(saver := BranchlineSaver(client), a=lambda state: {"text": "new"})
        graph.invoke({"text": "canary"}, CONFIG)
        before, thread = graph.get_state(CONFIG), client.workflow(key="t")
        saver.prune(["t"])
        assert list(graph.get_state_history(CONFIG)) == [before]
        assert client.workflow(thread).status == "COMPLETED"
    with Services(url) as services:
        services.deletion.purge()
        assert holding(services.journal.store, url, "canary") == []


def test_a_pruned_thread_keeps_its_question_edits_and_unused_answers(client, saver, later):
    asking(saver).invoke({}, CONFIG)
    client.record(client.workflow(key="t"), edited(set={"text": "edit"}))
    later().prune(["t"])
    answer(client, "yes")
    asking(later()).invoke(None, CONFIG)
    answer(client, "no")
    later().prune(["t"])
    later().delete_for_runs(["None"])
    final = asking(later(), ran := []).invoke(None, CONFIG)
    assert (final["text"], final["log"][-2:], ran) == ("edit", ["yes", "no"], ["ask"])


def test_pruning_keeps_what_a_delta_channel_is_rebuilt_from(saver):
    def join(old, writes):
        return [*old, *(one for many in writes for one in many)]

    graph = chat(saver, lambda _: {"messages": ["ok"]}, DeltaChannel(join, snapshot_frequency=4))
    for text in "abc":
        before = graph.invoke({"messages": [text]}, CONFIG)
    saver.prune(["t"])
    assert graph.get_state(CONFIG).values == before
    assert 1 < len(list(graph.get_state_history(CONFIG))) < 9


def test_deleting_the_last_run_goes_back_to_the_one_before(saver):
    for text in "abc":
        say(chat(saver), text, {**CONFIG, "metadata": {"run_id": text}})
    saver.delete_for_runs(["a", "c"])
    assert len(list(saver.list(CONFIG))) == 3
    assert "".join(say(chat(saver), "d")) == "aAbBdD"


def test_pruning_keeps_the_current_branchs_checkpoint_and_not_the_newest(client, saver):
    article(saver).invoke({}, CONFIG)
    client.jump(client.workflow(key="t"), "publish")
    saver.prune(["t"])
    assert [state.next for state in article(saver).get_state_history(CONFIG)] == [("publish",)]


def test_a_turn_taken_while_a_thread_is_pruned_is_kept(client, saver, monkeypatch):
    def fork(self, *given, **options):
        monkeypatch.undo()
        say(chat(BranchlineSaver(client)), "b")
        return self.fork(*given, **options)

    say(chat(saver), "a")
    monkeypatch.setattr(Client, "fork", fork)
    saver.prune(["t"])
    assert len(list(saver.list(CONFIG))) == 1
    assert "".join(say(chat(saver), "c")) == "aAbBcC"


def test_a_thread_that_another_workflow_builds_on_is_not_removed(client, saver):
    say(chat(saver), "a")
    fork = client.fork(client.workflow(key="t"), as_new_workflow=True)
    for remove in (lambda: saver.prune(["t"]), lambda: saver.delete_thread("t")):
        with pytest.raises(Conflict, match=fork.workflow_id):
            remove()
    assert len(list(saver.list(CONFIG))) == 3
