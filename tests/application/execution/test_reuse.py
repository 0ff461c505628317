"""Which recorded results a new branch may take over."""

import pytest

from branchline import edited
from tests.support.engine import module, x


def optional_container(value, **keys):
    inner = [module("first", set={"k": 1}), module("second", value=value)]
    return (
        module("setup", set={"v": "bad", "k": 0}),
        module("side"),
        module("box", dependsOn=["setup"], required=False, modules=inner, **keys),
        module("after", value=x("[state.k, results.box]")),
    )


@pytest.mark.parametrize("keys", [{}, {"forEach": [1]}], ids=["group", "fan-out"])
@pytest.mark.parametrize("fix", ["none", "edit", "version"])
def test_an_optional_container_that_failed_is_judged_module_by_module(rig, keys, fix):
    rig.broken.add("bad")
    old = rig.run(*optional_container(x("state.v"), **keys))
    options = {
        "none": {},
        "edit": {"inject": [edited(set={"v": "good"})]},
        "version": {"definition": rig.define(*optional_container("good", **keys))},
    }[fix]
    fates = {f.name: f.fate for f in rig.client.preview_jump(old.workflow_id, "side", **options)}
    assert [fates[name] for name in ("first", "second", "after")] == ["REUSED", "RERUN", "RERUN"]

    ends = []
    for rerun in ("ALL", "AFFECTED"):
        rig.calls.clear()
        new = rig.wait(rig.client.fork(old, at_sequence=2, rerun=rerun, **options))
        ends.append((rig.client.state(new), rig.client.outputs(new), rig.statuses(new)))
    assert ends[0] == ends[1]
    assert rig.statuses(new)["box"] == ("SKIPPED" if fix == "none" else "COMPLETED")
    assert rig.called() == ["second", "after"]


@pytest.mark.parametrize("change", [{"timeout": 9}, {"retry": {"attempts": 5}}, {"priority": 2}])
def test_more_patience_reruns_only_what_failed(rig, change):
    def modules(**keys):
        return (
            module("target"),
            module("fine", dependsOn=[], **keys),
            module("flaky", required=False, **keys),
        )

    rig.broken.add("flaky")
    old = rig.run(*modules())
    newer = rig.define(*modules(**change))
    tried_again = "priority" not in change
    causes = {
        f.name: f.cause
        for f in rig.client.preview_jump(old.workflow_id, "target", definition=newer)
    }
    assert causes["flaky"] == ("DEFINITION_CHANGED" if tried_again else None)

    rig.calls.clear()
    new = rig.wait(rig.client.fork(old, at_sequence=0, definition=newer, rerun="AFFECTED"))
    assert rig.called() == ["flaky"] * tried_again
    for _ in range(2):
        new = rig.wait(rig.client.fork(new, at_sequence=0, rerun="AFFECTED"))
        assert rig.called() == []


def test_the_order_of_an_inputs_keys_counts_and_survives_a_restart(any_rig):
    rig = any_rig
    old = rig.run(module("a", set={"d": {"z": 1, "b": 2}}), module("reads", value=x("state.d")))
    rig.restart()
    rig.calls.clear()
    rig.wait(rig.client.fork(old, at_sequence=2, rerun="AFFECTED"))
    assert rig.called() == []
    edit = edited(set={"d": {"b": 2, "z": 1}})
    new = rig.wait(rig.client.fork(old, at_sequence=2, rerun="AFFECTED", inject=[edit]))
    assert list(rig.modules(new)["reads"].output) == ["b", "z"]


def test_an_answer_matches_an_option_whatever_the_order_of_its_keys(rig):
    branch = rig.run(module("q", ask={"prompt": "?", "options": [{"a": 1, "b": 2}]}))
    rig.client.respond(branch, rig.questions(branch)[0], {"b": 2, "a": 1})
    assert rig.ended(branch).status == "COMPLETED"


def test_an_edit_reaches_a_parallel_reader_only_from_a_cut_before_it(rig):
    old = rig.start(
        module("setup", set={"k": "old"}),
        module("reads", value=x("state.k")),
        module("slow", "held", dependsOn=["setup"]),
        module("target"),
    )
    rig.until(old, reads="COMPLETED")
    rig.release("slow")
    rig.ended(old)
    edit = [edited(set={"k": "new"})]
    jumped = rig.wait(rig.client.jump(old.workflow_id, "target", inject=edit))
    assert rig.modules(jumped)["reads"].output == "old"
    rig.calls.clear()
    rig.wait(rig.client.fork(old, at_sequence=2, inject=edit, rerun="AFFECTED"))
    assert rig.calls == [("reads", "new")]
