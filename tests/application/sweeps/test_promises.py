"""A sweep makes no effect, spends nothing out of sight, and keeps its variants apart."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from pydantic_ai import Agent
from pydantic_ai.models.test import TestModel as ScriptedModel

from branchline import BadInput, Variant, ask, completed, current_call
from branchline.integrations.pydantic_ai import BranchlineDurability
from tests.support.server import eventually
from tests.support.sweeps import column, state, stopped


@pytest.fixture
def refund(bench):
    @bench.task(effect=True)
    def refund() -> bool:
        bench.made.append("refund")
        return True

    return refund


def test_a_scorer_makes_no_effect(bench, refund):
    @bench.task
    def careless(result: str) -> bool:
        return refund()

    asked = {"runs": bench.runs(1), "variants": [Variant("today")]}
    found = stopped(bench, bench.client.sweep(**asked, scorers=[careless]))
    assert (column(found, 1, "scores"), bench.made) == ([{"careless": None}], [])
    with pytest.raises(BadInput, match="is an effect"):
        bench.client.sweep(**asked, scorers=[refund])


@pytest.mark.parametrize("through", ["a pool", "an agent"])
def test_a_samples_task_makes_no_effect_through_something_else(bench, refund, through):
    agent = Agent(ScriptedModel(), name="shop", capabilities=[BranchlineDurability()])

    @agent.tool_plain(metadata={"branchline": {"effect": True}})
    def pay() -> None:
        bench.made.append("pay")

    @bench.task
    async def work() -> None:
        if through == "an agent":
            await agent.run("Pay.")
        else:
            with ThreadPoolExecutor(1) as pool:
                pool.submit(refund).result()

    @bench.workflow
    async def flow() -> None:
        await work()

    run = bench.done(flow)
    assert bench.ended(run).error is None
    found = stopped(bench, bench.client.sweep([run], variants=[Variant("again", again=True)]))
    assert bench.made == []
    assert "is an effect" in bench.ended(*column(found, 1, "branch_id")).error["message"]


@pytest.mark.parametrize("is_graph", [False, True])
def test_what_the_first_variant_injects_is_not_reused_by_the_others(bench, is_graph):
    modules = [
        {"name": "look_up", "run": "look_up", "input": {"n": "${{ input.n }}"}},
        {"name": "say", "run": "say", "input": {"n": "${{ results.look_up }}", "style": "plain"}},
    ]
    graph = {"name": "graph", "modules": modules, "output": "${{ results.say }}"}
    definition = bench.client.save_definition(graph) if is_graph else bench.reply
    variants = [Variant("lost", inject=[completed("look_up", 7)]), Variant("today")]
    sweep = bench.client.sweep(inputs=[{"n": 1}], definition=definition, variants=variants)
    found = stopped(bench, sweep)
    results = [bench.result(*column(found, n, "branch_id")) for n in (0, 1)]
    assert results == ["plain 7", "plain 10"]


@pytest.fixture
def asking(bench):
    """Its `how` is the seconds to wait for an answer. It then spends a dollar."""
    bench.gate = threading.Event()

    @bench.task(version=1)
    def spend(how: float | None) -> str:
        assert how != -1 or bench.gate.wait(30)
        current_call().report_usage("dear", 1)
        return "terse"

    @bench.workflow
    def inner(how: float | None) -> str:
        if how is None or how > 0:
            with suppress(TimeoutError):
                ask("Sure?", timeout=how)
        return spend(how)

    @bench.workflow
    def outer(how: float | None = 0) -> str:
        return inner(how)

    return bench.done(outer)


def test_a_wait_that_times_out_leads_to_no_spending_out_of_sight(bench, asking):
    variants = [Variant("soon", input={"how": 0.8}), Variant("late", input={"how": 86_400})]
    found = stopped(bench, bench.client.sweep([asking], variants=variants))
    assert (column(found, 1), column(found, 2)) == (["COMPLETED"], ["WAITING"])
    assert found.spent.dollars == 1
    [started] = bench.client.events(*column(found, 2, "branch_id"))
    assert bench.client.branch(started.data["childId"]).status == "PAUSED"


def test_a_sample_that_is_answered_before_the_sweep_ends_is_scored_and_counted(bench, asking):
    variants = [Variant("asks", input={"how": None}), Variant("slow", input={"how": -1})]
    sweep = bench.client.sweep([asking], variants=variants, scorers=[bench.is_terse])
    eventually(lambda: column(state(bench.services, sweep), 1) == ["WAITING"])
    [sample] = column(state(bench.services, sweep), 1, "branch_id")
    [started] = bench.client.events(sample)
    bench.answer(started.data["childId"], "yes")
    bench.ended(sample)
    bench.gate.set()
    found = stopped(bench, sweep)
    assert (column(found, 1, "scores"), found.spent.dollars) == ([{"is_terse": 1}], 2)
    assert bench.client.sweep_results(sweep).cost.spent == 2


def test_a_sample_that_would_spend_for_ever_is_cancelled(bench):
    @bench.task
    def think(round: int) -> None:
        current_call().report_usage("dear", 1)

    @bench.workflow
    def agent(rounds: int = 1) -> None:
        for number in range(rounds):
            think(number)

    looping = Variant("loops", input={"rounds": 10**9})
    runs = [bench.done(agent) for _ in range(2)]
    found = stopped(bench, bench.client.sweep(runs, variants=[looping], concurrency=1, max_cost=5))
    assert (column(found, 1), found.pause_cause) == (["CANCELLED"], "MAX_COST")
