from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.definitions import fan_out, faults, group, reading, run

WRITE, APPEND, READ = {"set": {"x": 1}}, {"append": {"x": [1]}}, {"input": reading("state.x.y")}


def merging(name, target, **keys):
    return fan_out(name, run(f"in {name}"), merge={"strategy": "append", "target": target}, **keys)


@pytest.mark.parametrize(
    "rival",
    [
        run("b", **WRITE),
        run("b", **APPEND),
        run("b", **READ),
        run("b", when="has(state.x)"),
        run("b", input=reading("size(state)")),
        run("b", input=reading("state[input.key]")),
        group("b", group("c", run("d", **WRITE))),
        fan_out("b", run("c", **READ)),
        fan_out("b", run("c", **APPEND)),
        fan_out("b", merging("c", "state.x.y")),
        merging("b", "state.x.y"),
    ],
)
def test_touching_a_key_that_an_unordered_module_writes_is_a_race(rival):
    writer, root = run("a", **WRITE), {"dependsOn": []}
    assert faults(writer, rival) == faults(rival, writer) == {}
    for modules in ((writer, rival | root), (rival, writer | root)):
        [message] = faults(*modules).values()
        assert all(word in message for word in ("'a'", "'b'", "'x'", "dependsOn"))


def test_an_arms_writes_race_only_inside_the_arm():
    assert faults(run("a", **WRITE), fan_out("f", run("b", **WRITE), after="")) == {}
    inside = faults(fan_out("f", run("a", **WRITE), run("b", after="", **READ)))
    assert list(inside) == ["modules[0].modules[1].input.value"]


def test_output_targets_may_not_overlap():
    assert faults(merging("a", "output.x"), merging("b", "output.y", after="")) == {}
    for first, second in [("x", "x"), ("x", "x.y"), ("x.y", "x")]:
        found = faults(merging("a", f"output.{first}"), merging("b", f"output.{second}"))
        assert list(found) == ["modules[1].merge.target"]


def test_many_writers_of_one_key_give_a_few_problems():
    assert len(faults(*(run(str(n), after="", **WRITE) for n in range(200)))) == 5


@settings(max_examples=100, deadline=None)
@given(st.data())
def test_races_are_those_that_comparing_every_pair_finds(data):
    modules, ancestors, acts = [], {}, {}
    for name in "abcde":
        parents = [each for each in ancestors if data.draw(st.booleans())]
        ancestors[name] = set(parents).union(*(ancestors[each] for each in parents))
        acts[name] = data.draw(st.sampled_from([{}, READ, WRITE]))
        modules.append(run(name, after=parents, **acts[name]))
    racing = any(
        first not in ancestors[second] and acts[first] and acts[second]
        for first, second in combinations("abcde", 2)
        if WRITE in (acts[first], acts[second])
    )
    assert bool(faults(*data.draw(st.permutations(modules)))) == racing
