from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from branchline import InvalidDefinition
from tests.support.catalog import Site, refused
from tests.support.models import CHAT, openai_model
from tests.support.remote import Reply
from tests.support.server import eventually
from tests.support.trials import try_out, until_held

HEALTH = "health { status problems { moduleName reason suggestedAction ownerId } }"


def metric(user, arguments, select="count sum"):
    return user.ask(f"{{ metric({arguments}) {{ {select} }} }}")["metric"]


def model(user, remote):
    remote.routes[CHAT] = openai_model(lambda asked: asked["messages"][-1]["content"].upper())
    return user.tool(f"{remote.url}/v1", {"model": "m"}, "OPENAI")


def test_a_job_runs_one_tool_and_a_failed_one_can_be_retried(any_site, remote):
    ada = any_site.ada
    tool = ada.tool(remote.url, {"path": "/work"}, inputSchema={"required": ["n"]})
    assert refused(ada.mutate, "submitJob", toolId=tool, input={}) == ("BAD_INPUT", "input")
    remote.queue("/work", Reply("no", 400))
    job = ada.mutate("submitJob", "id status", toolId=tool, input={"n": 2**70}, priority=5)
    error = ada.ended(job["id"]).error
    assert (job["status"], error["type"], error["toolId"]) == ("QUEUED", "ServiceRefused", tool)
    assert ada.listed("deadLetters", "workflowId") == [job["id"]]

    ada.mutate("retryOperation", id=job["id"])
    assert ada.ended(job["id"]).result["body"] == {"n": 2**70}
    assert len({seen.headers["idempotency-key"] for seen in remote.seen}) == 1
    assert refused(ada.mutate, "retryOperation", id=job["id"]) == ("RULE_VIOLATION", "id")
    assert (ada.listed("workflows", "id"), ada.listed("definitions")) == ([], [])
    assert ada.listed("workflows(purpose: JOB)", "subjectId") == [tool]


def test_input_and_output_are_checked_against_the_tools_schemas(site, remote):
    tool = site.ada.tool(
        remote.url, inputSchema={"required": ["a"]}, outputSchema={"type": "array"}
    )
    assert (site.ada.call(tool).error["type"], remote.seen) == ("InvalidInput", [])
    assert site.ada.call(tool, {"a": 1}).error["type"] == "InvalidOutput"


def test_unsharing_warns_and_the_next_call_says_why_it_fails(any_site, remote):
    ada, bob = any_site.ada, any_site.bob
    tool = ada.tool(remote.url, name="Weather")
    ada.share(tool)
    definition = bob.define(
        {"name": "wait", "ask": {"prompt": "?"}}, {"name": "fetch", "tool": tool}
    )
    run = bob.client.start(definition=definition)
    assert bob.read("definition", definition, HEALTH)["health"]["status"] == "HEALTHY"

    [warning] = ada.share(tool, False)
    assert "bob" in warning
    health = bob.read("definition", definition, HEALTH)["health"]
    [problem] = health["problems"]
    assert (health["status"], problem["moduleName"], problem["ownerId"]) == (
        "ERROR",
        "fetch",
        "ada",
    )
    assert problem["reason"] == "Tool 'Weather', owned by ada, is no longer shared."
    with pytest.raises(InvalidDefinition, match=r"modules\[0\].tool: .*no longer shared"):
        bob.define({"name": "fetch", "tool": tool})

    bob.client.wait(run)
    bob.client.respond(run, bob.client.position(run).pending_interactions[0], "go")
    assert problem.items() <= bob.ended(run.id).error.items()
    assert remote.seen == []
    ada.share(tool)
    bob.client.retry(run, "fetch")
    assert bob.ended(run.id).status == "COMPLETED"


def test_a_tool_on_anothers_service_stops_when_that_is_unshared(site, remote):
    ada, bob, eve = site.ada, site.bob, site.eve
    service = ada.read("tool", ada.tool(remote.url, secret="adas-key"), "serviceId")["serviceId"]
    ada.share(service)
    tool = bob.create("Tool", serviceId=service)
    bob.share(tool)
    assert bob.read("service", service, "connection secretId") == {
        "connection": None,
        "secretId": None,
    }
    assert eve.call(tool).result["headers"]["authorization"] == "Bearer [secret]"
    assert {one["ownerId"] for one in eve.listed("auditTrail", "ownerId executorId")} == {
        "ada",
        "bob",
    }
    assert len(ada.share(service, False)) == 1
    assert bob.read("tool", tool, HEALTH)["health"]["problems"][0]["ownerId"] == "ada"


def test_nothing_written_after_unsharing_shows_to_a_former_user(site, remote):
    ada, bob = site.ada, site.bob
    tool = ada.tool(remote.url, name="Weather")
    service = ada.read("tool", tool, "serviceId")["serviceId"]
    ada.share(tool)
    ada.share(service)
    modules = [
        {"name": "hers", "tool": tool},
        {"name": "his", "tool": bob.create("Tool", serviceId=service)},
    ]
    definitions = [bob.define(module, name=module["name"]) for module in modules]
    ada.mutate("updateTool", id=tool, name="Forecast")
    ada.share(tool, False)
    ada.share(service, False)

    def seen():
        shown = [refused(bob.mutate, "updateTool", id=tool, name="mine")]
        for module, definition in zip(modules, definitions, strict=True):
            with pytest.raises(InvalidDefinition) as raised:
                bob.define(module)
            error = bob.ended(bob.client.start(definition=definition).id).error
            shown += [
                str(raised.value),
                error["message"],
                bob.read("definition", definition, HEALTH),
            ]
        return [*shown, bob.listed("tools", f"name service {{ name }} {HEALTH}")]

    before = seen()
    assert "Tool 'Forecast'" in str(before)
    ada.mutate("updateTool", id=tool, name="Takeover")
    ada.mutate("updateService", id=service, name="Takeover")
    assert seen() == before
    bob.define({"name": "m", "ask": {"prompt": "?"}}, name="hers")
    ada.mutate("deleteTool", id=tool)
    assert seen() == before


def test_a_shared_definition_does_not_lend_its_owners_private_tools(site, remote):
    ada, bob = site.ada, site.bob
    definition = ada.define({"name": "m", "tool": ada.tool(remote.url, name="hush")})
    assert len(ada.share(definition)) == 1
    assert ada.read("definition", definition, HEALTH)["health"]["status"] == "WARNING"
    error = bob.ended(bob.client.start(definition=definition).id).error
    assert (error["type"], error["ownerId"], remote.seen) == ("DependencyUnavailable", None, [])
    assert "hush" not in str(error)
    assert ada.listed("auditTrail", "action") == ["DEFINITION_RUN"]


def test_a_shared_tools_use_is_audited_and_its_cost_is_the_owners(any_site, remote):
    ada, bob = any_site.ada, any_site.bob
    tool = model(ada, remote)
    ada.share(tool)
    ada.call(tool, {"prompt": "own"})
    run = bob.call(tool, {"prompt": "hi"})
    assert run.result == {"text": "HI"}
    record = {
        "action": "TOOL_CALLED",
        "executorId": "bob",
        "ownerId": "ada",
        "subject": tool,
        "workflowId": run.id,
    }
    assert (
        ada.listed("auditTrail", " ".join(record))
        == bob.listed("auditTrail", " ".join(record))
        == [record]
    )
    assert any_site.eve.listed("auditTrail", "id") == []

    assert metric(ada, 'name: TOKENS, ownerId: "ada"') == {"count": 2, "sum": 30}
    assert metric(ada, f'name: INPUT_TOKENS, executorId: "bob", toolId: "{tool}"') == {
        "count": 1,
        "sum": 11,
    }
    assert metric(bob, f'name: CALL_ERRORS, workflowId: "{run.id}"') == {"count": 1, "sum": 0}
    assert metric(bob, 'name: TOKENS, ownerId: "bob"')["count"] == 0
    assert metric(any_site.eve, f'name: TOKENS, toolId: "{tool}"', "count p99") == {
        "count": 0,
        "p99": None,
    }


def test_a_branch_counts_the_tokens_it_spent_reused_and_inherited(site, remote):
    ada = site.ada
    tool = model(ada, remote)
    first, second, aside = (
        {"name": name, "tool": tool, "input": {"prompt": name}} for name in "abc"
    )
    definition = ada.define(
        first, second, {"name": "gate", "ask": {"prompt": "?"}, "dependsOn": ["a"]}, aside
    )
    run = ada.client.start(definition=definition)
    eventually(lambda: "b" in ada.client.outputs(run))
    ada.client.respond(run, ada.client.position(run).pending_interactions[0], 1)
    ada.ended(run.id)
    again = ada.client.jump(run, "b")
    ada.ended(again.id)
    tokens = "modelTokens { spent reused inherited }"
    assert ada.read("branch", run.current_branch_id, tokens)["modelTokens"] == {
        "spent": 45,
        "reused": 0,
        "inherited": 0,
    }
    assert ada.read("branch", again.id, tokens)["modelTokens"] == {
        "spent": 15,
        "reused": 15,
        "inherited": 15,
    }


def test_metric_values_are_found_by_time_and_dropped_after_their_retention(store_url, remote):
    now = [datetime(2030, 1, 1, tzinfo=UTC)]
    with Site(store_url, engine=False, clock=lambda: now[0], metric_retention_days=2) as site:
        service = site.ada.create("Service", type="HTTP", connection={"baseUrl": remote.url})
        for status in (200, 503, 404):
            remote.queue("/", Reply(status=status))
            site.ada.read("checkService", service, "status")
            now[0] += timedelta(hours=20)
        checks = f'name: HEALTH_CHECK, serviceId: "{service}"'
        assert metric(site.ada, checks, "count avg min max p95") == {
            "count": 2,
            "avg": 0.5,
            "min": 0,
            "max": 1,
            "p95": 1,
        }
        assert metric(site.ada, f'{checks}, until: "2030-01-02"') == {"count": 1, "sum": 0}
        assert metric(site.ada, f'{checks}, since: "2030-01-02"') == {"count": 1, "sum": 1}
        site.services.metric_values.prune()
        assert site.services.store.shelf.count(b"m", b"s") == 2


def test_an_unshared_definition_cannot_be_run_anew_by_a_jump(site):
    ada, bob = site.ada, site.bob
    definition = ada.define({"name": "m", "ask": {"prompt": "?"}})
    ada.share(definition)
    bob.client.wait(run := bob.client.start(definition=definition))
    assert len(ada.share(definition, False)) == 1
    assert refused(bob.client.jump, run, "m") == ("NOT_FOUND", "definitionId")


def test_a_repeat_gets_the_first_result_although_what_it_named_is_gone(site, remote):
    ada = site.ada
    tool, secret = ada.tool(remote.url), ada.create("Secret", value="first")
    document = {"name": "d", "modules": [{"name": "m", "tool": tool}]}
    requests = {
        "submitJob": {"toolId": tool},
        "saveDefinition": {"document": document},
        "rotateSecret": {"id": secret, "value": "second"},
    }

    def send():
        return [ada.mutate(verb, idempotencyKey=verb, **requests[verb]) for verb in requests]

    first = send()
    ada.define({"name": "m", "ask": {"prompt": "?"}}, name="d")
    ada.mutate("deleteTool", "__typename", id=tool)
    ada.mutate("deleteSecret", "__typename", id=secret)
    assert send() == first
    assert refused(ada.mutate, "submitJob", toolId=tool, idempotencyKey="new")[0] == "NOT_FOUND"


def test_a_process_with_another_key_cannot_save_a_secret(tmp_path):
    url = f"sqlite:///{tmp_path}/store.db"
    with Site(url) as ours, Site(url, engine=False, encryption_key="k" * 32) as theirs:
        ours.ada.create("Secret", value="one")
        assert refused(theirs.ada.create, "Secret", value="two")[0] == "BAD_INPUT"
        ours.restart()
        assert len(ours.ada.listed("secrets")) == 1


def test_a_rerun_sees_an_edit_to_a_tool_but_not_a_new_name_or_secret(site, remote):
    ada = site.ada
    secret = ada.create("Secret", value="first")
    connection = {"baseUrl": remote.url}
    service = ada.create("Service", type="HTTP", connection=connection, secretId=secret)
    tool = ada.create("Tool", serviceId=service, operation={"path": "/one"})
    run = ada.client.start(definition=ada.define({"name": "call", "tool": tool}))

    def rerun():
        ada.ended(run.id)
        ada.ended(ada.client.rerun(run).id)
        [instance] = ada.client.modules(run)[0].instances
        return instance.cause or instance.fate

    assert rerun() == "REUSED"
    ada.mutate("updateTool", id=tool, name="renamed")
    ada.mutate("rotateSecret", id=secret, value="second")
    ada.mutate("updateService", id=service, connection=connection | {"timeout": 5})
    assert rerun() == "REUSED"
    ada.mutate("updateTool", id=tool, operation={"path": "/two"})
    assert [rerun(), rerun()] == ["CODE_CHANGED", "REUSED"]
    ada.mutate("updateService", id=service, connection={"baseUrl": f"{remote.url}/v2"})
    assert rerun() == "CODE_CHANGED"
    assert len(remote.seen) == 3


def test_a_trial_holds_a_tool_that_may_write_and_no_webhook_hears_of_it(site, remote):
    ada = site.ada
    tools = {
        "read": {"tool": ada.tool(remote.url, {"method": "GET", "path": "/read"})},
        "search": {"tool": ada.tool(remote.url, {"path": "/search"}), "effect": False},
        "post": {"tool": ada.tool(remote.url, {"path": "/post"})},
        "pay": {"tool": ada.tool(remote.url, {"path": "/pay"}), "effect": True},
    }
    modules = [{"name": name, "input": "${{ input }}", **keys} for name, keys in tools.items()]
    run = ada.client.start(definition=ada.define(*modules), input={"n": 1})
    ada.ended(run.id)
    hook = {"name": "h", "url": f"{remote.url}/hook", "events": ["WORKFLOW_COMPLETED"]}
    ada.mutate("createWebhook", "signingKey", **hook)
    bench = SimpleNamespace(services=site.services, client=ada.client)

    def calls():
        return [len(remote.at(f"/{name}")) for name in tools]

    assert ada.ended(try_out(bench, run, True).id).error is None
    assert calls() == [2, 2, 1, 1]
    assert until_held(bench, try_out(bench, run, (), {"post": {}}, input={"n": 2})) == "EFFECT"
    assert calls() == [3, 3, 1, 1]
    site.services.catalog.webhook_follower.step()
    assert ada.listed("workflows(purpose: WEBHOOK)", "id") == []

    # Outside a trial only the mark counts, and one tool's result never stands for another's.
    fork = ada.client.fork(run, at_sequence=0)
    ada.ended(fork.id)
    assert calls() == [4, 4, 2, 1]
    outputs = [[one.output for one in ada.client.modules(each)][-1] for each in (run, fork)]
    assert outputs[0] == outputs[1]
