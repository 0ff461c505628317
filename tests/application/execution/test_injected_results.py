"""Injected completions: their writes, and how late they may come."""

import pytest

from branchline import BadInput, RuleViolation, completed, edited
from tests.support.engine import module, x


def sequences(rig, branch, name):
    return [event.sequence for event in rig.client.events(branch, module_name=name)]


def test_a_stand_ins_writes_are_reused_with_it_again_and_again(rig):
    old = rig.run(
        module("setup", set={"gone": 1, "log": ["first"]}),
        module("target"),
        module("b", dependsOn=["setup"], set={"k": x("output"), "own": x("input.n")}),
        module("c", value=x("state.k")),
        input={"n": 1},
    )
    stand_in = completed("b", set={"k": "fixed"}, append={"log": ["mine"]}, remove=["gone"])
    branch = rig.wait(rig.client.fork(old, at_sequence=2, inject=[stand_in]))
    expected = {"k": "fixed", "own": 1, "log": ["first", "mine"]}
    assert rig.client.state(branch) == expected
    rig.calls.clear()
    for _ in range(2):
        branch = rig.wait(rig.client.fork(branch, at_sequence=0, rerun="AFFECTED"))
        assert (rig.client.state(branch), rig.called()) == (expected, [])

    edit = [edited(set={"log": "text"})]
    spoiled = rig.client.fork(branch, at_sequence=2, rerun="AFFECTED", inject=edit)
    assert rig.error(spoiled)["type"] == "InvalidState"


def test_a_stand_in_inside_an_arm_writes_only_to_the_arm(rig):
    inner = [module("s", set={"k": x("output")}), module("t", value=x("[state.k, state.log]"))]
    old = rig.run(module("setup", set={"log": [0]}), module("each", forEach=[1, 2], modules=inner))
    with pytest.raises(BadInput) as refused:
        rig.client.jump(old.workflow_id, "s", tokens=[0], inject=[completed("s", remove=["log"])])
    assert refused.value.field == "inject[0].data._state_removed"

    stand_in = completed("s", 9, set={"k": 7}, append={"log": [1]})
    jumped = rig.wait(rig.client.jump(old.workflow_id, "s", tokens=[0], inject=[stand_in]))
    reused = rig.wait(rig.client.fork(jumped, at_sequence=0, rerun="AFFECTED"))
    for branch in (jumped, reused):
        assert rig.client.state(branch) == {"log": [0]}
        assert rig.modules(branch)["each"].output == [[7, [0, 1]], ["s", [0]]]


@pytest.mark.parametrize("rerun", ["ALL", "AFFECTED"])
def test_an_output_is_replaced_from_before_its_start_or_its_completion(rig, rerun):
    old = rig.run(module("a", append={"log": [x("output")]}), module("b", value=x("state.log")))
    for sequence in sequences(rig, old, "a"):
        inject = [completed("a", "new")]
        new = rig.wait(rig.client.fork(old, at_sequence=sequence - 1, inject=inject, rerun=rerun))
        assert (rig.client.state(new), rig.modules(new)["b"].output) == ({"log": ["new"]}, ["new"])


@pytest.mark.parametrize("rerun", ["ALL", "AFFECTED"])
@pytest.mark.parametrize("keys", [{}, {"when": False}], ids=["completed", "skipped"])
def test_a_result_that_nothing_was_built_on_can_be_replaced(rig, rerun, keys):
    old = rig.run(module("a", set={"k": x("output")}, **keys), module("b", value=x("results.a")))
    at, inject = sequences(rig, old, "a")[-1], [completed("a", "new")]
    new = rig.wait(rig.client.fork(old, at_sequence=at, inject=inject, rerun=rerun))
    assert rig.client.state(new) == {"k": "new"}
    assert [one.output for one in rig.client.modules(new)] == ["new", "new"]


@pytest.mark.parametrize(
    ("modules", "later", "obstacle"),
    [
        ([module("a"), module("b")], 1, "'b', which depends on it, has started"),
        ([module("a")], 1, "the run has ended"),
        ([module("g", modules=[module("a")]), module("b")], 1, "so has 'g'"),
        ([module("a", append={"log": [x("output")]})], 0, "cannot be taken back"),
        ([module("z", set={"n": 0}), module("a", set={"n": x("state.n + 1")})], 0, "taken back"),
        ([module("a", maxRounds=1)], 0, "another round"),
    ],
)
def test_a_late_stand_in_is_refused_with_a_sequence_that_works(rig, modules, later, obstacle):
    old = rig.run(*modules)
    at, inject = sequences(rig, old, "a")[-1], [completed("a", "new")]
    with pytest.raises(RuleViolation, match=f"{obstacle}.*fork at sequence {at - 1},") as refused:
        rig.client.fork(old, at_sequence=at + later, inject=inject)
    assert refused.value.field == "inject[0].moduleName"
    new = rig.wait(rig.client.fork(old, at_sequence=at - 1, inject=inject))
    assert (new.status, rig.modules(new)["a"].output) == ("COMPLETED", "new")


def test_a_failed_module_takes_a_stand_in_after_the_run_has_ended(rig):
    rig.broken.add("a")
    old = rig.run(module("a"), module("b", value=x("results.a")))
    new = rig.wait(rig.client.fork(old, inject=[completed("a", "new")]))
    assert (new.status, rig.modules(new)["b"].output) == ("COMPLETED", "new")
