"""A sweep makes no effect, spends nothing out of sight, and keeps its variants apart."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from pydantic_ai import Agent
from pydantic_ai.models.test import TestModel as ScriptedModel

from branchline import BadInput, Variant, completed
from branchline.integrations.pydantic_ai import BranchlineDurability
from tests.support.sweeps import column, stopped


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
