"""Pydantic AI's own suite for durable engines, with nothing declared unsupported."""

import asyncio
from contextlib import closing

import pytest
from pydantic_ai.durable_exec.conformance import DurableEngineSuite, EngineRun

from branchline.integrations.pydantic_ai import BranchlineDurability
from tests.support.functions import Bench


class Engine:
    """A run is recovered by a fork, which replays the function over the events before its cut."""

    name = "Branchline"

    def __init__(self, bench):
        self._bench = bench

    def durability(self):
        return BranchlineDurability()

    async def run(self, agent, prompt):
        self._agent = agent

        @self._bench.workflow
        async def flow() -> str:
            self._raised = None
            try:
                return (await agent.run(prompt)).output
            except Exception as error:
                self._raised = error
                raise

        return await asyncio.to_thread(self._ended, self._bench.start(flow).current_branch_id)

    async def recover(self, run, *, after=None):
        ends = sorted(call.end_sequence for call in self._bench.client.calls(run.id))
        self._bench.restart()
        fork = self._bench.client.fork(run.id, at_sequence=ends[:after][-1])
        recovered = await asyncio.to_thread(self._ended, fork.id)
        if after is None:
            assert len(list(self._bench.client.calls(fork.id))) == len(ends)
        return recovered

    def _ended(self, branch_id):
        ended = self._bench.ended(branch_id)
        calls = sorted(self._bench.client.calls(branch_id), key=lambda call: call.start_sequence)
        units = {"COMPLETED": [], "FAILED": [], "ABORTED": []}
        for call in calls:
            units[call.status].append(call.module_name.removeprefix(f"{self._agent.name}."))
        output = self._raised or ended.result
        return EngineRun(branch_id, output, units["COMPLETED"], failed=units["FAILED"])


class TestBranchline(DurableEngineSuite):
    @pytest.fixture
    def anyio_backend(self):
        return "asyncio"

    @pytest.fixture
    def engine(self, monkeypatch):
        monkeypatch.setenv("PYDANTIC_AI_REQUIRE_CONFORMANCE_EXTRAS", "1")
        with closing(Bench("memory://")) as bench:
            yield Engine(bench)

    def model_request_unit(self, name):
        return "model"

    def expected_units(self, name):
        if name == "MCP":
            return ["mcp_tools", "extra_tool"]
        return [tool for tool, _ in self.cases[name].made] if name in self.cases else None
