import pytest

from branchline import BadInput, NewEvent, NotFound, completed, edited
from tests.support.engine import module, x
from tests.support.server import eventually

PIPELINE = (
    module("setup", set={"tone": "plain"}),
    module("target", set={"draft": x("output")}),
    module("child", value=x("state.draft")),
    module("side", dependsOn=["setup"]),
    module("reads", value=x("state.tone")),
    module("after_reads"),
    module("ignores", dependsOn=["side"]),
)


def forecast(rig, *arguments, **options):
    found = rig.client.preview_jump(*arguments, **options)
    return {one.name: one.cause or one.fate for one in found}


def test_a_jump_reruns_its_target_and_descendants_and_reuses_the_rest(any_rig):
    rig = any_rig
    old = rig.run(*PIPELINE)
    rig.calls.clear()
    assert forecast(rig, old.workflow_id, "target") == {
        "setup": "KEPT",
        "target": "TARGET",
        "child": "DESCENDANT",
        **dict.fromkeys(["side", "reads", "after_reads", "ignores"], "REUSED"),
    }
    assert len(list(rig.client.branches(old.workflow_id))) == 1

    new = rig.wait(rig.client.jump(old.workflow_id, "target"))
    assert rig.called() == ["target", "child"]
    [original] = rig.client.events(old, module_name="reads", types=["MODULE_COMPLETED"])
    reads = rig.modules(new)["reads"]
    assert (reads.reused_from_event_id, reads.attempts, reads.output) == (original.id, 0, "plain")
    assert rig.modules(new)["target"].reused_from_event_id is None
    assert (rig.client.state(new), rig.client.branch(old)) == (rig.client.state(old), old)


def test_an_edit_reruns_what_reads_it_and_all_after_that(rig):
    run = rig.run(*PIPELINE).workflow_id
    rig.calls.clear()
    edit = [edited(set={"tone": "grim"})]
    assert forecast(rig, run, "target", inject=edit)["reads"] == "INPUT_CHANGED"
    rig.wait(rig.client.jump(run, "target", inject=edit))
    assert sorted(rig.called()) == ["after_reads", "child", "reads", "target"]


def test_rerun_all_is_the_default_of_a_fork_and_an_option_of_a_jump(rig):
    old = rig.run(*PIPELINE)
    rig.calls.clear()
    rig.wait(rig.client.fork(old, at_sequence=2))
    assert len(rig.called()) == 6
    assert rig.wait(rig.client.fork(old, at_sequence=0, rerun="AFFECTED")).status == "COMPLETED"
    assert rig.called() == []
    assert set(forecast(rig, old.workflow_id, "target", rerun="ALL").values()) == {
        "KEPT",
        "TARGET",
        "ALL",
    }
    rig.wait(rig.client.jump(old.workflow_id, "target", rerun="ALL"))
    assert len(rig.called()) == 6


@pytest.mark.parametrize(
    ("stand_in", "draft"),
    [
        (completed("target", "mine"), "mine"),
        (completed("target", {"text": "mine"}), {"text": "mine"}),
        (completed("target", {"output": {"output": 1}}), {"output": 1}),
        (completed("target", set={"draft": "set by hand"}), "set by hand"),
    ],
)
def test_an_injected_completion_stands_in_for_its_module(rig, stand_in, draft):
    run = rig.run(*PIPELINE).workflow_id
    rig.calls.clear()
    assert forecast(rig, run, "target", inject=[stand_in])["target"] == "INJECTED"
    new = rig.wait(rig.client.jump(run, "target", inject=[stand_in]))
    assert (rig.calls, new.status) == ([("child", draft)], "COMPLETED")


def test_a_result_injected_early_does_not_let_its_dependents_overtake(rig):
    old = rig.run(module("a"), module("b"), module("c"))
    rig.calls.clear()
    rig.wait(rig.client.jump(old.workflow_id, "a", inject=[completed("b", "early")]))
    assert rig.called() == ["a", "c"]


def test_a_bad_injection_is_refused_and_nothing_is_stored(rig):
    inner = [module("inner", outputSchema={"type": "string"})]
    old = rig.run(
        module("a", set={"n": 1}),
        module("each", forEach=[1, 2], modules=inner),
        stateSchema={"properties": {"n": {"type": "integer"}}},
    )
    position = rig.services.journal.position()
    for at, event, field in [
        (2, NewEvent("WORKFLOW_COMPLETED"), "type"),
        (2, completed("unknown"), "moduleName"),
        (2, completed("inner", "too soon"), "moduleName"),
        (3, completed("inner", "which token?"), "data.tokens"),
        (3, completed("inner", {"output": 5, "tokens": [1]}), "data"),
        (2, edited(set={"n": "text"}), "data"),
        (2, edited(append={"n": [1]}), "data._state_appended.n"),
        (2, NewEvent("INTERACTION_RESPONSE", "a", {"value": 1}), "moduleName"),
    ]:
        with pytest.raises((BadInput, NotFound)) as refused:
            rig.client.fork(old, at_sequence=at, inject=[event])
        assert refused.value.field == f"inject[0].{field}"
    assert rig.services.journal.position() == position

    one = completed("inner", {"output": "mine", "tokens": [1]})
    fork = rig.wait(rig.client.fork(old, at_sequence=3, inject=[one]))
    assert rig.modules(fork)["each"].output == ["inner", "mine"]


def test_a_jump_pauses_what_it_leaves_and_calls_under_way_finish_there(any_rig):
    rig = any_rig
    old = rig.start(module("a"), module("slow", "held"), module("last"))
    eventually(lambda: len(rig.calls) == 2)
    new = rig.client.jump(old.workflow_id, "a", paused=True)
    rig.release("slow")
    rig.until(old, slow="COMPLETED", last="READY")
    assert [branch.status for branch in rig.client.branches(old.workflow_id)] == ["PAUSED"] * 2
    assert (rig.story(new), rig.called()) == ([], ["a", "slow"])

    # Neither the pause that `old` was left in nor the one that `new` began with is inherited.
    assert rig.wait(rig.client.fork(old)).status == "COMPLETED"
    assert rig.called() == ["last"]
    assert rig.wait(rig.client.fork(new)).status == "COMPLETED"


def test_a_jump_into_a_round_keeps_the_earlier_ones(rig):
    inner = [module("first", value=x("round")), module("second", value=x("round"))]
    run = rig.run(module("loop", modules=inner, maxRounds=3)).workflow_id
    rig.calls.clear()
    with pytest.raises(NotFound):
        rig.client.jump(run, "second", rounds=[4])
    rig.wait(rig.client.jump(run, "second", rounds=[2]))
    assert rig.calls == [("second", 2), ("first", 3), ("second", 3)]


def test_a_changed_list_reruns_only_the_arms_that_differ(rig):
    each = module("each", forEach=x("state.items"), modules=[module("work", value=x("item"))])
    old = rig.run(module("list", set={"items": ["a", "b"]}), each, module("after"))
    rig.calls.clear()
    edit = edited(set={"items": ["a", "B", "c"]})
    rig.wait(rig.client.fork(old, at_sequence=2, inject=[edit], rerun="AFFECTED"))
    assert sorted(rig.calls, key=str) == [("after", None), ("work", "B"), ("work", "c")]


def test_an_inherited_question_stays_open_is_reused_or_is_asked_anew(rig):
    old = rig.run(module("a", set={"topic": "owls"}), module("q", ask={"prompt": x("state.topic")}))
    [question] = rig.questions(old)
    same = rig.client.fork(old, inject=[edited(set={"other": 1})])
    changed = rig.client.fork(old, inject=[edited(set={"topic": "bats"})])
    eventually(lambda: [q.data["prompt"] for q in rig.questions(changed)] == ["bats"])
    assert rig.questions(same) == [question]

    response = NewEvent("INTERACTION_RESPONSE", "q", {"value": "injected"})
    assert rig.client.outputs(rig.ended(rig.client.fork(old, inject=[response])))["q"] == "injected"
    rig.ended(rig.client.respond(old, question, "answered"))
    reused = rig.ended(rig.client.fork(old, at_sequence=old.head_sequence, rerun="AFFECTED"))
    assert rig.client.outputs(reused)["q"] == "answered"
    assert rig.client.position(reused).pending_interactions == []
    assert rig.questions(same) == [question]


def test_a_fork_of_a_failed_run_gives_the_failure_another_go(rig):
    rig.broken.add("bad")
    old = rig.run(module("a", set={"v": "bad"}), module("b", value=x("state.v")), module("c"))
    rig.calls.clear()
    assert rig.wait(rig.client.fork(old, inject=[edited(set={"v": "good"})])).status == "COMPLETED"
    assert rig.called() == ["b", "c"]


def test_a_branch_can_move_to_a_newer_definition(rig):
    old = rig.run(
        module("removed", set={"left": 1}),
        module("target"),
        module("same", dependsOn=["removed"]),
        module("edited", value="old"),
    )
    newer = rig.define(
        module("target"),
        module("added"),
        module("same", dependsOn=[]),
        module("edited", value="new"),
    )
    rig.calls.clear()
    causes = forecast(rig, old.workflow_id, "target", definition=newer)
    assert (causes["added"], causes["same"]) == ("DESCENDANT", "DEFINITION_CHANGED")

    new = rig.client.jump(old.workflow_id, "target", definition=newer, paused=True)
    assert (new.definition_id, rig.statuses(new)) == (
        newer.id,
        {
            "target": "READY",
            "added": "IDLE",
            "same": "READY",
            "edited": "IDLE",
            "removed": "ORPHANED",
        },
    )
    rig.wait(rig.client.resume(new))
    assert sorted(rig.called()) == ["added", "edited", "same", "target"]
    assert rig.modules(new)["removed"].output is None
    assert len(list(rig.client.events(new, module_name="removed"))) == 2
    assert rig.client.state(new) == {"left": 1}


def test_only_a_changed_module_reruns_under_a_newer_definition(rig):
    old = rig.run(module("a"), module("b", value="old"), module("c"), module("d", dependsOn=["a"]))
    newer = rig.define(
        module("a"), module("b", value="new"), module("c"), module("d", dependsOn=["a"])
    )
    rig.calls.clear()
    rig.wait(rig.client.fork(old, at_sequence=0, definition=newer, rerun="AFFECTED"))
    assert rig.called() == ["b", "c"]


def test_a_question_of_a_removed_module_is_withdrawn(rig):
    old = rig.run(module("q", ask={"prompt": "?"}))
    fork = rig.ended(rig.client.fork(old, definition=rig.define(module("instead"))))
    assert (fork.status, rig.client.position(fork).pending_interactions) == ("COMPLETED", [])


def test_many_forks_of_one_workflow_run_at_once(any_rig):
    rig = any_rig
    rig.release("base")
    old = rig.run(module("a", set={"way": "base"}), module("b", "held", value=x("state.way")))
    ways = [f"way {n}" for n in range(20)]
    forks = [
        rig.client.fork(
            old, at_sequence=2, inject=[edited(set={"way": way})], as_new_workflow=n < 3
        )
        for n, way in enumerate(ways)
    ]
    eventually(lambda: len(rig.calls) == 22)
    rig.release(*ways)
    assert [rig.client.outputs(rig.wait(fork))["b"] for fork in forks] == ways


def test_modules_are_reported_as_of_any_sequence(rig):
    branch = rig.run(module("a"), module("b"))
    assert [[m.status for m in rig.client.modules(branch, at_sequence=n)] for n in range(4)] == [
        ["READY", "IDLE"],
        ["RUNNING", "IDLE"],
        ["COMPLETED", "READY"],
        ["COMPLETED", "RUNNING"],
    ]


def test_an_optional_module_that_fails_as_before_does_not_disturb_its_descendants(rig):
    old = rig.run(module("odd", value=x("state.absent"), required=False), module("after"))
    rig.wait(rig.client.fork(old, at_sequence=0, rerun="AFFECTED"))
    assert rig.called() == ["after"]


def test_inherited_questions_get_their_whole_timeout_under_a_version_that_adds_one(rig):
    questions = [module(name, dependsOn=[], ask={"prompt": "?"}) for name in "ab"]
    old = rig.run(*questions)
    timed = rig.define(*(one | {"timeout": 0.05, "required": False} for one in questions))
    fork = rig.ended(rig.client.fork(old, definition=timed))
    assert rig.statuses(fork) == {"a": "SKIPPED", "b": "SKIPPED"}
