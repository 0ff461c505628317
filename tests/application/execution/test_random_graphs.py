"""Properties of the engine over random definitions with deterministic handlers."""

import asyncio
import itertools
import json
import random
import zlib
from collections import Counter
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from branchline import PermanentError, current_call, edited
from branchline.bootstrap import Services
from branchline.domain.execution.decide import decide
from branchline.domain.execution.reports import module_reports
from tests.support.engine import Rig, module, x
from tests.support.history import client_of
from tests.support.replaying import found
from tests.support.trials import try_out

HANDLERS = ("mix", "stir", "whisk")
TIMING = random.Random(1)


def random_modules(rng, names, visible, depth, failing):
    """`visible` are the expressions that every module of this list may read."""
    modules, readable, ancestors = [], {}, {}
    for _ in range(rng.randint(1, 5 - depth)):
        name = next(names)
        parents = rng.sample(list(readable), min(len(readable), rng.choice([0, 1, 1, 2])))
        ancestors[name] = set(parents).union(*(ancestors[parent] for parent in parents))
        reads = [*visible, *(one for a in sorted(ancestors[name]) for one in readable[a])]
        picked = [x(one) for one in rng.sample(reads, min(len(reads), rng.randint(0, 2)))]
        keys = {"dependsOn": parents, rng.choice(["set", "append"]): {name: [x("output")]}}
        if rng.random() < 0.3:
            keys["step"] = rng.choice("st")
        if rng.random() < 0.2:
            keys["maxRounds"] = 2
        if rng.random() < 0.15:
            keys["when"] = x(rng.choice(["state.knob > 1", "state.knob < 2"]))
        if rng.random() < 0.3:
            keys["required"] = False

        kind = rng.choice(["run"] * 4 + ["group", "fan-out"] * (depth < 2))
        if kind == "run":
            may_fail = failing or "required" in keys
            keys["input"] = {"values": picked, "may_fail": may_fail}
        elif kind == "group":
            keys["modules"] = random_modules(rng, names, reads, depth + 1, failing)
        else:
            keys["forEach"] = rng.choice([[], [7], [*picked, 8], x("lists.range(state.knob)")])
            keys["modules"] = random_modules(rng, names, [*reads, "item"], depth + 1, failing)
            keys["concurrency"] = rng.randint(1, 3)
        modules.append(module(name, rng.choice(HANDLERS), **keys))
        readable[name] = [f"results.{name}", f"has(state.{name}) ? state.{name} : 0"]
    return modules


@pytest.fixture(scope="module")
def rig():
    with closing(Rig("memory://")) as rig:
        for name in HANDLERS:
            declare(rig, name, 0)
        yield rig


def declare(rig, handler, edition):
    """Each edition has other code, and each pair of editions gives the same answers."""
    calls = rig.calls

    @rig.app.handler(name=handler)
    async def mix(values, may_fail):
        name = current_call().module_name
        calls.append((name, values))
        await asyncio.sleep(TIMING.choice([0, 0, 0.001, 0.003]))
        mixed = zlib.crc32(json.dumps([name, values, edition // 2]).encode())
        if may_fail and mixed % 5 == 0:
            raise PermanentError("unlucky")
        return mixed


def mark_effects(modules, handlers):
    for one in modules:
        mark_effects(one.get("modules", ()), handlers)
        if one.get("run") in handlers:
            one["effect"] = True


def run_random(rig, rng, failing=False, effects=(), **keys):
    names = (f"m{n}" for n in itertools.count())
    inner = random_modules(rng, names, ["state.knob"], 0, failing)
    mark_effects(inner, effects)
    rooted = [one | {"dependsOn": one["dependsOn"] or ["first"]} for one in inner]
    branch = rig.run(
        module("first", set={"knob": x("input")}), *rooted, input=rng.randint(1, 2), **keys
    )
    rig.calls.clear()
    return branch


def outcome(rig, branch):
    """Each module's last word, and the state, whatever order the events came in."""
    branch = rig.ended(rig.wait(branch))
    assert (rig.client.operation(branch).error or {}).get("type") in (None, "PermanentError")
    instances = {
        one.name: [(i.tokens, i.rounds, i.status, i.output) for i in one.instances]
        for one in rig.client.modules(branch)
    }
    return branch.status, rig.client.state(branch), instances


SEEDS = st.integers(0, 2**32).map(random.Random)


@settings(max_examples=60)
@given(SEEDS, st.sampled_from(["abort-dependents", "abort-all"]))
def test_replay_equals_the_live_run_and_calls_no_handler(rig, rng, policy):
    branch = run_random(rig, rng, failing=True, onFailure=policy)
    with rig.services.execution.runs.session(branch.id) as session:
        live, loaded = session.run, session.branch
    cold = Services(rig.services.store)
    with cold.execution.runs.past(loaded, branch.head_sequence) as replayed:
        assert replayed.sequence == live.sequence

    assert replayed is not live
    assert module_reports(replayed) == module_reports(live)
    assert dict(replayed.scheduler.root.state) == client_of(cold).state(branch)
    assert decide(replayed, branch.created_at) == []
    assert found(rig, branch) == "SAME"
    # Under abort-all, a call that was already on its way may still reach its handler.
    assert rig.calls == [] or policy == "abort-all"


@settings(max_examples=60)
@given(SEEDS, st.booleans())
def test_a_fork_at_any_event_ends_as_its_source_did(rig, rng, failing):
    source = run_random(rig, rng, failing)
    expected = outcome(rig, source)
    for rerun in ("ALL", "AFFECTED", "CHANGED"):
        fork = rig.client.fork(
            source, at_sequence=rng.randint(0, source.head_sequence), rerun=rerun
        )
        assert outcome(rig, fork) == expected
        if rerun == "ALL":
            rig.calls.clear()
    # A required module that failed has no result to reuse, even inside an optional container.
    assert rig.calls == [] or "FAILED" in {
        instance.status for one in rig.client.modules(source) for instance in one.instances
    }


@settings(max_examples=80)
@given(SEEDS, st.booleans(), st.booleans())
def test_affected_ends_as_all_does_and_calls_no_more_than_forecast(rig, rng, edit, failing):
    source = run_random(rig, rng, failing)
    events = [e for e in rig.client.events(source, after_sequence=2) if e.module_name]
    target = rng.choice(events)
    jump = {
        "tokens": target.data.get("tokens", []),
        "rounds": target.data.get("rounds", []),
        "inject": [edited(set={"knob": 3})] * edit,
    }
    forecasts = rig.client.preview_jump(source.workflow_id, target.module_name, **jump)

    outcomes, calls = {}, {}
    for rerun in ("ALL", "AFFECTED"):
        rig.client.switch(source)
        branch = rig.client.jump(source.workflow_id, target.module_name, rerun=rerun, **jump)
        outcomes[rerun], calls[rerun] = outcome(rig, branch), Counter(rig.called())
    assert outcomes["AFFECTED"] == outcomes["ALL"]
    assert calls["AFFECTED"] <= calls["ALL"]
    assert calls["AFFECTED"].keys() <= {one.name for one in forecasts if one.fate == "RERUN"}

    reused = {
        (one.name, *i.tokens, "/", *i.rounds)
        for one in rig.client.modules(branch)
        for i in one.instances
        if i.reused_from_event_id
    }
    assert reused == {(f.name, *f.tokens, "/", *f.rounds) for f in forecasts if f.fate == "REUSED"}


def made(rig, branch, handlers):
    """The calls of these handlers that gave the branch a result: an output, or an excused error."""
    loaded = rig.services.history.repository.known_branches([branch.id])[0]
    graph = rig.services.execution.definitions.graph(branch.definition_id)
    return Counter(
        (one.name, instance.input_hash)
        for one in rig.services.execution.queries.modules(loaded)
        for instance in one.instances
        if graph.modules[one.name].handler in handlers
        and instance.attempts
        and instance.status != "FAILED"
    )


@settings(max_examples=50)
@given(SEEDS, st.booleans(), st.booleans())
def test_a_rerun_ends_as_a_fresh_run_does_and_repeats_no_unchanged_call(rig, rng, failing, detour):
    for name in HANDLERS:
        declare(rig, name, 0)
    source = last = rig.ended(run_random(rig, rng, failing))
    edited_one, knob = rng.choice(HANDLERS), rng.randint(1, 3)
    declare(rig, edited_one, rng.choice([1, 2]))
    if detour:
        last = rig.client.fork(source, at_sequence=0, rerun="CHANGED", paused=True)
    forecasts = rig.client.preview_rerun(last, input=knob)
    rerun = rig.client.rerun(last, input=knob)
    fresh = rig.client.branch(rig.client.start(definition=source.definition_id, input=knob))
    assert outcome(rig, rerun) == outcome(rig, fresh)

    same = set(HANDLERS) - {edited_one}
    assert made(rig, rerun, same) == made(rig, fresh, same) - made(rig, source, same)
    assert made(rig, rerun, {edited_one}) == made(rig, fresh, {edited_one})
    instances = [(one.name, i) for one in rig.client.modules(rerun) for i in one.instances]
    assert all(i.cause or i.fate == "REUSED" for _, i in instances if i.attempts)
    ran = {name for name, i in instances if i.attempts and i.fate == "RERUN"}
    assert ran <= {one.name for one in forecasts if one.fate in ("RERUN", "UNDECIDED")}


@settings(max_examples=25)
@given(SEEDS, st.booleans())
def test_a_trial_makes_every_call_again_but_no_effect(rig, rng, failing):
    for name in HANDLERS:
        declare(rig, name, 0)
    source = rig.ended(run_random(rig, rng, failing, effects=["whisk"]))
    graph = rig.services.execution.definitions.graph(source.definition_id)
    effects = {name for name, one in graph.modules.items() if one.effect}
    stand_ins, others = {"whisk": 1}, {"mix", "stir"}

    whole = rig.ended(try_out(rig, source, True, stand_ins))
    if "INJECTED" not in str(rig.fates(whole)):  # an effect that failed has no result to reuse
        assert outcome(rig, whole) == outcome(rig, source)
        assert made(rig, whole, others) == made(rig, source, others)
    cut = rng.randint(0, source.head_sequence)
    rig.ended(try_out(rig, source, True, stand_ins, at_sequence=cut))
    rig.ended(try_out(rig, source, (), stand_ins, input=3))
    assert effects.isdisjoint(rig.called())
    assert rig.client.branch(source.workflow_id) == source
