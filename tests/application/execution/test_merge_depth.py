"""Merging wraps values, so it can exceed the depth that every part of them kept to."""

import pytest

from tests.support.engine import module, x

PATH = ".".join("a" * 30)


def nested(levels):
    value = 1
    for _ in range(levels):
        value = [value]
    return value


def fan_outs(levels, inner, target=f"output.{PATH}"):
    for level in range(levels):
        merge = {"strategy": "collect", "target": target}
        inner = module(f"f{level}", forEach=[1], modules=[inner], merge=merge)
    return inner


def test_nested_merges_fail_the_module_that_goes_too_deep(rig):
    error = rig.error(rig.start(fan_outs(31, module("leaf"))))
    assert (error["moduleName"], error["type"]) == ("f7", "LimitExceeded")
    assert "more than 200 levels" in error["message"]


def test_the_workflows_output_is_limited_with_what_is_merged_into_it(rig):
    assert rig.run(fan_outs(6, module("leaf", value=nested(14)))).status == "COMPLETED"
    error = rig.error(rig.start(fan_outs(6, module("leaf", value=nested(15)))))
    assert (error["moduleName"], error["type"]) == (None, "LimitExceeded")


@pytest.mark.parametrize(("levels", "status"), [(15, "COMPLETED"), (16, "ERROR")])
def test_a_merge_into_the_state_counts_its_path(rig, levels, status):
    each = module(
        "each",
        forEach=x("[1]"),
        modules=[fan_outs(5, module("leaf", value=nested(levels)))],
        merge={"strategy": "collect", "target": f"state.{PATH}"},
    )
    assert rig.run(each).status == status
