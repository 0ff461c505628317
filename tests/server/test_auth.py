import json
import stat
import time
from pathlib import Path

import jwt
import pytest
from graphql import build_schema
from websockets.exceptions import ConnectionClosed

from tests.support.cli import branchline
from tests.support.operations import on_conversations, on_the_catalog, on_workflows
from tests.support.server import (
    SECRET,
    Server,
    User,
    completed,
    mutation,
    open_socket,
    refusal,
)

COUNT = "{ workflows { totalCount } }"
SCHEMA = build_schema((Path(__file__).parents[2] / "schema.graphql").read_text())


def claims(**changes):
    now = int(time.time())
    usual = {"sub": "ada", "iat": now, "exp": now + 600, "scope": "read write"}
    return {name: value for name, value in (usual | changes).items() if value is not None}


BAD_TOKENS = {
    "garbage": lambda: "garbage",
    "other secret": lambda: jwt.encode(claims(), SECRET[::-1]),
    "unsigned": lambda: jwt.encode(claims(), None, "none"),
    "expired": lambda: jwt.encode(claims(exp=1), SECRET),
    "just expired": lambda: jwt.encode(claims(exp=int(time.time()) - 1), SECRET),
    "not valid for an hour": lambda: jwt.encode(claims(nbf=int(time.time()) + 3600), SECRET),
    "for another audience": lambda: jwt.encode(claims(aud="other"), SECRET),
    "no exp": lambda: jwt.encode(claims(exp=None), SECRET),
    "no iat": lambda: jwt.encode(claims(iat=None), SECRET),
    "no sub": lambda: jwt.encode(claims(sub=None), SECRET),
    "empty sub": lambda: jwt.encode(claims(sub=""), SECRET),
    "unencodable sub": lambda: jwt.encode(claims(sub="\ud800"), SECRET),
}


@pytest.mark.parametrize("kind", BAD_TOKENS)
def test_a_bad_token_gets_nothing(server, kind):
    token = BAD_TOKENS[kind]()
    reply = User(server, "ada", token).post(COUNT)
    assert (reply.status_code, refusal(reply.json())[0]) == (401, "UNAUTHENTICATED")
    assert "data" not in reply.json()
    with open_socket(server) as socket:
        init = {"Authorization": f"Bearer {token}"}
        socket.send(json.dumps({"type": "connection_init", "payload": init}))
        with pytest.raises(ConnectionClosed, match="4403"):
            socket.recv(30)


def test_no_token_gets_nothing(server):
    reply = server.http.post(f"{server.url}/graphql", json={"query": COUNT})
    assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")
    with open_socket(server) as socket:
        socket.send(json.dumps({"type": "subscribe", "id": "1", "payload": {"query": COUNT}}))
        with pytest.raises(ConnectionClosed, match="4401"):
            socket.recv(30)


FOR_ADMINS = {"workers", "queues"}


def test_every_operation_needs_its_scope(server, user):
    queries, inputs, subscriptions = on_workflows(user)
    reader, writer = (server.user(user.name, scope=scope) for scope in ("read", "write"))
    for name in queries:
        assert writer.refusal(queries[name])[0] == "FORBIDDEN"
        assert reader.ask(queries[name])[name]
    for name, input in (inputs | on_the_catalog(user) | on_conversations(user)).items():
        assert reader.refusal(mutation(name, "__typename"), input=input)[0] == "FORBIDDEN"
        assert writer.mutate(name, "__typename", **input)
    with writer.socket() as socket:
        for name in subscriptions:
            socket.subscribe(subscriptions[name])
            assert socket.refusal()[0] == "FORBIDDEN"
    assert writer.refusal(mutation("fork", "state"), input=inputs["fork"])[0] == "FORBIDDEN"
    assert server.user(user.name, scope="admin").ask(queries["workflow"])["workflow"]


@pytest.mark.parametrize("name", sorted(FOR_ADMINS))
def test_what_all_users_share_needs_the_admin_scope(server, user, name):
    assert user.refusal(f"{{ {name} {{ name }} }}")[0] == "FORBIDDEN"
    listed = server.user(scope="admin").ask(f"{{ {name} {{ name }} }}")[name]
    # The one worker is the server's own engine. Its queues depend on what other tests have run.
    assert len(listed) == 1 if name == "workers" else isinstance(listed, list)


def test_stored_json_needs_the_read_scope(server, user):
    _, root = user.start(input="private", metadata="private")
    fork = user.mutate("fork", branchId=root, metadata="private")["id"]
    writer = server.user(user.name, scope="write")
    for select in ("input", "metadata", "currentBranch { metadata }"):
        reply = writer.post(mutation("switchBranch", select), input={"branchId": fork})
        assert refusal(reply.json())[0] == "FORBIDDEN"
        assert "private" not in reply.text
    leak = writer.post(mutation("fork", "workflow { input }"), input={"branchId": root})
    assert refusal(leak.json())[0] == "FORBIDDEN"
    assert writer.mutate("startWorkflow", "input", input="own") == {"input": "own"}
    assert writer.record(root, completed("m"), select="data") == [{"data": {"_state_mapped": {}}}]


def test_every_mutation_says_that_it_was_committed_when_a_later_one_fails(server):
    user = server.user(scope="read write admin")
    inputs = on_workflows(user)[1] | on_the_catalog(user) | on_conversations(user)
    inputs["eraseUser"] = {"userId": user.name}
    assert inputs.keys() == SCHEMA.mutation_type.fields.keys()
    bad = 'bad: fork(input: {branchId: "x"}) { id } }'
    for name, input in inputs.items():
        reply = user.post(mutation(name, "__typename").removesuffix("}") + bad, input=input).json()
        assert (reply["data"], reply["extensions"]) == (None, {"committed": [name]})


@pytest.mark.parametrize("scope", ["read write", "admin"])
def test_another_users_workflow_does_not_exist(server, user, scope):
    queries, inputs, subscriptions = on_workflows(user)
    stranger = server.user(scope=scope)
    for name in queries:
        reply = stranger.post(queries[name]).json()
        if "errors" in reply:
            assert refusal(reply)[0] == "NOT_FOUND"
        else:
            assert reply["data"][name] in (None, {"nodes": []})
    assert stranger.ask(queries["workflow"]) == {"workflow": None}
    assert stranger.ask(queries["branch"]) == {"branch": None}
    for name in inputs.keys() - {"startWorkflow", "saveDefinition"}:
        assert stranger.mutation_refusal(name, **inputs[name])[0] == "NOT_FOUND"
    del subscriptions["workflowsChanged"]  # Names no workflow. test_debugger_fields.py has it.
    with stranger.socket() as socket:
        for subscription in subscriptions.values():
            socket.subscribe(subscription)
            assert socket.refusal()[0] == "NOT_FOUND"


def test_a_socket_ends_when_its_token_expires(server, user):
    _, root = user.start()
    user.record(root, completed("m"))
    with server.user(user.name, seconds=3).socket() as socket:
        socket.subscribe(f'subscription {{ events(branchId: "{root}") {{ sequence }} }}')
        assert socket.next() == {"sequence": 1}
        with pytest.raises(ConnectionClosed, match=r"4403.*expired"):
            socket.message()


def test_with_no_secret_the_first_start_makes_a_key_and_prints_a_link(tmp_path):
    key_file = tmp_path / "config" / "jwt.key"
    with Server(jwt_secret="", key_file=key_file) as server:
        link = server.process.stdout.readline().split()[-1]
        assert link.startswith("http://127.0.0.1:")
        assert stat.S_IMODE(key_file.stat().st_mode) == 0o600
        server.restart()
        linked = User(server, "local", link.partition("#token=")[2])
        assert linked.mutate("startWorkflow", "ownerId") == {"ownerId": "local"}

        made = branchline("token", "--user", "bo", "--scope", "read", key_file=key_file)
        reader = User(server, "bo", made.stdout.strip())
        assert reader.ask(COUNT) == {"workflows": {"totalCount": 0}}
        assert reader.mutation_refusal("startWorkflow")[0] == "FORBIDDEN"
        assert linked.token not in server.log
