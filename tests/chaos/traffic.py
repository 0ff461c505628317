"""Clients that write, run, jump, fork, delete and listen, and note what they are told."""

import itertools
import json
import random
import threading
import time
import uuid
from contextlib import suppress

import httpx2
from websockets.exceptions import WebSocketException

from branchline.application.functions.declarations import workflow_of
from tests.support.engine import module, x
from tests.support.server import completed, mutation
from tests.support.workflows import chaos_function

USER = "ada"
CANARY = "doomed-canary"
_MOST_UNFINISHED = 6
_EVENTS = """subscription($id: ID!, $after: Int!) {
    events(branchId: $id, afterSequence: $after) { id sequence } }"""


def _noted(name, value, **keys):
    return module(name, "logged", **keys) | {"input": {"log": x("input.log"), "value": value}}


DOCUMENT = {
    "name": "chaos",
    "modules": [
        _noted("first", 1, append={"seen": [x("output")]}),
        _noted("queued", x("results.first"), queue="pool", append={"seen": [x("output")]}),
        {
            "name": "each",
            "forEach": [1, 2, 3, 4],
            "modules": [
                _noted("here", x("item")),
                _noted("there", x("results.here"), queue="pool"),
            ],
            "merge": {"strategy": "collect", "target": "state.tokens"},
        },
        _noted("loop", x("round"), maxRounds=6, append={"seen": [x("output")]}),
    ],
}


class Traffic:
    def __init__(self, servers, seed, log):
        self._users = [server.user(USER, seconds=86_400) for server in servers]
        self._log = str(log)
        self._stopping, self._closing = threading.Event(), threading.Event()
        self._chance = random.Random(seed)
        self.errors = []
        self.acknowledged = []
        """(branch, sequence, event id, mark) of each recorded event."""
        self.branches = []
        """The ids of all the branches that were acknowledged."""
        self.workflow, self.root = self._start(title="recorded")
        self.heard = [[], []]
        """For each subscriber to the root, the (sequence, id) of what it was sent."""
        self._graph, self._function = (
            self.insist("saveDefinition", document=document)["id"]
            for document in (DOCUMENT, workflow_of(chaos_function, "").document)
        )
        self.function_runs = 0
        self.deleted = []
        """The ids of the workflows whose deletion was acknowledged."""
        writers = (self._record, self._record, self._execute, self._delete)
        self._writers = [self._thread(one) for one in writers]
        self._listeners = [self._thread(self._listen, heard) for heard in self.heard]

    def insist(self, name, select="id", **input):
        """Send a mutation, under one key, to one server or the other until it is answered."""
        headers = {"Idempotency-Key": str(uuid.uuid4())}
        return self._ask(mutation(name, select), headers, input=input)[name]

    def stop_writing(self):
        self._stopping.set()
        for thread in self._writers:
            thread.join()

    def stop_listening(self):
        self._closing.set()
        for thread in self._listeners:
            thread.join()

    def _ask(self, query, headers=None, **variables):
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            with suppress(httpx2.TransportError):
                reply = self._chance.choice(self._users).post(query, headers, **variables).json()
                if "errors" not in reply:
                    return reply["data"]
                if not reply["errors"][0]["extensions"]["details"]["retryable"]:
                    raise AssertionError(f"{query} was refused: {reply['errors']}")
            time.sleep(0.1)
        raise AssertionError(f"{query} was never answered")

    def _thread(self, work, *arguments):
        chance = random.Random(self._chance.random())

        def run():
            try:
                work(chance, *arguments)
            except Exception as error:
                self.errors.append(f"a client failed: {error!r}")

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        return thread

    def _start(self, **input):
        made = self.insist("startWorkflow", "id currentBranchId", **input)
        self.branches.append(made["currentBranchId"])
        return made["id"], made["currentBranchId"]

    def _branch(self, name, **input):
        self.branches.append(made := self.insist(name, **input)["id"])
        return made

    def _record(self, chance):
        side = self.root
        while not self._stopping.wait(0.1):
            branch, marks = chance.choice([self.root, side]), [uuid.uuid4().hex for _ in "ab"]
            events = [completed("m", mark=mark) for mark in marks]
            stored = self.insist("recordEvents", "id sequence", branchId=branch, events=events)
            for event, mark in zip(stored, marks, strict=True):
                self.acknowledged.append((branch, event["sequence"], event["id"], mark))
            if chance.random() < 0.03:
                at = chance.randint(0, stored[-1]["sequence"])
                side = self._branch("fork", branchId=branch, atSequence=at)

    def _execute(self, chance):
        unfinished = "{ workflows(status: PROCESSING) { totalCount } }"
        definitions = itertools.cycle([self._graph, self._function])
        while not self._stopping.wait(0.3):
            if self._ask(unfinished)["workflows"]["totalCount"] > _MOST_UNFINISHED:
                continue
            definition = next(definitions)
            self.function_runs += definition == self._function
            workflow, root = self._start(definitionId=definition, input={"log": self._log})
            time.sleep(chance.random() * 0.6)
            seen = self._ask(f'{{ branch(id: "{root}") {{ headSequence }} }}')["branch"]
            if (choice := chance.random()) < 0.3:
                self._branch(
                    "fork", branchId=root, atSequence=chance.randint(0, seen["headSequence"])
                )
            elif choice < 0.6 and seen["headSequence"]:
                self._branch("jump", workflowId=workflow, moduleName="first")
            elif choice < 0.75:
                self._branch("rerun", branchId=root)

    def _delete(self, chance):
        """Recorded and running workflows, each soon after its start. The workers purge them."""
        given = {"title": CANARY, "input": {"log": f"{self._log}-{CANARY}"}}
        for definition in itertools.cycle([None, self._graph, self._function]):
            made = self.insist(
                "startWorkflow", "id currentBranchId", definitionId=definition, **given
            )
            branch, events = made["currentBranchId"], [completed(CANARY, mark=CANARY)] * 20
            if definition is None:
                self.insist("recordEvents", branchId=branch, events=events)
            time.sleep(chance.random() * 0.8)
            if chance.random() < 0.5:
                self.insist("fork", branchId=branch, reason=CANARY, asNewWorkflow=True)
            self.deleted.append(self.insist("deleteWorkflow", id=made["id"], cascade=True))
            if self._ask(f'{{ branch(id: "{branch}") {{ id }} }}')["branch"]:
                self.errors.append(f"{branch} was read after it had been deleted")
            if self._stopping.wait(0.3):
                return

    def _listen(self, chance, heard):
        while not self._closing.is_set():
            with (
                suppress(OSError, WebSocketException),
                chance.choice(self._users).socket() as socket,
            ):
                socket.subscribe(_EVENTS, id=self.root, after=heard[-1][0] if heard else 0)
                while not self._closing.is_set():
                    try:
                        message = json.loads(socket.connection.recv(0.2))
                    except TimeoutError:
                        continue
                    if message["type"] != "next" or "errors" in message["payload"]:
                        break
                    event = message["payload"]["data"]["events"]
                    heard.append((event["sequence"], event["id"]))
            time.sleep(0.1)
