"""What history answers, what goes live, and what is stored of each."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from branchline import NewEvent, completed
from branchline.domain.errors import BadInput, LimitExceeded
from branchline.integrations.recording.source import Source
from tests.support.models import CHAT, openai_reply
from tests.support.recording import session
from tests.support.remote import Reply


def asking(client, model, questions, run=None, **keys):
    with session(client, model.url, run, **keys) as one:
        one.answers = [one.ask(question) for question in questions]
    return one


def edit(client, branch, number, output):
    """As the debugger's fork dialog does."""
    end = list(client.events(branch, types=["MODULE_COMPLETED"]))[number]
    event = NewEvent(end.type, end.module_name, end.data | {"output": output})
    at = end.sequence - 1
    return client.fork(branch, at_sequence=at, inject=[event], metadata={"from": branch}).id


def tokens(client, branch):
    query = "query($id: ID!) { branch(id: $id) { modelTokens { spent reused inherited } } }"
    return client.graphql(query, id=branch)["branch"]["modelTokens"]


def test_an_unchanged_replay_pays_nothing_and_stores_nothing(client, model):
    first = asking(client, model, "aba")
    again = asking(client, model, "aba", first.branch)
    assert again.answers == first.answers == ["1: a", "2: b", "3: a"]
    assert (len(model.seen), again.said) == (3, [])
    assert [one.status for one in client.branches(first.recorder.workflow_id)] == ["COMPLETED"]


def test_only_a_changed_request_goes_live_on_a_new_branch(client, model):
    first = asking(client, model, "abc")
    second = asking(client, model, "aXc", first.recorder.workflow_id)
    assert second.answers == ["1: a", "4: X", "3: c"]
    assert second.said == [
        'Request 2 (chat) differs from the recording at messages[0].content:\n  - "b"\n  + "X"'
    ]
    branch = client.branch(first.recorder.workflow_id)
    assert (branch.id, branch.fork_sequence, branch.status) == (second.branch, 2, "COMPLETED")
    assert tokens(client, branch.id) == {"spent": 15, "reused": 15, "inherited": 15}
    pairs = client.diff(first.branch, branch, calls=True).calls
    assert [pair.kind for pair in pairs] == ["SAME", "CHANGED", "SAME"]
    assert asking(client, model, "aXc", branch.id, offline=True).answers == second.answers


def test_one_repeat_more_goes_live(client, model):
    second = asking(client, model, "aa", asking(client, model, "a").branch)
    assert second.answers == ["1: a", "2: a"]
    assert "more often" in second.said[0]


def test_a_difference_deep_in_a_text_is_shown_with_its_surroundings(client, model):
    first = asking(client, model, ["x" * 900 + " at 10:01 " + "y" * 900])
    [said] = asking(client, model, ["x" * 900 + " at 10:02 " + "y" * 900], first.branch).said
    assert ("at 10:01" in said, "at 10:02" in said, len(said) < 350) == (True, True, True)


def test_calls_that_overlap_replay_in_any_order(client, model):
    together, answer = threading.Barrier(6), model.routes[CHAT]
    model.routes[CHAT] = lambda seen: (together.wait(30), answer(seen))[1]
    with session(client, model.url) as first, ThreadPoolExecutor(6) as pool:
        paid = list(pool.map(first.ask, "aaabbc"))
    model.routes[CHAT] = answer
    with session(client, model.url, first.branch) as second, ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(second.ask, "cbbaaa")) == sorted(paid)
    third = asking(client, model, "bXbaaac", first.branch)
    assert sorted(third.answers) == sorted([*paid, "7: X"])
    assert [call.status for call in client.calls(third.branch)] == ["COMPLETED"] * 7


def test_offline_refuses_all_that_history_cannot_answer(client, model):
    first = asking(client, model, "a")
    with session(client, model.url, first.branch, offline=True) as second:
        refusals = [second.post("b"), second.http.get(second.url("/models"))]
    assert {(r.status_code, r.headers["x-should-retry"]) for r in refusals} == {(412, "false")}
    assert "messages[0].content" in refusals[0].json()["error"]["message"]
    assert (len(model.seen), second.branch, second.recorder.counts.refused) == (1, None, 2)


def test_an_edited_reply_is_given_and_later_unchanged_calls_stay_free(client, model):
    first = asking(client, model, "abc")
    edited = edit(client, edit(client, first.branch, 1, "Once"), 1, "Twice")
    second = asking(client, model, "abc", edited)
    assert (second.answers, len(model.seen)) == (["1: a", "Twice", "3: c"], 3)
    assert client.branch(second.branch).status == "COMPLETED"
    assert asking(client, model, "abc", second.branch, offline=True).answers == second.answers


def test_an_edit_of_an_inherited_call_keeps_the_branchs_later_edits(client, model):
    first = asking(client, model, "abc")
    second = asking(client, model, "abc", edit(client, first.branch, 2, "Last"))
    third = asking(client, model, "abc", edit(client, second.branch, 0, "First"))
    assert third.answers == ["First", "2: b", "Last"]


def test_an_edit_that_states_no_tokens_has_none_when_it_is_reused(client, model):
    first = asking(client, model, "ab")
    *_, end = client.events(first.branch, types=["MODULE_COMPLETED"])
    data = end.data | {"usage": {"inputTokens": 0, "outputTokens": 0}}
    edited = client.fork(first.branch, at_sequence=3, inject=[NewEvent(end.type, "chat", data)])
    assert tokens(client, edited.id) == {"spent": 0, "reused": 0, "inherited": 15}
    second = asking(client, model, "Xb", edited.id)
    assert tokens(client, second.branch) == {"spent": 15, "reused": 0, "inherited": 0}


def adding(client, model, questions, run=None):
    """Each question goes to a conversation that the provider keeps."""
    with session(client, model.url, run) as one:
        bodies = [{"model": "m", "conversation": "conv_1", "input": text} for text in questions]
        replies = [one.http.post(one.url("/responses"), json=body).json() for body in bodies]
    one.answers = [reply["output"][0]["content"][0]["text"] for reply in replies]
    return one


def test_a_providers_conversation_replays_only_up_to_its_first_change(client, model):
    first = adding(client, model, "abc")
    assert adding(client, model, "abc", first.branch).answers == first.answers
    assert adding(client, model, "aXc", first.branch).answers == ["1: a", "4: X", "5: c"]
    shorter = adding(client, model, "ac", first.branch)
    assert shorter.answers == ["1: a", "6: c"]
    assert "earlier requests have changed" in shorter.said[0]


def test_an_edit_that_the_provider_cannot_see_is_told_of(client, model):
    edited = edit(client, adding(client, model, "ab").branch, 0, "Mine")
    [said] = adding(client, model, "ab", edited).said
    assert ("Request 2" in said, "lacks your edit" in said) == (True, True)


def test_another_key_of_the_environment_is_not_stored(client, model):
    other = "sk-ant-of-another-provider"
    with session(client, model.url, variables={"ANTHROPIC_API_KEY": other}) as first:
        assert other in first.ask(f"`env` printed {other}")
    assert other not in str(list(client.events(first.branch)))


def test_a_spoiled_edit_fails_and_does_not_go_live(client, model):
    edited = edit(client, asking(client, model, "a").branch, 0, {"choices": "none"})
    with session(client, model.url, edited) as second:
        assert second.post("a").status_code == 412
    assert "event 2" in second.said[0]
    assert "`choices`" in second.said[0]
    assert len(model.seen) == 1


def test_going_back_to_before_a_call_asks_it_again(client, model):
    back = client.fork(asking(client, model, "ab").branch, at_sequence=2)
    assert asking(client, model, "ab", back.id).answers == ["1: a", "3: b"]


def test_a_result_injected_by_a_jump_answers_the_next_request(client, model):
    workflow = asking(client, model, "ab").recorder.workflow_id
    client.jump(workflow, "chat", inject=[completed("chat", "Mine")])
    assert asking(client, model, "ab", workflow).answers == ["Mine", "3: b"]
    assert asking(client, model, "ab", workflow, offline=True).answers == ["Mine", "3: b"]


def test_a_replay_that_crashes_does_not_lose_the_later_answers(client, model):
    workflow = asking(client, model, "abc").recorder.workflow_id
    asking(client, model, "aX", workflow, code=1)
    assert client.workflow(workflow).status == "ERROR"
    assert asking(client, model, "aXc", workflow).answers == ["1: a", "4: X", "3: c"]
    assert client.workflow(workflow).status == "COMPLETED"


def test_an_error_replays_only_if_the_request_was_at_fault(client, model):
    statuses = [429, 500, 401, 400]
    model.queue(CHAT, *(Reply({"error": {"message": "No"}}, status) for status in statuses))
    with session(client, model.url) as first:
        assert [first.post(one).status_code for one in "aabca"] == [*statuses, 200]
    with session(client, model.url, first.branch) as second:
        assert (second.ask("a"), second.ask("b")) == ("1: a", "2: b")
        assert second.post("c").json() == {"error": {"message": "No"}}
    assert len(model.seen) == 6
    assert "failed or was cut off" in second.said[0]


def test_a_stream_that_ends_early_is_never_replayed(client, model):
    model.queue(CHAT, openai_reply("Half", stream=True, stop=None))
    with session(client, model.url) as first:
        assert "Hal" in first.post("a", stream=True).text
    with session(client, model.url, first.branch) as second:
        assert "Hal" not in second.post("a", stream=True).text
    assert [call.error["type"] for call in client.calls(first.branch)] == ["CutOff"]


def test_a_growing_transcript_is_stored_once_and_read_whole(client, model):
    model.routes[CHAT] = lambda _: openai_reply("Go on")
    turns = [f"Turn {number} " + "word " * 200 for number in range(31)]
    with session(client, model.url) as first:
        for count in range(1, 31):
            first.ask(*turns[:count])
    with session(client, model.url, first.branch) as second:
        for count in range(1, 32):
            second.ask(*turns[:count])
    stored = json.dumps([event.data for event in client.events(second.branch)])
    assert stored.count("Turn 3 ") == 1
    *_, last = client.calls(second.branch)
    assert (last.input_omitted, len(model.seen)) == (True, 31)
    assert client.call_input(second.branch, last.start_sequence)["body"] == model.seen[-1].json
    pairs = client.diff(first.branch, second.branch, calls=True).calls
    assert [pair.kind for pair in pairs] == ["SAME"] * 30 + ["ADDED"]


@pytest.mark.parametrize(
    "edits",
    [
        7,
        {"a": {"of": [2, "a"], "edit": "same"}},
        {"a": {"of": [0.5, "a"], "edit": "same"}},
        {"a": {"of": [1, "b"], "edit": "same"}},
        {"a": {"of": [1, "a"], "edit": {"join": [[0, 9]]}}},
    ],
)
def test_reading_edits_that_do_not_fit_is_refused(client, edits):
    run, start = client.start(), {"_call": "call.requested"}
    datas = [start | {"input": {"a": "text"}}, start | {"inputEdits": edits}]
    client.record(run, *(NewEvent("MODULE_STARTED", "chat", data) for data in datas))
    with pytest.raises(BadInput):
        client.call_input(run, 2)


def test_reading_edits_that_give_too_much_is_refused(client):
    run, start = client.start(), {"_call": "call.requested"}
    edits = {"a": {"of": [1, "a"], "edit": {"join": [[0, 100_000]] * 400}}}
    datas = [start | {"input": {"a": "x" * 100_000}}, start | {"inputEdits": edits}]
    client.record(run, *(NewEvent("MODULE_STARTED", "chat", data) for data in datas))
    with pytest.raises(LimitExceeded):
        client.call_input(run, 2)


def test_only_a_recording_of_a_known_version_replays(client):
    run = client.start()
    with pytest.raises(BadInput, match="not made by `branchline record`"):
        Source(client, run.id)
    client.record(run, NewEvent("MODULE_STARTED", "chat", {"recording": 2}))
    with pytest.raises(BadInput, match="later Branchline"):
        Source(client, run.id)
