"""LangGraph's conformance suite for savers."""

import asyncio

from langgraph.checkpoint.conformance import checkpointer_test, validate

from branchline import connect, connect_async
from branchline.integrations.langgraph import BranchlineSaver
from tests.support.stores import command


async def outcome(client):
    @checkpointer_test(name="BranchlineSaver")
    async def make():
        yield BranchlineSaver(client)

    results = (await validate(make)).results.values()
    return sum(one.tests_passed for one in results), [f for one in results for f in one.failures]


def test_all_81_pass_on_every_store_and_leave_it_sound(store_url):
    with connect(store_url) as client:
        assert asyncio.run(outcome(client)) == (81, [])
    if store_url.startswith("sqlite"):
        assert command(store_url, "verify")[0] == 0


def test_all_81_pass_over_a_server_with_the_async_client(server):
    async def run():
        async with connect_async(server.url, token=server.token("conformance")) as client:
            return await outcome(client)

    assert asyncio.run(run()) == (81, [])
