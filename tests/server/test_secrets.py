"""Real processes: a canary secret is used and echoed, and then looked for everywhere."""

import base64
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

import psycopg
import pytest

from branchline import BadInput
from branchline.application.storage.codec import decompress
from branchline.stores import KeyRange
from tests.support.catalog import Site, refused
from tests.support.cli import ENCRYPTION_KEY, branchline
from tests.support.models import CHAT
from tests.support.remote import Reply
from tests.support.server import Server, eventually, mutation
from tests.support.worker import Worker

CANARY = "canary-7f3a9c1e-never-to-be-seen"
NEW_KEY = "another-encryption-key-for-tests-4567"


def dump(url):
    """Every cell of every table, decompressed, and on SQLite the files' own bytes too."""
    if url.startswith("sqlite"):
        path = Path(url.removeprefix("sqlite:///"))
        found = [file.read_bytes() for file in path.parent.glob(f"{path.name}*")]
        connection, tables = (
            sqlite3.connect(path),
            "SELECT name FROM sqlite_master WHERE type = 'table'",
        )
    else:
        found, connection = [], psycopg.connect(url)
        tables = "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"
    with closing(connection):
        for (table,) in connection.execute(tables).fetchall():
            for row in connection.execute(f'SELECT * FROM "{table}"'):
                found += [
                    decompress(one) if isinstance(one, bytes) else str(one).encode() for one in row
                ]
    return b"\n".join(found)


def test_a_canary_is_used_and_echoed_and_then_found_nowhere(durable_url, remote, tmp_path):
    has_worker, replies = durable_url.startswith("postgres"), []
    with ExitStack() as stack:
        server = stack.enter_context(Server(durable_url, log_level="debug", worker=not has_worker))
        processes = [
            server,
            *[
                stack.enter_context(Worker(durable_url, log_level="debug"))
                for _ in range(has_worker)
            ],
        ]
        server.http.event_hooks = {"response": [lambda reply: replies.append(reply.read())]}
        ada = server.user("ada")
        secret = ada.mutate("createSecret", name="s", value=CANARY, idempotencyKey="k")["id"]
        for bad in (
            {"value": CANARY},
            {"name": "s", "value": CANARY, "typo": 1},
            {"name": "s", "value": [CANARY]},
            CANARY,
        ):
            assert ada.refusal(mutation("createSecret"), input=bad)[0] == "BAD_INPUT"
        assert (
            ada.refusal(f'mutation {{ createSecret(input: {{value: "{CANARY}"}}) {{ id }} }}')[0]
            == "BAD_INPUT"
        )

        remote.routes["/angry"] = lambda seen: Reply(
            "x" * 560 + str(seen.headers["authorization"]), 400
        )
        remote.routes[CHAT] = lambda seen: Reply({"error": {"message": str(seen.headers)}}, 401)
        jobs = []
        for type, connection, operation in (
            ("HTTP", {}, {}),
            ("HTTP", {}, {"path": "/angry"}),
            ("HTTP", {"auth": {"query": "key"}}, {}),
            (
                "OPENAI",
                {"baseUrl": f"{remote.url}/v1", "auth": {"query": "key"}},
                {"model": "m", "prompt": "?"},
            ),
        ):
            connection = {"baseUrl": remote.url} | connection
            service = ada.mutate(
                "createService", name="s", type=type, connection=connection, secretId=secret
            )["id"]
            tool = ada.mutate("createTool", name="t", serviceId=service, operation=operation)["id"]
            jobs.append(ada.mutate("submitJob", toolId=tool)["id"])
        for job in jobs:
            eventually(
                lambda job=job: ada.workflow(job, "status")["status"] in ("COMPLETED", "ERROR")
            )
            ada.workflow(job, "currentBranch { events { nodes { data } } }")
        metrics = eventually(
            lambda: (
                'source="openai"' in (text := server.http.get(f"{server.url}/metrics").text)
                and text
            )
        )
        branchline("export", *jobs, "--output", tmp_path / "export", store=durable_url)
        logs = "".join(process.log for process in processes).encode()

    assert sum(CANARY in str(seen) for seen in remote.seen) == 4
    everything = b"\n".join([*replies, logs, dump(durable_url), (tmp_path / "export").read_bytes()])
    assert b"Bearer [secret]" in everything
    for form in (
        CANARY[:9].encode(),
        CANARY.encode().hex().encode(),
        base64.b64encode(CANARY.encode()),
    ):
        assert form not in everything
    assert not any(private in metrics for private in ("ada", tool, jobs[0]))


def test_rotating_and_deleting_leave_no_old_value(any_site, remote):
    ada, shelf = any_site.ada, any_site.services.store.shelf
    tool = ada.tool(remote.url, secret="first-value")
    service = ada.read("tool", tool, "service { id secretId }")["service"]
    ada.call(tool)
    ada.mutate("rotateSecret", id=service["secretId"], value="second-value")
    ada.call(tool)
    assert [seen.headers["authorization"] for seen in remote.seen] == [
        "Bearer first-value",
        "Bearer second-value",
    ]
    [[(key, sealed)]] = shelf.scan([KeyRange(b"s", b"t")])
    ada.mutate("updateService", id=service["id"], secretId=None)
    ada.mutate("deleteSecret", id=service["secretId"])
    assert shelf.count(b"s", b"t") == 0

    shelf.write({key: sealed}, None)  # as a crash between the commit and the deletion leaves it
    any_site.restart()
    assert any_site.services.store.shelf.count(b"s", b"t") == 0


def test_a_service_and_its_new_secret_are_saved_together_or_not_at_all(any_site, remote):
    ada, shelf = any_site.ada, any_site.services.store.shelf
    good = {"type": "HTTP", "connection": {"baseUrl": remote.url}, "secretValue": "first-value"}

    def refusal(**changes):
        return refused(ada.create, "Service", **good | changes)

    assert refusal(connection={"baseUrl": "nowhere"}) == ("BAD_INPUT", "connection.baseUrl")
    assert refusal(secretValue=" ") == ("BAD_INPUT", "secretValue")
    assert (ada.listed("services"), ada.listed("secrets"), shelf.count(b"s", b"t")) == ([], [], 0)

    [service] = {ada.create("Service", idempotencyKey="once", **good) for _ in range(2)}
    assert refusal(idempotencyKey="once", secretValue="other") == ("CONFLICT", "idempotencyKey")
    secret = ada.read("service", service, "secretId")["secretId"]
    assert refusal(secretId=secret) == ("BAD_INPUT", "secretValue")
    assert refused(ada.mutate, "deleteSecret", id=secret) == ("CONFLICT", "id")
    assert (ada.listed("secrets"), shelf.count(b"s", b"t")) == (["service key"], 1)

    ada.call(tool := ada.create("Tool", serviceId=service))
    ada.mutate("updateService", id=service, secretValue="second-value")
    ada.mutate("deleteSecret", id=secret)
    ada.call(tool)
    sent = [seen.headers["authorization"] for seen in remote.seen]
    assert sent == ["Bearer first-value", "Bearer second-value"]


def test_a_wrong_key_stops_the_start_and_a_key_can_be_rotated(new_store, remote):
    url = new_store("sqlite")
    with Site(url) as site:
        tool = site.ada.tool(remote.url, secret=CANARY)
    refused = branchline(
        "serve", "--no-worker", check=False, store=url, port=0, encryption_key=NEW_KEY
    )
    assert (refused.returncode, "encryption key is wrong" in refused.stderr) == (1, True)
    assert (
        "1 value"
        in branchline("reseal", store=url, encryption_key=f"{NEW_KEY},{ENCRYPTION_KEY}").stdout
    )
    with Site(url, encryption_key=NEW_KEY) as site:
        assert site.ada.call(tool).status == "COMPLETED"
    assert remote.seen[0].headers["authorization"] == f"Bearer {CANARY}"
    with pytest.raises(BadInput, match="encryption key is wrong"):
        Site(url)
