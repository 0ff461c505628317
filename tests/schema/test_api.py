"""The API in this process, where its reads can be counted and its store made to fail."""

import asyncio
import logging

import pytest

from branchline.application.process.limits import Limits
from branchline.bootstrap import Services
from branchline.schema import documents
from branchline.schema.api import Api, Request
from branchline.schema.context import Client
from branchline.server.logs import JsonFormatter
from tests.support.history import ADA, client_of


def run(api, query):
    async def execute():
        return await api.execute(await api.prepare(Request(query), Client(ADA)))

    return asyncio.run(execute())


@pytest.fixture
def services():
    with Services("memory://", limits=Limits(max_reply_nodes=200)) as services:
        for _ in range(30):
            client_of(services).start()
        yield services


def test_look_ups_are_batched(services, monkeypatch):
    services.history.list_view.catch_up()
    reads, read_last = [], services.store.read_last
    monkeypatch.setattr(
        services.store, "read_last", lambda ids: reads.append(ids) or read_last(ids)
    )
    query = "{ workflows { nodes { status updatedAt currentBranch { workflow { id } } } } }"
    assert len(run(Api(services), query).data["workflows"]["nodes"]) == 30
    assert [len(ids) for ids in reads] == [30, 60, 30]  # a branch comes with its name


def test_a_query_is_parsed_and_validated_once(services, monkeypatch):
    parsed, parse = [], documents.parse
    monkeypatch.setattr(documents, "parse", lambda q, **kw: parsed.append(q) or parse(q, **kw))
    api = Api(services)
    counts = [run(api, "{ workflows { totalCount } }").data for _ in range(3)]
    assert counts == [{"workflows": {"totalCount": 30}}] * 3
    assert len(parsed) == 1


def test_pages_of_unstated_size_stop_at_the_node_limit(services):
    nested = "branches { nodes { workflow { " * 3 + "id" + " } } }" * 3
    result = run(Api(services), f"{{ workflows {{ nodes {{ {nested} }} }} }}")
    assert {error.extensions["code"] for error in result.errors} == {"LIMIT_EXCEEDED"}


def test_an_unexpected_error_is_masked_and_logged_without_its_text(services, monkeypatch, caplog):
    def broken(*_):
        raise KeyError("private" + " data")

    monkeypatch.setattr(services.store.views, "scan", broken)
    [error] = run(Api(services), "{ workflows { totalCount } }").errors
    [logged] = [JsonFormatter().format(r) for r in caplog.records if r.levelno == logging.ERROR]
    assert error.extensions["code"] == "INTERNAL"
    assert "builtins.KeyError" in logged
    assert "broken" in logged
    assert "private data" not in logged + str(error.formatted)
