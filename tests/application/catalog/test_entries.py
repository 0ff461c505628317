from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.catalog import refused

WEB = {"baseUrl": "https://service.invalid/v1"}


def test_an_update_changes_only_what_it_names_and_outlasts_a_restart(any_site):
    ada = any_site.ada
    secret = ada.create("Secret", value="s3cret")
    service = ada.create("Service", type="HTTP", connection=WEB, secretId=secret, description="old")
    ada.mutate("updateService", id=service, name="renamed", secretId=None)
    ada.mutate("deleteSecret", id=secret)
    any_site.services.store.views.clear()
    any_site.restart()
    assert any_site.ada.listed("services", "name description connection secretId") == [
        {"name": "renamed", "description": "old", "connection": WEB, "secretId": None}
    ]
    assert any_site.ada.listed("secrets") == []


def test_a_template_is_copied_and_then_only_remembered(site, remote):
    ada, bob = site.ada, site.bob
    for_services = ada.create(
        "ServiceTemplate", type="HTTP", connection={"headers": {"X-Team": "a"}}
    )
    for_tools = ada.create("ToolTemplate", type="HTTP", operation={"method": "PUT", "path": "/old"})
    ada.share(for_services), ada.share(for_tools)
    service = bob.create("Service", templateId=for_services, connection={"baseUrl": remote.url})
    tool = bob.create("Tool", templateId=for_tools, serviceId=service, operation={"path": "/new"})
    ada.mutate("updateToolTemplate", id=for_tools, operation={"method": "DELETE"})
    ada.mutate("archiveTemplate", id=for_services), ada.mutate("archiveTemplate", id=for_tools)

    echo = bob.call(tool).result
    assert (echo["method"], echo["path"], echo["headers"]["x-team"]) == ("PUT", "/new", "a")
    assert bob.read("tool", tool, "templateId template { archived }") == {
        "templateId": for_tools,
        "template": {"archived": True},
    }
    assert bob.listed("toolTemplates") == []
    assert refused(bob.create, "Service", templateId=for_services) == ("NOT_FOUND", "templateId")
    assert ada.listed("auditTrail", "action") == ["TEMPLATE_COPIED"] * 2


def test_what_is_referred_to_cannot_be_deleted_until_it_no_longer_is(any_site):
    ada, bob = any_site.ada, any_site.bob
    tool = ada.tool(WEB, secret="s3cret")
    service = ada.read("tool", tool, "service { id secretId }")["service"]
    ada.share(tool)
    bob.define({"name": "all", "forEach": [1], "modules": [{"name": "m", "tool": tool}]})
    order = {
        "deleteTool": tool,
        "deleteService": service["id"],
        "deleteSecret": service["secretId"],
    }
    assert [refused(ada.mutate, verb, id=id) for verb, id in order.items()] == [
        ("CONFLICT", "id")
    ] * 3
    bob.define({"name": "m", "ask": {"prompt": "?"}})
    assert [ada.mutate(verb, id=id) for verb, id in order.items()] == list(order.values())
    assert ada.read("tool", tool) is None


def test_a_delete_and_a_new_reference_never_both_succeed(any_site):
    ada = any_site.ada
    with ThreadPoolExecutor(2) as pool:
        for _ in range(15):
            service = ada.create("Service", type="HTTP", connection=WEB)
            deleting = pool.submit(refused, ada.mutate, "deleteService", id=service)
            referring = pool.submit(refused, ada.create, "Tool", serviceId=service)
            assert [deleting.result(), referring.result()].count(None) == 1


def test_a_repeat_gives_the_first_result_and_another_value_is_a_conflict(site):
    ada, same = site.ada, {"value": "one", "idempotencyKey": "k"}
    assert ada.create("Secret", **same) == ada.create("Secret", **same)
    assert refused(ada.create, "Secret", **same | {"value": "two"}) == (
        "CONFLICT",
        "idempotencyKey",
    )
    assert refused(ada.create, "Secret", name=" ", value="three") == ("BAD_INPUT", "name")
    assert len(ada.listed("secrets")) == site.services.store.shelf.count(b"s", b"t") == 1


@pytest.mark.parametrize(
    ("type", "connection", "operation", "field"),
    [
        ("HTTP", {}, {}, "connection.baseUrl"),
        ("HTTP", [], {}, "connection"),
        ("HTTP", {"baseUrl": "file:///etc"}, {}, "connection.baseUrl"),
        ("HTTP", {"baseUrl": "https://me:pw@service.invalid"}, {}, "connection.baseUrl"),
        ("HTTP", {"baseUrl": "https://service.invalid:99999"}, {}, "connection.baseUrl"),
        ("HTTP", WEB | {"colour": 1}, {}, "connection.colour"),
        ("HTTP", WEB | {"headers": {"X-A": "a\r\nb"}}, {}, 'connection.headers["X-A"]'),
        ("HTTP", WEB | {"auth": {}}, {}, "connection.auth"),
        ("HTTP", WEB, {"path": "https://other.invalid/"}, "operation.path"),
        ("HTTP", WEB, {"path": "//other.invalid/"}, "operation.path"),
        ("HTTP", WEB, {"path": "/a/%2e%2e/b"}, "operation.path"),
        ("HTTP", WEB, {"headers": {"host": "other.invalid"}}, "operation.headers.host"),
        ("HTTP", WEB, {"body": "${{ state.x }}"}, "operation.body"),
        ("OPENAI", {}, {}, "operation.model"),
        ("OPENAI", {}, {"model": "m", "prompt": "${{ ( }}"}, "operation.prompt"),
        ("MCP", {"url": "https://service.invalid", "command": "x"}, {}, "connection"),
        ("GRAPH", {"url": "bolt://service.invalid"}, {}, "connection.database"),
    ],
)
def test_bad_settings_are_refused_by_path(site, type, connection, operation, field):
    assert refused(site.ada.tool, connection, operation, type) == ("BAD_INPUT", field)
    assert site.ada.listed("tools") == []


def test_a_bad_schema_or_another_type_of_service_is_refused(site):
    ada = site.ada
    assert refused(ada.tool, WEB, inputSchema={"type": "thing"}) == (
        "BAD_INPUT",
        "inputSchema.type",
    )
    other = ada.create("Service", type="OPENAI")
    assert refused(ada.mutate, "updateTool", id=ada.tool(WEB), serviceId=other) == (
        "RULE_VIOLATION",
        "serviceId",
    )
