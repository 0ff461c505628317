"""An operation that succeeds, for each root field of the schema."""

from tests.support.chat import agent
from tests.support.server import completed, eventually

CONTROLS = ("pause", "resume", "cancel")


def paused_sweep(owner, sweeping):
    """It has too many samples to end before it is paused."""
    slow = sweeping | {"variants": [{"name": "v", "samples": 1000}], "concurrency": 1}
    branch = owner.mutate("startSweep", "currentBranchId", **slow)["currentBranchId"]
    return owner.mutate("pause", branchId=branch)["id"]


def on_workflows(owner):
    """Queries, mutations' inputs and subscriptions, by field."""
    workflow, branch = owner.start(key="k")
    owner.record(branch, completed("m"))
    question = {"name": "q", "ask": {"prompt": "?"}}
    broken = {"name": "bad", "dependsOn": [], "ask": {"prompt": "${{ input.missing }}"}}
    document = {"name": "d", "modules": [question, broken]}
    definition = owner.mutate("saveDefinition", document=document)["id"]
    executed, asking = owner.start(definitionId=definition)
    _, paused = owner.start(definitionId=definition, paused=True)
    events = eventually(lambda: owner.branch(asking, "events { nodes { id } }")["events"]["nodes"])
    called = {"name": "c", "modules": [{"name": "m", "run": "echo"}]}
    _, ended = owner.start(definitionId=owner.mutate("saveDefinition", document=called)["id"])
    eventually(lambda: owner.branch(ended, "status")["status"] == "COMPLETED")
    bisecting = {"run": ended, "check": "echo"}
    inputs = {
        "startWorkflow": {},
        "recordEvents": {"branchId": branch, "events": [completed("m")]},
        "recordCallEvents": {
            "branchId": branch,
            "events": [{"type": "call.requested", "requestId": "r", "operationId": "m"}],
        },
        "jump": {"workflowId": workflow, "moduleName": "m"},
        "fork": {"branchId": branch, "asNewWorkflow": True},
        "switchBranch": {"branchId": branch},
        "renameBranch": {"branchId": branch, "name": "n"},
        "scoreBranch": {"branchId": branch, "name": "n", "value": 1},
        "updateWorkflow": {"id": workflow, "title": "t", "addLabels": ["l"]},
        "keepWorkflow": {"id": workflow},
        "deleteWorkflow": {"id": owner.start()[0]},
        "deleteBranch": {"id": owner.start()[1], "cascade": True},
        "saveDefinition": {"document": document},
        "archiveDefinition": owner.mutate("saveDefinition", document=document | {"name": "old"}),
        "respond": {"branchId": asking, "interactionId": events[0]["id"]},
        "retry": {"branchId": asking, "moduleName": "bad"},
        "rerun": {"branchId": owner.start(definitionId=definition)[1]},
        "startSweep": (sweeping := {"runs": [paused], "variants": [{"name": "v"}]}),
        "startBisect": bisecting,
        "resumeSweep": {"branchId": paused_sweep(owner, sweeping)},
        "sendMessage": {"branchId": paused, "name": "m"},
        "step": {"branchId": paused},
        **{name: {"branchId": owner.start(definitionId=definition)[1]} for name in CONTROLS},
    }
    queries = {
        "workflow": f'{{ workflow(id: "{workflow}") {{ id }} }}',
        "workflowWithKey": '{ workflowWithKey(key: "k") { id } }',
        "workflows": "{ workflows { nodes { id } } }",
        "branch": f'{{ branch(id: "{branch}") {{ id }} }}',
        "bisect": f'{{ bisect(id: "{owner.mutate("startBisect", **bisecting)["id"]}") {{ id }} }}',
        "branchesNamed": '{ branchesNamed(name: "n") { nodes { id } } }',
        "sweep": f'{{ sweep(id: "{owner.mutate("startSweep", **sweeping)["id"]}") {{ id }} }}',
        "diff": f'{{ diff(from: "{branch}", to: "{branch}") {{ commonSequence }} }}',
        "definition": f'{{ definition(id: "{definition}") {{ id }} }}',
        "previewDeletion": f'{{ previewDeletion(id: "{workflow}") {{ events }} }}',
        "definitionNamed": '{ definitionNamed(name: "d") { id } }',
        "definitions": "{ definitions { nodes { id } } }",
        "deadLetters": "{ deadLetters { nodes { branchId } } }",
        "operation": f'{{ operation(id: "{executed}") {{ id }} }}',
        "previewFork": f'{{ previewFork(input: {{branchId: "{asking}"}}) {{ name }} }}',
        "previewRerun": f'{{ previewRerun(input: {{branchId: "{asking}"}}) {{ name }} }}',
        "previewJump": f'{{ previewJump(input: {{workflowId: "{executed}", moduleName: "q"}}) '
        "{ name } }",
    }
    subscriptions = {
        "events": f'subscription {{ events(branchId: "{branch}") {{ id }} }}',
        "workflowChanged": f'subscription {{ workflowChanged(id: "{workflow}") {{ id }} }}',
        "watch": f'subscription {{ watch(branchId: "{branch}") {{ event {{ id }} }} }}',
        "workflowsChanged": "subscription { workflowsChanged }",
        "operationChanged": f'subscription {{ operationChanged(id: "{executed}") {{ id }} }}',
    }
    return queries, inputs, subscriptions


def on_the_catalog(owner):
    """Mutations' inputs, by field, in an order that works."""

    def create(kind, select="id", **input):
        inputs[f"create{kind}"] = input | {"name": "n"}
        made = owner.mutate(f"create{kind}", select, name="n", **input)
        return {"id": made.get("webhook", made)["id"]}

    inputs, service = {}, {"type": "MCP", "connection": {"command": "unlisted"}}
    tool = {"serviceId": create("Service", **service)["id"], "operation": {"tool": "t"}}
    job = {"toolId": create("Tool", **tool)["id"]}
    failed = owner.mutate("submitJob", **job)["id"]
    eventually(lambda: owner.workflow(failed, "status")["status"] == "ERROR")
    made = {
        "Secret": create("Secret", value="v"),
        "Service": create("Service", **service),
        "Tool": create("Tool", **tool),
        "ServiceTemplate": create("ServiceTemplate", type="HTTP"),
        "ToolTemplate": create("ToolTemplate", type="HTTP"),
        "Webhook": create(
            "Webhook", "webhook { id }", url="http://127.0.0.1:9", events=["STEP_STARTED"]
        ),
    }
    return inputs | {
        "submitJob": job,
        "retryOperation": {"id": failed},
        "setShared": made["Tool"] | {"shared": False},
        "rotateWebhookKey": made["Webhook"],
        "rotateSecret": made["Secret"] | {"value": "w"},
        **{f"update{kind}": made[kind] for kind in made if kind != "Secret"},
        **{f"delete{kind}": made[kind] for kind in made if "Template" not in kind},
        "archiveTemplate": made["ToolTemplate"],
    }


def on_conversations(owner):
    """The same."""
    chat = {"conversationId": owner.mutate("startConversation")["id"]}
    owner.mutate("addTurn", **chat, speaker="USER", content="hi")
    definition = owner.mutate("saveDefinition", document=agent())["id"]
    reply = owner.mutate("addTurn", "id turnId", **chat, speaker="AGENT", processId=definition)
    long = {"conversationId": owner.mutate("startConversation")["id"]}
    for _ in range(15):
        owner.mutate("addTurn", **long, speaker="USER", content="x")
    one, other = (owner.mutate("createEntity", name=name)["id"] for name in "ab")
    doomed, near, far = (owner.mutate("createEntity", name=name)["id"] for name in "xyz")
    owner.mutate("relateEntities", **(link := {"fromId": near, "relation": "is", "toId": far}))
    return {
        "compressConversation": long,
        "configureMemory": {},
        "createEntity": {"name": "c"},
        "relateEntities": {"fromId": one, "relation": "is", "toId": other},
        "unrelateEntities": link,
        "deleteEntity": {"id": doomed},
        "deleteConversation": {"id": owner.mutate("startConversation")["id"]},
        "mergeEntities": {"id": one, "duplicateId": other},
        "startConversation": {},
        "addTurn": chat | {"speaker": "USER", "content": "x"},
        "addAlternative": chat | {"turnId": reply["turnId"], "content": "x"},
        "forkConversation": chat | {"turnId": reply["turnId"]},
        "regenerate": chat | {"alternativeId": reply["id"]},
        "selectAlternative": chat | {"alternativeId": reply["id"]},
    }
