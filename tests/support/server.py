"""A real `branchline serve` process, and plain GraphQL clients of it."""

import itertools
import json
import ssl
import subprocess
import tempfile
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

import httpx2
import jwt
from websockets.sync.client import connect

from tests.support import fork_server
from tests.support.cli import COMMAND, environment

SECRET = "a-secret-for-tests-of-more-than-32-bytes"
APP = Path(__file__).with_name("handlers.py")
# The server speaks plain HTTP, and loading the usual certificates is slow.
_TRUSTS_NOBODY = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


class Server:
    def __init__(self, store="memory://", command=COMMAND, options=(), **settings):
        self.settings = {
            "store": store,
            "port": 0,
            "jwt_secret": SECRET,
            "app": APP,
            "allow_hosts": "127.0.0.1",
            **settings,
        }
        self._command = [*command, "serve", *options]
        self._folder = tempfile.TemporaryDirectory(prefix="branchline-server-")
        self._log = Path(self._folder.name) / "log"
        self.http = httpx2.Client(timeout=60, trust_env=False, verify=_TRUSTS_NOBODY)
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self.http.close()
        self._folder.cleanup()

    def start(self):
        with self._log.open("a") as log:
            self.process = fork_server.start(
                self._command,
                stdout=subprocess.PIPE,
                stderr=log,
                env=environment(**self.settings),
                cwd=self._folder.name,
            )
        announced = self.process.stdout.readline()
        assert "serving at" in announced, self.log
        self.url = announced.split()[-1].removesuffix("/graphql")
        self.settings["port"] = self.url.rpartition(":")[2]
        self.http.get(f"{self.url}/health/live").raise_for_status()

    def stop(self, kill=False):
        """Returns the exit code."""
        self.process.kill() if kill else self.process.terminate()
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()
            self.process.stdout.close()

    def restart(self, kill=False):
        self.stop(kill)
        self.start()

    @property
    def log(self):
        return self._log.read_text()

    def token(self, user="ada", scope="read write", seconds=3600):
        now = int(time.time())
        return jwt.encode({"sub": user, "iat": now, "exp": now + seconds, "scope": scope}, SECRET)

    def user(self, name=None, **token):
        """A client for this user, or for a new one who has no workflows."""
        name = name or f"user-{uuid.uuid4()}"
        return User(self, name, self.token(name, **token))


class User:
    def __init__(self, server, name, token):
        self.server, self.name, self.token = server, name, token

    def post(self, query, /, headers=None, **variables):
        return self.send(json.dumps({"query": query, "variables": variables}), headers)

    def send(self, body, headers=None):
        usual = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        url = f"{self.server.url}/graphql"
        return self.server.http.post(url, content=body, headers=usual | (headers or {}))

    def ask(self, query, /, headers=None, **variables):
        """The data of an operation that must succeed."""
        reply = self.post(query, headers, **variables).json()
        assert "errors" not in reply, reply
        return reply["data"]

    def refusal(self, query, /, headers=None, **variables):
        """(code, field) of an operation that must fail."""
        return refusal(self.post(query, headers, **variables).json())

    def mutate(self, verb, select="id", headers=None, **input):
        return self.ask(mutation(verb, select), headers, input=input)[verb]

    def mutation_refusal(self, name, /, headers=None, **input):
        return self.refusal(mutation(name), headers, input=input)

    def start(self, **input):
        """The ids of a new workflow and of its root branch."""
        workflow = self.mutate("startWorkflow", "id currentBranchId", **input)
        return workflow["id"], workflow["currentBranchId"]

    def record(self, branch_id, *events, select="id sequence", **input):
        return self.mutate("recordEvents", select, branchId=branch_id, events=events, **input)

    def branch(self, branch_id, select):
        return self.ask(f"query($id: ID!) {{ branch(id: $id) {{ {select} }} }}", id=branch_id)[
            "branch"
        ]

    def workflow(self, workflow_id, select):
        query = f"query($id: ID!) {{ workflow(id: $id) {{ {select} }} }}"
        return self.ask(query, id=workflow_id)["workflow"]

    @contextmanager
    def socket(self, **options):
        with open_socket(self.server, **options) as connection:
            init = {"Authorization": f"Bearer {self.token}"}
            connection.send(json.dumps({"type": "connection_init", "payload": init}))
            assert json.loads(connection.recv(30)) == {"type": "connection_ack"}
            yield Socket(connection)


class Socket:
    def __init__(self, connection):
        self.connection = connection
        self._ids = itertools.count()

    def subscribe(self, query, /, **variables):
        payload = {"query": query, "variables": variables}
        message = {"type": "subscribe", "id": str(next(self._ids)), "payload": payload}
        self.connection.send(json.dumps(message))
        return message["id"]

    def message(self, timeout=30):
        return json.loads(self.connection.recv(timeout))

    def next(self):
        """The one field of the next result."""
        message = self.message()
        assert message["type"] == "next", message
        assert "errors" not in message["payload"], message
        [value] = message["payload"]["data"].values()
        return value

    def refusal(self):
        message = self.message()
        payload = message["payload"]
        return refusal({"errors": payload} if message["type"] == "error" else payload)


def open_socket(server, **options):
    url = server.url.replace("http", "ws", 1) + "/graphql"
    return connect(url, subprotocols=["graphql-transport-ws"], proxy=None, **options)


def mutation(name, select="id"):
    kind, selected = name[0].upper() + name[1:], f"{{ {select} }}"
    if name in ("switchBranch", "pause", "resume", "step", "cancel"):
        kind = "Branch"
    elif name in ("deleteWorkflow", "deleteBranch", "deleteConversation"):
        kind, selected = "Delete", ""
    elif name.startswith(("delete", "archive")):
        kind, selected = "Id", ""
    elif name == "eraseUser":
        selected = ""
    elif name in ("retryOperation", "rotateWebhookKey"):
        kind = "Id"
    return f"mutation($input: {kind}Input!) {{ {name}(input: $input) {selected} }}"


def refusal(reply):
    assert "errors" in reply, reply
    extensions = reply["errors"][0]["extensions"]
    return extensions["code"], extensions["details"]["field"]


def completed(module, step=None, **state):
    """The input for a MODULE_COMPLETED that sets these keys."""
    data = {"_state_mapped": state}
    return {"type": "MODULE_COMPLETED", "stepId": step, "moduleName": module, "data": data}


def eventually(condition, seconds=30, every=0.05):
    """Wait for a condition to give something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(every)
    return result
