"""Calls that wait for a slot: under a pause, a jump or a cancel, and beside other branches."""

from contextlib import closing

import pytest

from tests.support.engine import Rig, module, x
from tests.support.server import eventually

SLOTS, SHARE = 4, 3


@pytest.fixture
def rig(store_url):
    with closing(Rig(store_url, concurrency=SLOTS)) as rig:
        yield rig


def fan_out(items):
    return module("each", forEach=items, modules=[module("one", "held", value=x("item"))])


def begun(rig, branch):
    return sum(info.branch_id == branch.id for info in rig.infos)


def at_rest(rig, branch):
    eventually(lambda: not rig.services.dispatch.is_driving(branch.id))


def crowded(rig, *modules):
    """A branch with calls started, of which one has the only slot that another branch left."""
    other = rig.start(fan_out(["other"] * SHARE))
    eventually(lambda: begun(rig, other) == SHARE)
    branch = rig.start(*modules)
    eventually(lambda: any(i.branch_id == branch.id and i.module_name == "one" for i in rig.infos))
    return branch


def test_a_paused_fan_out_starts_one_arm_a_step_and_the_rest_on_resume(rig):
    branch = rig.start(fan_out(["go"] * 20))
    eventually(lambda: len(rig.calls) == SHARE)
    rig.client.pause(branch)
    rig.release("go")
    at_rest(rig, branch)
    assert len(rig.calls) == SHARE

    for steps in (1, 2):
        rig.client.step(branch)
        eventually(lambda: rig.story(branch)[-1] == "MODULE_COMPLETED one")
        at_rest(rig, branch)
        assert len(rig.calls) == SHARE + steps
    assert (rig.wait(rig.client.resume(branch)).status, len(rig.calls)) == ("COMPLETED", 20)


@pytest.mark.parametrize("restart", [False, True])
def test_a_pause_holds_started_calls_that_have_no_slot_and_costs_no_attempt(rig, restart):
    branch = crowded(rig, fan_out(["go"] * SHARE))
    rig.client.pause(branch)
    rig.release("go", "other")
    at_rest(rig, branch)
    if restart:
        eventually(lambda: rig.services.dispatch.active_branches == 0)
        rig.restart()
        rig.client.pause(branch)
        rig.run(module("after the restart"))
        at_rest(rig, branch)
    assert begun(rig, branch) == 1

    assert rig.wait(rig.client.resume(branch)).status == "COMPLETED"
    assert [info.attempt for info in rig.infos if info.branch_id == branch.id] == [1] * SHARE
    assert rig.story(branch).count("MODULE_STARTED one") == SHARE


def test_the_branch_that_a_jump_leaves_begins_no_more_calls(rig):
    branch = crowded(rig, module("first"), fan_out(["go"] * 20))
    rig.client.jump(branch.workflow_id, "first", paused=True)
    rig.release("go", "other")
    at_rest(rig, branch)
    assert begun(rig, branch) == 2


def test_a_cancelled_branch_begins_no_more_calls(rig):
    branch = crowded(rig, fan_out(["go"] * 20))
    rig.client.cancel(branch)
    rig.release("go", "other")
    at_rest(rig, branch)
    assert begun(rig, branch) == 1


def test_branches_whose_calls_hang_leave_slots_for_others():
    with closing(Rig("memory://")) as rig:
        for holds in (192, 48, 1):
            hanging = rig.start(fan_out(["never"] * 300))
            eventually(lambda branch=hanging, holds=holds: begun(rig, branch) == holds)
        assert rig.run(module("other")).status == "COMPLETED"


def test_priority_picks_among_more_ready_modules_than_a_branch_may_start():
    with closing(Rig("memory://", concurrency=1)) as rig:
        rig.run(*(module(f"p{n}", dependsOn=[], priority=n) for n in (1, 3, 2)))
        assert rig.called() == ["p3", "p2", "p1"]
