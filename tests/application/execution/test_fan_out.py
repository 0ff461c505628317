import pytest

from tests.support.engine import module, x
from tests.support.server import eventually

VOTES = [{"pick": "A", "ideas": [1, 2]}, {"pick": "B", "ideas": [3], "extra": True}]


def fan_out(items, inner=None, **keys):
    return module("each", forEach=items, modules=inner or [module("work", value=x("item"))], **keys)


@pytest.mark.parametrize(
    ("strategy", "source", "items", "expected"),
    [
        ("append", "", VOTES, VOTES),
        ("append", ".ideas", VOTES, [1, 2, 3]),
        ("append", "", [[1, [2]], 3], [[1, [2]], 3]),
        ("append", "", [], []),
        ("collect", ".ideas", VOTES, [[1, 2], [3]]),
        ("collect", ".extra.deeper", VOTES, [None, None]),
        ("collect", "", [], []),
        ("merge_object", "", VOTES, VOTES[1]),
        (
            "merge_object",
            "",
            [{"a": {"x": 1}, "b": 1}, 5, {"a": {"y": 2}}],
            {"a": {"y": 2}, "b": 1},
        ),
        ("merge_object", "", [], {}),
        ("keyed_by_branch", ".pick", VOTES, {"0": "A", "1": "B"}),
        ("keyed_by_branch", "", [], {}),
        ("last_wins", ".pick", VOTES, "B"),
        ("last_wins", ".absent", VOTES, {}),
        ("last_wins", "", [1, False], False),
        ("last_wins", "", [], {}),
    ],
)
def test_merge_strategies(rig, strategy, source, items, expected):
    merge = {"source": f"_branch.output{source}", "target": "state.out.votes", "strategy": strategy}
    before = module("before", set={"out": {"kept": 1, "votes": ["replaced"]}})
    branch = rig.run(before, fan_out(items, merge=merge))
    assert rig.client.state(branch) == {"out": {"kept": 1, "votes": expected}}


def test_outputs_merge_in_the_order_of_arms_not_of_finishing(rig):
    branch = rig.start(fan_out(["a", "b", "c"], [module("work", "held", value=x("item"))]))
    for done, label in enumerate("cba", start=1):
        rig.release(label)
        eventually(lambda n=done: rig.story(branch).count("MODULE_COMPLETED work") == n)
    assert rig.modules(rig.wait(branch))["each"].output == ["a", "b", "c"]


def test_an_arms_writes_stay_its_own(any_rig):
    inner = [
        module("write", step="inside", set={"mine": x("item")}, append={"log": [x("index")]}),
        module("read", value=[x("state.mine"), x("state.log")]),
    ]
    branch = any_rig.run(module("before", set={"log": ["start"]}), fan_out(["a", "b"], inner))
    assert any_rig.modules(branch)["each"].output == [["a", ["start", 0]], ["b", ["start", 1]]]
    assert any_rig.client.state(branch) == {"log": ["start"]}
    assert any_rig.story(branch).count("STEP_COMPLETED inside") == 2


def test_nested_fan_outs_merge_level_by_level(rig):
    cells = module(
        "cells",
        forEach=x("item"),
        modules=[module("cell", value=x("size(row) * 100 + item"))],
        merge={"target": "output.cells", "strategy": "collect"},
    )
    merge = {"source": "_branch.output.cells", "target": "output.all", "strategy": "append"}
    branch = rig.run(fan_out([[1, 2], [], [3]], [cells], merge=merge, **{"as": "row"}))
    assert rig.client.operation(branch).result == {"all": [201, 202, 103]}
    assert [one.tokens for one in rig.modules(branch)["cell"].instances] == [[0, 0], [0, 1], [2, 0]]


def test_concurrency_bounds_the_arms_under_way(rig):
    inner = [module("first", value=x("item")), module("second", value=x("item"))]
    branch = rig.run(fan_out(list(range(1, 21)), inner, concurrency=3))
    under_way, most = 0, 0
    for line in rig.story(branch):
        under_way += (line == "MODULE_STARTED first") - (line == "MODULE_COMPLETED second")
        most = max(most, under_way)
    assert (most, len(rig.calls)) == (3, 40)


@pytest.mark.parametrize("retried", ["work", "each"])
def test_a_failed_arm_fails_the_fan_out_and_a_retry_reruns_only_that_arm(rig, retried):
    rig.broken.add("b")
    merge = {"target": "state.all", "strategy": "append"}
    branch = rig.run(fan_out(["a", "b", "c"], concurrency=1, merge=merge), module("after"))
    assert (rig.error(branch)["moduleName"], rig.client.state(branch)) == ("work", {})
    assert "in arm 1: b is broken" in rig.modules(branch)["each"].error["message"]
    assert rig.statuses(branch) == {"each": "FAILED", "work": "FAILED", "after": "ABORTED"}

    rig.broken.clear()
    rig.calls.clear()
    rig.wait(rig.client.retry(branch, retried))
    assert rig.calls == [("work", "b"), ("after", None)]
    assert rig.client.state(branch) == {"all": ["a", "b", "c"]}


def test_under_abort_all_a_failed_arm_holds_back_the_rest(rig):
    rig.broken.add("a")
    branch = rig.run(fan_out(["a", "b", "c"], concurrency=1), onFailure="abort-all")
    assert (branch.status, rig.statuses(branch)["each"], len(rig.calls)) == ("ERROR", "FAILED", 1)
    rig.broken.clear()
    assert rig.modules(rig.wait(rig.client.retry(branch, "work")))["each"].output == ["a", "b", "c"]


def test_an_optional_module_leaves_a_null_in_its_arm(rig):
    rig.broken.add("b")
    branch = rig.run(fan_out(["a", "b"], [module("work", value=x("item"), required=False)]))
    assert rig.modules(branch)["each"].output == ["a", None]


@pytest.mark.parametrize(
    ("items", "message"),
    [
        (["a", 5], "The output of arm 1 does not fit"),
        (["a", "b", "c"], "does not fit the state's schema"),
        ("text", "forEach: expected a list"),
        ([0] * 100_001, "limit of 100000 arms"),
    ],
    ids=["token", "merged", "not a list", "too many"],
)
def test_lists_arm_outputs_and_merged_values_are_checked(rig, items, message):
    merge = {"target": "state.all", "strategy": "collect"}
    branch = rig.run(
        fan_out(x("input.items"), merge=merge, outputSchema={"type": "string"}),
        input={"items": items},
        stateSchema={"properties": {"all": {"maxItems": 2}}},
    )
    assert message in rig.error(branch)["message"]
