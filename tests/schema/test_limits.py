"""What a reply may cost, and what is loaded to make it."""

import asyncio

import pytest

import branchline
from branchline.application.process.limits import Limits
from branchline.bootstrap import Services
from branchline.schema.api import Api, Request
from branchline.schema.context import Client
from tests.support.history import ADA, client_of


def on_branch(services, branch, select):
    async def execute():
        api, request = Api(services), Request(f'{{ branch(id: "{branch}") {{ {select} }} }}')
        return await api.execute(await api.prepare(request, Client(ADA)))

    return asyncio.run(execute())


def recorded(services, count, size):
    client = client_of(services)
    branch = client.start("t" * 1000).current_branch_id
    client.record(branch, *[branchline.completed("m", "x" * size)] * count)
    return branch


def aliased(select):
    return " ".join(f"a{n}: {select}" for n in range(20))


@pytest.mark.parametrize(
    ("limit", "select", "unit"),
    [
        ({"max_reply_nodes": 100}, f"events {{ {aliased('nodes { id }')} }}", "nodes"),
        ({"max_reply_nodes": 100}, f"events {{ {aliased('edges { cursor }')} }}", "nodes"),
        ({"max_reply_fields": 100}, f"events {{ nodes {{ {aliased('id')} }} }}", "fields"),
        ({"max_reply_reads": 10}, aliased("state"), "reads"),
        ({"max_reply_reads": 10}, aliased("workflow { id }"), "reads"),
        ({"max_reply_bytes": 5000}, aliased("outputs"), "bytes"),
        ({"max_reply_bytes": 5000}, aliased("workflow { title }"), "bytes"),
        ({"max_reply_bytes": 5000}, f"events {{ nodes {{ {'a' * 1000}: id }} }}", "bytes"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_reply_past_its_budget_is_one_error_and_no_data(limit, select, unit):
    with Services("memory://", limits=Limits(**limit)) as services:
        branch = recorded(services, 10, 1000)
        result = on_branch(services, branch, select)
        assert not on_branch(services, branch, "outputs events { nodes { id } }").errors
    [error] = result.errors
    assert (result.data, error.extensions["code"]) == (None, "LIMIT_EXCEEDED")
    assert f" {unit}." in error.message


def test_counting_events_loads_none(monkeypatch):
    with Services("memory://") as services:
        branch = recorded(services, 10, 10)
        monkeypatch.delattr(type(services.journal), "read_known")
        result = on_branch(services, branch, "events { totalCount }")
    assert result.data == {"branch": {"events": {"totalCount": 10}}}


@pytest.mark.parametrize(
    ("size", "cursor", "more", "end"),
    [
        ("first", "after", "hasNextPage", "endCursor"),
        ("last", "before", "hasPreviousPage", "startCursor"),
    ],
)
def test_pages_of_large_events_are_short_and_miss_nothing(size, cursor, more, end):
    pages, place = [], "null"
    with Services("memory://") as services:
        branch = recorded(services, 40, 1_000_000)
        while place:
            select = f"nodes {{ sequence }} pageInfo {{ {more} {end} }}"
            events = f"events({size}: 1000, {cursor}: {place}) {{ {select} }}"
            page = on_branch(services, branch, events).data["branch"]["events"]
            pages.append([node["sequence"] for node in page["nodes"]])
            place = page["pageInfo"][more] and f'"{page["pageInfo"][end]}"'
    assert [len(page) for page in pages] == [17, 17, 6]
    in_order = pages if size == "first" else reversed(pages)
    assert [sequence for page in in_order for sequence in page] == list(range(1, 41))


def test_few_of_a_clients_subscriptions_hold_a_batch_at_once():
    async def follow(api, branch):
        client = Client(ADA)
        request = Request(f'subscription {{ events(branchId: "{branch}") {{ sequence }} }}')
        streams = [api.subscribe(await api.prepare(request, client)) for _ in range(4)]
        for stream in streams:
            await anext(stream)
        assert client.send_slot.locked()
        for stream in streams:
            await stream.aclose()
        assert not client.send_slot.locked()

    with Services("memory://") as services:
        asyncio.run(follow(Api(services), recorded(services, 3, 10)))
