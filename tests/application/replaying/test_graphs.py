"""Replaying graphs. Saving a definition again is an edit."""

from contextlib import closing

import pytest

from branchline import App, completed
from branchline.domain.definitions import compile_definition
from tests.support.engine import Rig, module, x
from tests.support.replaying import found, replayed, text


@pytest.fixture
def rig():
    with closing(Rig("memory://")) as rig:
        yield rig


A = module("a", value="long " * 100, set={"first": x("output")})
B = module("b", value=x("state.first + 'one'"))
ARMS = module("arms", forEach=[1, 2], modules=[module("c", value=x("item"), maxRounds=2)])
OUTPUT = {"output": x("results.b")}


def test_each_kind_of_edit_is_named_and_nothing_is_called(rig):
    run = rig.run(A, B, ARMS, **OUTPUT)
    rig.calls.clear()
    assert (found(rig, run), replayed(rig, run).calls) == ("SAME", 6)
    for expected, modules, keys in [
        ("SAME", [A, B | {"timeout": 5}, ARMS | {"forEach": [2, 1]}], OUTPUT),
        ("CALL_DROPPED b", [A, B | {"when": x("false")}, ARMS], OUTPUT),
        ("CALL_ADDED c", [A, B, ARMS | {"forEach": [1, 2, 3]}], OUTPUT),
        ("CALL_DROPPED b", [A, ARMS, B], OUTPUT),
        ("SAME", [A, B, ARMS | {"dependsOn": []}], OUTPUT),
        ("CALL_ADDED new", [A, module("new"), B, ARMS], OUTPUT),
        ("DEFINITION_CHANGED b", [A, B | {"run": "held"}, ARMS], OUTPUT),
        ("ENDING_CHANGED", [A, B | {"outputSchema": {"type": "integer"}}, ARMS], OUTPUT),
        ("RESULT_CHANGED", [A, B, ARMS], {"output": x("results.a")}),
        ("INPUT_CHANGED b", [A, module("b", value=x("state.first + 'two'")), ARMS], OUTPUT),
    ]:
        rig.define(*modules, **keys)
        assert found(rig, run) == expected
    *_, old, new = text(rig, run).splitlines()
    assert (old[:7], old[-9:], new[-9:]) == ("    - …", 'long one"', 'long two"')
    given = compile_definition({"name": "test", "modules": [A, B, ARMS], **OUTPUT})
    assert (found(rig, run, definitions={"test": given}), rig.calls) == ("SAME", [])


def test_texts_that_look_the_same_are_shown_escaped(rig):
    run = rig.run(module("a", value="caf\xe9"))
    rig.define(module("a", value="cafe\u0301"))
    assert text(rig, run).splitlines()[-2:] == ['    - "caf\\xe9"', '    + "cafe\\u0301"']


def test_a_changed_or_missing_handler_counts_unless_code_is_ignored(rig):
    run = rig.run(module("a"))
    rig.app = App()
    assert found(rig, run) == "CODE_MISSING a"
    rig.app.handler(name="echo")(lambda value=None: "other")
    assert (found(rig, run), found(rig, run, ignore_code=True)) == ("CODE_CHANGED a", "SAME")


def test_without_an_output_the_state_is_the_result(rig):
    run = rig.run(A)
    rig.define(A | {"set": {"first": 1}})
    assert found(rig, run) == "RESULT_CHANGED"


def test_a_failure_can_be_fixed_in_the_definition(rig):
    rig.broken.add("a")
    run = rig.run(module("a"), module("b"))
    assert (found(rig, run), found(rig, run, expect_fixed=True)) == ("SAME", "STILL_FAILS")
    rig.define(module("a", required=False), module("b"))
    assert (found(rig, run), found(rig, run, expect_fixed=True)) == ("CALL_ADDED b", "FIXED")


def test_a_rerun_that_failed_on_a_reused_result_is_the_same(rig):
    run = rig.run(A)
    rig.define(A | {"set": {"first": x("output.absent")}})
    rerun = rig.wait(rig.client.rerun(run))
    assert (rerun.status, found(rig, rerun)) == ("ERROR", "SAME")


def test_waits_children_and_branches_are_the_same_until_they_are_edited(rig):
    def define_child(value):
        rig.client.save_definition({"name": "inner", "modules": [module("i", value=value)]})

    define_child(1)
    rest = [module("q", ask={"prompt": "Go on?"}), B, module("child", workflow="inner")]
    run = rig.run(A, *rest)
    assert "as far as it went" in text(rig, run)
    rig.client.respond(run, rig.client.position(run).pending_interactions[0], "yes")
    rig.wait(run)
    jumped = rig.wait(rig.client.jump(run.workflow_id, "b"))
    inject = [completed("b", "given", set={"first": "other"})]
    injected = rig.wait(rig.client.jump(run.workflow_id, "b", inject=inject))
    branches = (run, jumped, injected)
    assert [found(rig, one) for one in branches] == ["SAME"] * 3
    define_child(2)
    assert [found(rig, one) for one in branches] == ["INPUT_CHANGED i"] * 3
    rig.define(A | {"set": {"first": "fixed"}}, *rest)
    assert [found(rig, one) for one in branches[1:]] == ["INPUT_CHANGED b", "DEFINITION_CHANGED a"]
