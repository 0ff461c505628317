"""Bisects through the engine. `python -m benchmarks bisecting` runs a hundred seeds."""

import asyncio
import json
import threading
from collections import Counter
from contextlib import closing

import pytest

from benchmarks.bisecting import World, agent, plant_and_find
from branchline import BadInput, RuleViolation, current_call
from tests.application.transfer.conftest import Transfers
from tests.support.engine import module, x
from tests.support.functions import Bench
from tests.support.server import eventually
from tests.support.trials import standing


@pytest.fixture
def bench():
    with closing(Bench("memory://")) as bench:
        bench.slips = set()

        @bench.task
        async def step(n: int) -> int:
            bench.made.append((n, current_call().branch_id))
            await asyncio.sleep(n % 3 / 1000)
            return int(n in bench.slips)

        @bench.task
        def is_right(result: int | list[int]) -> bool:
            return not (any(result) if isinstance(result, list) else result)

        @bench.workflow
        async def chain(count: int = 4) -> int:
            return sum([await step(n) for n in range(count)])

        bench.step, bench.chain = step, chain
        yield bench


def slipped(bench, flow, *slips):
    bench.slips.update(slips)
    run = bench.done(flow)
    bench.slips.clear()
    return run


def bisect(bench, run, **options):
    found = bench.client.bisect(run, **{"check": "is_right", **options}, wait=False)
    bench.client.wait(found.id, timeout=60)
    return bench.client.bisect_results(found)


@pytest.mark.parametrize("seed", range(2))
def test_it_names_a_planted_fault_under_noise(seed):
    with closing(Bench("memory://")) as bench:
        adder = agent(bench.app, world := World())
        is_named, found = plant_and_find(bench.client, adder, world, seed)
        assert (is_named, found.outcome, found.calls) == (True, "FOUND", 20)
        for probe in found.probes:
            results = [bench.result(one) for one in probe.branch_ids]
            assert (probe.good, probe.good + probe.bad) == (results.count(sum(range(19))), 5)


@pytest.mark.parametrize("kind", ["gather", "fan-out"])
def test_parallel_calls_are_told_apart(bench, kind):
    @bench.workflow
    async def flow() -> list[int]:
        return await asyncio.gather(*map(bench.step, range(5)))

    if kind == "fan-out":
        arms = module(
            "all", forEach=[*range(5)], modules=[module("one", "step", input={"n": x("item")})]
        )
        document = {"name": "graph", "modules": [arms], "output": x("results.all")}
        flow = bench.client.save_definition(document)
    call = bisect(bench, slipped(bench, flow, 1)).call
    assert (call.tokens, call.rounds) == (([1], []) if kind == "fan-out" else ([], [2]))


def test_its_cost_is_that_of_its_probes(bench):
    @bench.task
    def ask(n: int) -> int:
        current_call().report_usage("gpt-4o", 1000, 0)
        return int(n in bench.slips)

    @bench.workflow
    def paid() -> int:
        return sum(ask(n) for n in range(3))

    found = bisect(bench, slipped(bench, paid, 1))
    forks = [bench.client.cost(one).spent for probe in found.probes for one in probe.branch_ids]
    assert bench.client.sweep_results(found.id).cost.spent == pytest.approx(sum(forks))
    assert sum(forks) > 0


def test_a_child_is_named_and_can_be_bisected_in_turn(bench):
    @bench.workflow
    async def flow() -> int:
        return await bench.step(8) + await bench.chain() + await bench.step(9)

    run = slipped(bench, flow, 2)
    before, call = standing(bench), bisect(bench, run).call
    assert call.name == "chain"
    assert bisect(bench, call.child_workflow_id).call.rounds == [3]
    assert before.items() <= standing(bench).items()


def test_held_samples_make_it_inconclusive_until_the_effect_has_a_stand_in(bench):
    paid = []

    @bench.task(effect=True)
    async def pay(amount: int) -> None:
        paid.append(amount)

    @bench.workflow
    async def flow() -> int:
        total = await bench.step(0) + await bench.step(1)
        await pay(total)
        return total

    run = slipped(bench, flow, 1)
    held = bisect(bench, run, samples=2)
    assert (held.outcome, held.call, held.probes[-1].unscored) == ("UNSCORED", None, 2)
    assert "Give that a stand-in" in held.explanation
    found = bisect(bench, run, stand_ins={"pay": None})
    assert (found.call.rounds, found.calls, paid) == ([2], 2, [1])


def test_a_failure_is_bad_only_if_the_run_failed_too(bench):
    @bench.workflow
    async def flow() -> int:
        if await bench.step(0) + await bench.step(1):
            raise ValueError("off by one")
        return 0

    assert bisect(bench, slipped(bench, flow, 0)).call.rounds == [1]

    run = slipped(bench, bench.chain, 0)
    bench.slips = None
    found = bisect(bench, run)
    assert found.outcome == "UNSCORED"
    assert "It failed. TypeError" in found.explanation


def test_it_says_why_it_names_no_call(bench):
    verdicts = [False]

    @bench.task
    def fickle() -> bool:
        return verdicts.pop() if verdicts else True

    @bench.task
    def broken() -> bool:
        raise LookupError("no judge")

    good, bad = bench.done(bench.chain), slipped(bench, bench.chain, 1)
    assert ((found := bisect(bench, good)).outcome, found.probes) == ("NOT_BAD", [])
    assert bisect(bench, bad, check=fickle).outcome == "NO_DIFFERENCE"
    assert "LookupError: no judge" in bisect(bench, bad, check=broken).explanation
    bench.slips.add(3)
    assert bisect(bench, bad).outcome == "BAD_FROM_START"


def test_bad_requests_are_refused_by_name(bench):
    @bench.workflow
    def idle() -> int:
        return 1

    client, run = bench.client, slipped(bench, bench.chain, 1)
    for options, field in (
        ({"check": "nobody"}, "check"),
        ({"samples": 0}, "samples"),
        ({"stand_ins": {"step": "text"}}, "standIns.step"),
        ({"max_cost": -1}, "maxCost"),
    ):
        with pytest.raises(BadInput) as refused:
            bisect(bench, run, **options)
        assert refused.value.field.removeprefix("input.") == field
    for source, rule in (
        (client.start(), "recorded-workflow"),
        (client.start(definition=bench.chain, paused=True), "bisect-needs-ending"),
        (bench.done(idle), "nothing-to-bisect"),
    ):
        with pytest.raises(RuleViolation) as refused:
            bisect(bench, source)
        assert refused.value.rule == rule
    assert len(list(client.branches(run))) == 1


def test_it_resumes_after_a_restart_without_paying_twice_and_outlives_its_run(bench):
    gate, checked = threading.Event(), []

    @bench.task
    def slow_check(result: int) -> bool:
        checked.append(result)
        assert len(checked) < 8 or gate.wait(60)
        return not result

    run = slipped(bench, bench.chain, 2)
    started = bench.client.bisect(run, check=slow_check, wait=False)
    eventually(lambda: len(checked) == 11)
    assert bench.client.bisect_results(started).outcome == "UNFINISHED"
    bench.restart()
    gate.set()
    bench.client.wait(started.id, timeout=60)
    found = bench.client.bisect_results(started)
    assert found.call.rounds == [3]
    assert set(Counter(bench.made).values()) == {1}
    assert len(list(bench.client.branches(run))) == 1 + 5 * len(found.probes)

    export = Transfers(bench.services).dump(found.id)
    with closing(Bench("memory://")) as away:
        lines = [json.loads(line) for line in export.splitlines()]
        next(one for one in lines if one.get("step_id") == "probe")["data"]["position"] = 99
        with pytest.raises(BadInput, match="not a probe"):
            Transfers(away.services).load(lines)
        Transfers(away.services).load(export)
        assert away.client.bisect_results(found) == found

    bench.client.delete_workflow(run)
    left = bench.client.bisect_results(found)
    assert (left.outcome, left.call, left.probes[0].good) == ("FOUND", None, 5)
