"""LangGraph's conformance suite for savers."""

import asyncio
from contextlib import nullcontext

from langgraph.checkpoint.conformance import checkpointer_test, validate

from branchline import connect, connect_async
from branchline.integrations.langgraph import BranchlineSaver
from tests.support.stores import command


async def outcome(open_client):
    @checkpointer_test(name="BranchlineSaver")
    async def make():
        async with open_client() as client:
            yield BranchlineSaver(client)

    results = (await validate(make)).results.values()
    return sum(one.tests_passed for one in results), [f for one in results for f in one.failures]


def test_all_81_pass_on_every_store_and_leave_it_sound(store_url):
    with connect(store_url) as client:
        assert asyncio.run(outcome(lambda: nullcontext(client))) == (81, [])
    if store_url.startswith("sqlite"):
        assert command(store_url, "verify")[0] == 0


def test_all_81_pass_over_a_server_with_the_async_client(server):
    def as_new_user():  # `delete_for_runs` reads every thread that its user has
        return connect_async(server.url, token=server.token(server.user().name))

    assert asyncio.run(outcome(as_new_user)) == (81, [])
