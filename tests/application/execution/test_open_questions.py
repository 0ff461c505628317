"""A question that stays open across a fork or a pause."""

import time
from datetime import timedelta

import pytest

from branchline import RuleViolation, edited
from branchline.domain.execution.decide import next_due
from tests.support.engine import module, x
from tests.support.server import eventually


def test_an_inherited_question_is_asked_anew_when_its_schema_changed(rig):
    def asking(kind):
        return module("q", ask={"prompt": "?", "schema": {"type": kind}})

    old = rig.run(asking("string"))
    new = rig.client.fork(old, definition=rig.define(asking("integer")))
    eventually(lambda: rig.questions(new)[0].data["schema"] == {"type": "integer"})
    same = rig.client.fork(old, definition=rig.define(asking("string"), module("z", dependsOn=[])))
    rig.until(same, z="COMPLETED")
    assert rig.questions(same) == rig.questions(old)


def test_an_inherited_question_is_skipped_once_its_condition_is_false(rig):
    question = module("q", when=x("state.k == 1"), ask={"prompt": "?"})
    old = rig.run(module("a", set={"k": 1}), question)
    new = rig.ended(rig.client.fork(old, inject=[edited(set={"k": 2})]))
    assert (new.status, rig.statuses(new)["q"]) == ("COMPLETED", "SKIPPED")
    assert rig.client.position(new).pending_interactions == []


def test_an_inherited_question_waits_for_a_module_that_is_put_before_it(rig):
    question = module("q", ask={"prompt": "?"})
    new = rig.client.fork(rig.run(question), definition=rig.define(module("a", "held"), question))
    rig.until(new, a="RUNNING", q="IDLE")
    rig.release("a")
    rig.until(new, q="AWAITING_INPUT")


@pytest.mark.parametrize("how", ["pause", "jump", "paused fork"])
def test_a_questions_timeout_starts_again_at_a_resume(rig, how):
    branch = rig.run(module("a"), module("q", ask={"prompt": "?"}, timeout=600))
    if how == "pause":
        rig.client.pause(branch)
    elif how == "jump":
        rig.client.jump(branch.workflow_id, "a")
    else:
        branch = rig.client.fork(branch, paused=True)
    rig.client.resume(branch)
    [resumed] = rig.client.events(branch, types=["WORKFLOW_RESUMED"])
    rig.restart()
    with rig.services.execution.runs.session(branch.id) as session:
        assert next_due(session.run) == resumed.timestamp + timedelta(seconds=600)


def test_a_step_times_no_question_out(rig):
    branch = rig.start(module("q", ask={"prompt": "?"}, timeout=0.05), paused=True)
    rig.client.step(branch)
    time.sleep(0.1)
    with pytest.raises(RuleViolation, match="No module is ready"):
        rig.client.step(branch)
    assert rig.error(rig.client.resume(branch))["type"] == "Timeout"
