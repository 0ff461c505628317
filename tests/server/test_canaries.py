"""A different canary in every place that a user's text can go, sought in every row and file."""

import json
import re
from collections import defaultdict
from contextlib import suppress

import pytest

from branchline import NewEvent, Variant, connect
from tests.support.canaries import contents
from tests.support.chat import agent, talk, written
from tests.support.cli import branchline
from tests.support.engine import module, x
from tests.support.fan_out_tables import fan_out
from tests.support.models import CHAT, openai_model
from tests.support.remote import Reply
from tests.support.server import Server, completed, eventually

CANARY = re.compile(rb"zq([a-z]+?)qz")
# A definition or a template is only ever archived, so it goes with its owner alone.
ARCHIVED = {
    *("definition", "definitionmodule", "definitionliteral", "column", "table"),
    *("template", "templateconnection"),
}
KEPT = {"bystander"}
SEARCHED = (
    *("input", "recordederror", "callinput", "injected", "cell", "streamed"),
    *("question", "message", "answer", "error", "reruninput"),
)


def soon(condition):
    return eventually(condition, 60, 0.02)


def sightings(url):
    """By canary, the rows and files that hold it."""
    found = defaultdict(set)
    for place, value in contents(None, url):
        for name in CANARY.findall(value):
            found[name.decode()].add(place)
    return found


class Ada:
    """She uses every feature, and notes what she would have to delete."""

    def __init__(self, server, client, remote):
        self.user, self.client, self.remote = server.user("ada"), client, remote
        self.planted, self.workflows, self.chats, self.entities, self.entries = (
            set(),
            [],
            [],
            [],
            [],
        )

    def says(self, place):
        self.planted.add(place)
        return f"zq{place}qz"

    def mutate(self, verb, select="id", /, **input):
        headers = {
            "X-Correlation-ID": self.says("correlation"),
            "X-Request-ID": self.says("request"),
        }
        return self.user.mutate(verb, select, headers, **input)

    def start(self, **input):
        made = self.mutate("startWorkflow", "id currentBranchId", **input)
        self.workflows.append(made["id"])
        return made["currentBranchId"]

    def create(self, kind, select="id", **input):
        texts = {"name": self.says(kind.lower()), "description": self.says(f"{kind.lower()}text")}
        made = self.mutate(f"create{kind}", select, **texts, **input)
        self.entries.insert(0, (kind, entry_id := made.get("webhook", made)["id"]))
        return entry_id

    def records(self):
        says, client = self.says, self.client
        root = self.start(
            title=says("title"),
            labels=[says("firstlabel")],
            projectPath=says("project"),
            workflowPath=says("path"),
            aiConfigPath=says("config"),
            input={says("inputkey"): says("input")},
            metadata={"note": says("metadata")},
            idempotencyKey="start",
        )
        state = {says("statekey"): says("state") * 100}
        events = [completed(says("module"), says("step"), **state)] * 300
        self.mutate("recordEvents", branchId=root, events=events, idempotencyKey="record")
        client.record(root, NewEvent("MODULE_ERROR", "m", {"error": says("recordederror")}))
        call = {"type": "call.requested", "requestId": says("callid"), "input": says("callinput")}
        calls = [call | {"operationId": says("operation")}]
        self.mutate("recordCallEvents", branchId=root, events=calls)
        inject = [completed("m", value=says("injected"))]
        fork = {"reason": says("forkreason"), "metadata": {"note": says("forkmetadata")}}
        self.mutate("fork", branchId=root, inject=inject, name=says("forkname"), **fork)
        self.mutate("fork", branchId=root, asNewWorkflow=True, reason=says("dependent"))
        workflow = self.workflows[-1]
        self.mutate("jump", workflowId=workflow, moduleName=says("module"), reason=says("jump"))
        for name in ("oldname", "newname"):
            self.mutate("renameBranch", branchId=root, name=says(name), idempotencyKey=name)
            score = {"name": says("score"), "value": 1, "note": says(f"{name}note")}
            self.mutate("scoreBranch", branchId=root, **score, idempotencyKey=f"{name} score")
        self.mutate(
            "updateWorkflow", id=workflow, title=says("oldtitle"), addLabels=[says("label")]
        )
        changes = {"title": says("newtitle"), "removeLabels": [says("firstlabel")]}
        self.mutate("updateWorkflow", id=workflow, **changes)
        client.branch(says("newname"))
        list(client.workflows(label=says("label")))
        self.mutate("setShared", "warnings", id=workflow, shared=True)
        self.mutate("keepWorkflow", id=workflow)
        # Readers make checkpoints and indexes.
        client.state(root, at_sequence=290)
        client.modules(root)
        list(client.events(root, module_name=says("module")))

    def runs(self):
        says, client = self.says, self.client
        spelling = module("spell", "spell", input={"word": x("input"), "gates": None})
        client.save_definition({"name": "child", "modules": [spelling]})
        rows = {"type": "object", "properties": {says("column"): {"type": "string"}}}
        modules = [
            fan_out(x("input.rows"), rows, name=(table := says("table"))),
            module("child", workflow="child", input=x("input.word")),
            module("message", receive="mail"),
            module(says("definitionmodule"), value=says("definitionliteral")),
            module("question", ask={"prompt": x("input.question")}),
            module("failure", value=x("input[input.missing]")),
        ]
        assert len(table) <= 12  # or the table's name would cut it short
        definition = client.save_definition({"name": says("definition"), "modules": modules}).id
        given = {
            "rows": [{says("column"): says("cell"), "other": says("rest")}],
            "word": says("streamed"),
            "question": says("question"),
            "missing": says("error"),
        }
        branch = self.start(definitionId=definition, input=given)
        client.send(branch, "mail", says("message"))
        [question] = soon(lambda: client.position(branch).pending_interactions)
        client.respond(branch, question, says("answer"))
        soon(lambda: client.branch(branch).status == "ERROR")
        given |= {"question": says("reruninput")}
        live = client.rerun(branch, input=given, reason=says("rerun"), name=says("rerunname"))
        soon(lambda: client.position(live).pending_interactions)

    def sweeps(self):
        says, client = self.says, self.client
        echo = module("echo", value=x("input"))
        definition = client.save_definition({"name": "swept", "modules": [echo]})
        change = {"input": {"b": says("variantinput")}, "stand_ins": {"q": says("standin")}}
        sweep = client.sweep(
            inputs=[{"a": says("sweptinput"), "expected": says("expected")}],
            definition=definition,
            variants=[Variant("today"), Variant(says("variant"), **change)],
            scorers=["judge"],
            title=says("sweep"),
            idempotency_key="sweep",
        )
        assert client.wait(sweep, timeout=60).status == "COMPLETED"
        self.workflows += [next(client.workflows(definition="swept")).id, sweep.id]

    def calls_tools(self):
        says, remote = self.says, self.remote
        remote.routes["/job"] = lambda _: Reply(says("toolreply"))
        remote.routes["/hook"] = lambda _: Reply("zqreceiverqz", 400)  # which is never stored
        secret = self.create("Secret", value="a-secret-value")
        connection = {"baseUrl": remote.url, "headers": {"X-Note": says("connection")}}
        service = self.create("Service", type="HTTP", connection=connection, secretId=secret)
        schema = {"description": says("toolschema")}
        tool = self.create(
            "Tool", serviceId=service, operation={"path": "/job"}, inputSchema=schema
        )
        self.mutate("updateTool", id=tool, description=says("update"))
        connection = {"baseUrl": f"{remote.url}/{says('templateconnection')}"}
        self.mutate(
            "createServiceTemplate", name=says("template"), type="HTTP", connection=connection
        )
        url, events = f"{remote.url}/hook?{says('hookurl')}", ["OPERATION_COMPLETED"]
        self.create("Webhook", "webhook { id }", url=url, events=events, attempts=1)
        self.workflows.append(self.mutate("submitJob", toolId=tool, input={"a": says("job")})["id"])

    def chats_with_memory(self):
        says, client = self.says, self.client
        entity = {"name": says("extracted"), "type": "person", "description": says("portrait")}
        replies = {
            "Summarise": says("summary"),
            "looking back": says("introspection"),
            "facets": json.dumps({"summary": says("enriched"), "facets": [says("facet")]}),
            "": json.dumps({"entities": [entity], "relationships": []}),
        }

        def reply(asked):
            return next(replies[cue] for cue in replies if cue in asked["messages"][0]["content"])

        self.remote.routes[CHAT] = openai_model(reply)
        connection = {"baseUrl": f"{self.remote.url}/v1"}
        service = self.create("Service", type="OPENAI", connection=connection)
        model = self.create("Tool", serviceId=service, operation={"model": "m"})
        self.mutate(
            "configureMemory", "toolId", toolId=model, compressionWindow=5, enrichmentThreshold=2
        )
        self.chats.append(chat := client.start_conversation(says("chat")).id)
        turns = talk(client, chat, *[f"{says('turn')} met {says('extracted')}. " * 5] * 30)
        generated = client.add_turn(chat, "AGENT", definition=client.save_definition(agent()))
        written(client, generated)
        place = {"conversationId": chat, "turnId": generated.turn_id}
        self.mutate("addAlternative", **place, content=says("alternative"))
        fork = {"conversationId": chat, "turnId": turns[0].turn_id, "title": says("chatfork")}
        self.mutate("forkConversation", **fork)
        for count in range(1, 6):
            client.compress(chat)
            memory = "{ memory { compressions } }"
            soon(lambda n=count, query=memory: self.user.ask(query)["memory"]["compressions"] >= n)
        about = {"aliases": [says("alias")], "type": says("kind"), "description": says("about")}
        for input in ({"name": says("entity"), **about}, {"name": says("otherentity")}):
            self.entities.append(
                self.mutate("createEntity", idempotencyKey=input["name"], **input)["id"]
            )
        one, other = self.entities
        self.mutate("relateEntities", fromId=one, relation=says("relation"), toId=other)

    def deletes_each(self):
        for workflow in self.workflows:
            self.client.delete_workflow(workflow, cascade=True)
        for chat in self.chats:
            self.mutate("deleteConversation", id=chat, cascade=True)
        for entity in self.entities:
            self.client.delete_entity(entity)
        self.mutate("configureMemory", "toolId", toolId=None)
        for kind, entry in self.entries:
            self.mutate(f"delete{kind}", id=entry)


@pytest.mark.parametrize("how", ["one by one", "eraseUser"])
def test_no_canary_is_left_after_deletion_and_a_purge(durable_url, remote, how):
    with Server(durable_url) as server, connect(server.url, token=server.token("ada")) as client:
        bob, ada = server.user("bob"), Ada(server, client, remote)
        _, kept = bob.start(title="zqbystanderqz")
        for use in (ada.records, ada.runs, ada.sweeps, ada.calls_tools, ada.chats_with_memory):
            use()
        soon(lambda: remote.at("/job") and remote.at("/hook"))

        def unseen():
            seen = sightings(durable_url)
            rows = {"cell": "tokens_", "rest": "tokens_", "streamed": "branchline_shelf"}
            rows |= {"state": "branchline_views", "column": "branchline_token_columns"}
            return {
                name
                for name in ada.planted
                if not any(one.startswith(rows.get(name, "branchline_")) for one in seen[name])
            }

        with suppress(AssertionError):
            eventually(lambda: not unseen(), 10, 0.2)
        assert unseen() == set()
        # This also puts every word in the text index, which keeps them as they are.
        assert [name for name in SEARCHED if not [*client.workflows(text=f"zq{name}qz")]] == []

        if how == "eraseUser":
            admin = server.user("root", scope="admin")
            admin.ask('mutation { eraseUser(input: {userId: "ada"}) }')
        else:
            ada.deletes_each()
        assert [name for name in SEARCHED if [*client.workflows(text=f"zq{name}qz")]] == []
        branchline("purge", store=durable_url)

        left = sightings(durable_url)
        allowed = KEPT | (ARCHIVED if how == "one by one" else set())
        assert {name: left[name] for name in left.keys() - allowed} == {}
        assert left.keys() == allowed
        assert bob.branch(kept, "id") == {"id": kept}
        assert "No problems" in branchline("verify", store=durable_url).stdout
        assert '"level": "error"' not in server.log
