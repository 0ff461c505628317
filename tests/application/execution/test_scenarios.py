"""Faults that users of similar engines have met, on every store."""

import pytest

from branchline import edited
from tests.support.engine import module, x

PICK = module("pick", ask={"prompt": "Which?", "options": ["a", "b"]}, set={"choice": x("output")})


@pytest.fixture
def rig(any_rig):
    return any_rig


def test_a_question_that_is_jumped_to_is_asked_again(rig):
    first = rig.run(module("before"), PICK, module("after", value=x("state.choice")))
    [question] = rig.questions(first)
    rig.wait(rig.client.respond(first, question, "a"))

    again = rig.wait(rig.client.jump(first.workflow_id, "pick"))
    [asked_again] = rig.questions(again)
    assert (again.status, asked_again.data["prompt"]) == ("AWAITING_INPUT", "Which?")
    assert asked_again.id != question.id
    rig.wait(rig.client.respond(again, asked_again, "b"))
    assert rig.calls == [("before", None), ("after", "a"), ("after", "b")]


def test_an_answer_after_a_jump_and_a_restart_moves_only_the_new_branch(rig):
    old = rig.run(module("before"), PICK, module("after"))
    new = rig.wait(rig.client.jump(old.workflow_id, "before"))
    left = rig.client.branch(old)
    rig.restart()

    rig.client.respond(new, rig.questions(new)[0], "a")
    assert rig.wait(new).status == "COMPLETED"
    assert (left.status, rig.client.branch(old)) == ("PAUSED", left)
    assert rig.called() == ["before", "before", "after"]


def test_answering_one_of_three_arms_leaves_the_others_pending(rig):
    ask = module("ask", ask={"prompt": x("item")})
    branch = rig.run(module("each", forEach=["x", "y", "z"], modules=[ask, module("then")]))
    first, second, third = rig.questions(branch, 3)
    assert len({first.id, second.id, third.id}) == 3

    rig.client.respond(branch, second, "answer")
    rig.until(branch, then="IDLE", ask="AWAITING_INPUT")
    rig.restart()
    assert rig.questions(branch, 2) == [first, third]
    for question in (third, first):
        rig.client.respond(branch, question, "answer")
    assert rig.ended(branch).status == "COMPLETED"
    assert rig.story(branch).count("INTERACTION_REQUESTED ask") == 3


def test_no_module_sees_the_state_from_before_an_injected_edit(rig):
    readers = [module(name, value=x("state.tone"), dependsOn=["setup"]) for name in "abc"]
    branch = rig.run(module("setup", set={"tone": "old"}), *readers)
    rig.calls.clear()
    rig.wait(rig.client.jump(branch.workflow_id, "a", inject=[edited(set={"tone": "new"})]))
    assert sorted(rig.calls) == [("a", "new"), ("b", "new"), ("c", "new")]


@pytest.mark.parametrize("concurrency", [1, 3])
def test_a_jump_inside_an_arm_reruns_nothing_before_it_or_beside_it(rig, concurrency):
    inner = [module(name, value=x("item")) for name in ("one", "two", "three", "four")]
    each = module("each", forEach=[10, 20, 30], concurrency=concurrency, modules=inner)
    branch = rig.run(each, module("after"))
    rig.calls.clear()
    new = rig.wait(rig.client.jump(branch.workflow_id, "three", tokens=[1]))
    assert rig.calls == [("three", 20), ("four", 20), ("after", None)]
    assert (new.status, rig.modules(new)["each"].output) == ("COMPLETED", [10, 20, 30])


def test_a_join_completes_after_a_jump_to_where_a_sibling_was_running(rig):
    branch = rig.start(
        module("slow", "held"),
        module("quick", dependsOn=[]),
        module("next"),
        module("join", dependsOn=["slow", "next"], value=x("results.slow")),
    )
    rig.until(branch, slow="RUNNING", next="COMPLETED")
    rig.release("slow")
    rig.wait(branch)
    rig.calls.clear()

    new = rig.wait(rig.client.jump(branch.workflow_id, "next"))
    assert rig.story(new)[: new.fork_sequence].count("MODULE_COMPLETED slow") == 0
    assert (new.status, rig.calls) == ("COMPLETED", [("next", None), ("join", "slow")])


def test_the_second_round_through_a_fan_out_runs_afresh(rig):
    each = module(
        "each",
        forEach=["a", "b"],
        modules=[module("work", value=x("item + string(round)"))],
        append={"seen": x("output")},
    )
    branch = rig.run(module("loop", modules=[each], until=x("size(state.seen) == 4")))
    assert rig.client.state(branch) == {"seen": ["a1", "b1", "a2", "b2"]}
    assert len({info.idempotency_key for info in rig.infos}) == 4


def test_a_result_that_is_not_json_fails_its_module_and_can_be_retried(rig):
    results = [{"when": {1, 2}}, {"when": [1, 2]}]
    rig.app.handler(name="odd")(lambda: results.pop(0))
    branch = rig.run(module("odd", "odd"), module("after"))
    error = rig.error(branch)
    assert (error["moduleName"], error["type"]) == ("odd", "InvalidOutput")
    assert "output.when: Expected a JSON value, got a Python set" in error["message"]

    retried = rig.wait(rig.client.retry(branch, "odd"))
    assert (retried.id, retried.status) == (branch.id, "COMPLETED")
    assert rig.client.outputs(branch) == {"odd": {"when": [1, 2]}, "after": "after"}
