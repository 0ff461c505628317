from tests.support.engine import module, x
from tests.support.server import eventually, mutation

YAML = """
name: review
modules:
  - name: draft
    run: echo
    input: {value: "${{ input.text }}"}
  - name: approve
    ask: {prompt: "${{ results.draft }}", options: [yes, no]}
  - name: aside
    dependsOn: [draft]
    run: echo
output: "${{ results.approve }}"
"""


def status(user, branch, wanted):
    return eventually(lambda: user.branch(branch, "status")["status"] == wanted)


def test_save_start_answer_preview_and_jump(user):
    select = "id name version edges { source target dataFlow } modules { name kind container }"
    definition = user.mutate("saveDefinition", select, document=YAML)
    assert definition["edges"] == [
        {"source": "draft", "target": "approve", "dataFlow": True},
        {"source": "draft", "target": "aside", "dataFlow": False},
    ]
    assert definition["modules"][1] == {"name": "approve", "kind": "ASK", "container": None}
    text = "long " * 100
    workflow, root = user.start(definitionId=definition["id"], input={"text": text})

    with user.socket() as socket:
        socket.subscribe(
            f'subscription {{ operationChanged(id: "{workflow}") {{ status result }} }}'
        )
        status(user, root, "AWAITING_INPUT")
        found = user.branch(
            root,
            "callInput(sequence: 1) definition { version } position { pendingInteractions { id } }",
        )
        assert (found["callInput"], found["definition"]) == ({"value": text}, {"version": 1})
        answer = {
            "branchId": root,
            "interactionId": found["position"]["pendingInteractions"][0]["id"],
        }
        assert user.mutation_refusal("respond", value="maybe", **answer) == ("BAD_INPUT", "value")
        user.mutate("respond", value="yes", **answer)
        assert user.mutation_refusal("respond", value="no", **answer)[0] == "CONFLICT"
        while (operation := socket.next())["status"] != "COMPLETED":
            assert operation["result"] is None
        assert (operation["result"], socket.message()["type"]) == ("yes", "complete")

    jump = {"workflowId": workflow, "moduleName": "approve"}
    preview = "query($input: JumpInput!) { previewJump(input: $input) { name fate cause } }"
    assert [tuple(one.values()) for one in user.ask(preview, input=jump)["previewJump"]] == [
        ("draft", "KEPT", None),
        ("approve", "RERUN", "TARGET"),
        ("aside", "REUSED", None),
    ]
    again = user.mutate("jump", "id status", paused=True, rerun="AFFECTED", **jump)
    assert again["status"] == "PAUSED"
    user.mutate("resume", branchId=again["id"])
    select = "modules { name status attempts reusedFromEventId instances { status } }"
    eventually(lambda: user.branch(again["id"], select)["modules"][2]["reusedFromEventId"])
    assert user.mutate("cancel", "status", branchId=again["id"]) == {"status": "CANCELLED"}
    refused = user.mutation_refusal(
        "recordEvents", branchId=root, events=[{"type": "STEP_STARTED"}]
    )
    assert refused == ("RULE_VIOLATION", "branchId")


def test_every_problem_of_a_definition_is_listed_by_path(user):
    modules = [module(f"m{n}", "absent", dependsOn=[f"nowhere{n}"]) for n in range(20)]
    given = {"document": {"name": "bad", "modules": modules}}
    [error] = user.post(mutation("saveDefinition"), input=given).json()["errors"]
    paths = {problem["path"] for problem in error["extensions"]["details"]["problems"]}
    assert len(paths) == 40
    assert all(path in error["message"] for path in paths)
    assert user.ask("{ definitions { totalCount } }") == {"definitions": {"totalCount": 0}}


def test_definitions_are_listed_by_name_at_their_latest_version(user):
    for name in ("beta", "Alpha", "beta", "\x00"):
        user.mutate("saveDefinition", document={"name": name, "modules": [module("m")]})
    assert user.ask("{ definitions { nodes { name version } } }")["definitions"]["nodes"] == [
        {"name": "\x00", "version": 1},
        {"name": "Alpha", "version": 1},
        {"name": "beta", "version": 2},
    ]
    assert user.ask('{ definitionNamed(name: "beta", version: 3) { id } }') == {
        "definitionNamed": None
    }


def test_a_failure_is_an_operations_error(user):
    document = {"name": "fails", "modules": [module("fine"), module("m", value=x("input"))]}
    saved = user.mutate("saveDefinition", document=document)
    workflow, root = user.start(definitionId=saved["id"], input="fail")
    status(user, root, "ERROR")
    operation = user.ask(f'{{ operation(id: "{workflow}") {{ status progress error }} }}')[
        "operation"
    ]
    assert (operation["status"], operation["progress"]) == ("FAILED", 50)
    assert operation["error"]["message"] == "told to fail"


def test_an_async_handler_that_blocks_does_not_stop_the_api(user):
    document = {"name": "blocks", "modules": [module("m", "blocks", input={"seconds": 2})]}
    _, root = user.start(definitionId=user.mutate("saveDefinition", document=document)["id"])
    eventually(lambda: user.branch(root, "modules { status }")["modules"][0]["status"] == "RUNNING")
    assert user.mutate("cancel", "status", branchId=root) == {"status": "CANCELLED"}
