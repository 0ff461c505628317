import uuid

import pytest

from tests.support.server import completed, mutation, refusal

MISSING = uuid.UUID(int=1)


def test_a_workflow_keeps_what_it_was_started_with(user):
    given = {
        "title": "t",
        "projectPath": "/p",
        "workflowPath": "w.json",
        "aiConfigPath": "ai.json",
        "input": {"n": 2**200},
        "metadata": ["\x00"],
    }
    workflow_id, root = user.start(**given)
    assert user.workflow(workflow_id, " ".join(given)) == given
    assert user.workflow(
        workflow_id, "ownerId shared status currentBranch { id headSequence workflow { id } }"
    ) == {
        "ownerId": user.name,
        "shared": False,
        "status": "PROCESSING",
        "currentBranch": {"id": root, "headSequence": 0, "workflow": {"id": workflow_id}},
    }


def test_record_jump_fork_compare_and_switch(user):
    workflow_id, root = user.start()
    first, second = user.record(root, completed("a", "s", x=1, y=1), completed("b", "s", x=2))
    question = {"type": "INTERACTION_REQUESTED", "moduleName": "b", "data": {"q": "?"}}
    jumped = user.mutate(
        "jump",
        """id parentBranchId parentEventId forkSequence reason status workflow { currentBranchId }
        lineage { branchId cutoffEventId cutoffSequence } state outputs blame(key: "x") { id }
        position { stepId moduleName hasPendingInteraction pendingInteractions { data } }""",
        workflowId=workflow_id,
        moduleName="b",
        inject=[question],
        reason="again",
    )
    assert jumped == {
        "id": jumped["id"],
        "parentBranchId": root,
        "parentEventId": first["id"],
        "forkSequence": 1,
        "reason": "again",
        "status": "AWAITING_INPUT",
        "workflow": {"currentBranchId": jumped["id"]},
        "lineage": [
            {"branchId": root, "cutoffEventId": first["id"], "cutoffSequence": 1},
            {"branchId": jumped["id"], "cutoffEventId": None, "cutoffSequence": None},
        ],
        "state": {"x": 1, "y": 1},
        "outputs": {"a": {"_state_mapped": {"x": 1, "y": 1}}},
        "blame": {"id": first["id"]},
        "position": {
            "stepId": "s",
            "moduleName": "a",
            "hasPendingInteraction": True,
            "pendingInteractions": [{"data": {"q": "?"}}],
        },
    }
    fork = user.mutate("fork", "id headSequence", branchId=root, atEventId=second["id"])
    assert user.ask(
        "query($a: ID!, $b: ID!) { diff(from: $a, to: $b) "
        "{ commonSequence changes { path kind before after } } }",
        a=jumped["id"],
        b=fork["id"],
    )["diff"] == {
        "commonSequence": 1,
        "changes": [{"path": "/x", "kind": "CHANGED", "before": 1, "after": 2}],
    }
    assert user.branch(root, 'state(atSequence: 1, keys: ["x", "z"]) blame(key: "z") { id }') == {
        "state": {"x": 1},
        "blame": None,
    }
    switched = user.mutate("switchBranch", "status branches { nodes { id } }", branchId=root)
    assert switched["status"] == "PROCESSING"
    assert [b["id"] for b in switched["branches"]["nodes"]] == [root, jumped["id"], fork["id"]]


def test_a_later_mutation_sees_an_earlier_one_of_the_same_request(user):
    _, root = user.start()
    assert user.ask(
        """mutation($id: ID!) {
          a: switchBranch(input: {branchId: $id}) { status }
          b: recordEvents(input: {branchId: $id, events: [{type: WORKFLOW_COMPLETED}]}) { data }
          c: switchBranch(input: {branchId: $id}) { status }
        }""",
        id=root,
    ) == {"a": {"status": "PROCESSING"}, "b": [{"data": {}}], "c": {"status": "COMPLETED"}}


def test_json_written_in_the_query_keeps_its_values(user):
    query = (
        f'mutation {{ startWorkflow(input: {{input: [{2**200}, 1.0, "\\u0000"]}}) {{ input }} }}'
    )
    assert repr(user.ask(query)["startWorkflow"]["input"]) == repr([2**200, 1.0, "\x00"])


def test_a_look_up_of_what_is_missing_is_null_and_a_mutation_is_not_found(user):
    assert user.workflow(f"wf_{MISSING}", "id") is None
    assert user.branch(f"br_{MISSING}", "id") is None
    assert user.mutation_refusal("fork", branchId=f"br_{MISSING}") == ("NOT_FOUND", "branchId")


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ("state(atSequence: 2)", ("BAD_INPUT", "atSequence")),
        ("outputs(atSequence: -1)", ("BAD_INPUT", "atSequence")),
        ('events(after: "junk") { totalCount }', ("BAD_INPUT", "after")),
        ('events(before: "é") { totalCount }', ("BAD_INPUT", "before")),
        ('events(after: "") { totalCount }', ("BAD_INPUT", "after")),
        ("events(first: -1) { totalCount }", ("BAD_INPUT", "first")),
        ("events(first: 1001) { totalCount }", ("LIMIT_EXCEEDED", "first")),
        ("events(first: 1, last: 1) { totalCount }", ("BAD_INPUT", "last")),
        ("workflow { branches(first: 101) { totalCount } }", ("LIMIT_EXCEEDED", "first")),
        ('workflow { branches(after: "x") { totalCount } }', ("BAD_INPUT", "after")),
    ],
)
def test_a_bad_argument_is_named(user, selection, expected):
    _, root = user.start()
    user.record(root, completed("a"))
    query = f"query($id: ID!) {{ branch(id: $id) {{ {selection} }} }}"
    assert user.refusal(query, id=root) == expected


def test_a_malformed_id_is_named(user):
    _, root = user.start()
    assert user.refusal('{ workflow(id: "nope") { id } }') == ("BAD_INPUT", "id")
    query = f'{{ diff(from: "{root}", to: "nope") {{ commonSequence }} }}'
    assert user.refusal(query) == ("BAD_INPUT", "to")
    assert user.mutation_refusal("jump", workflowId=root, moduleName="m")[1] == "workflowId"
    assert user.mutation_refusal("fork", branchId=root, atEventId="1")[1] == "atEventId"


@pytest.mark.parametrize(
    ("event", "field"),
    [
        ({"type": "STATE_EDITED", "data": {"a": [float("nan")]}}, "events[1].data.a[0]"),
        ({"type": "STATE_EDITED", "data": {"a": "\ud800"}}, "events[1].data.a"),
        ({"type": "STATE_EDITED", "data": {"\ud800": 1}}, 'events[1].data["\\ud800"]'),
        ({"type": "STATE_EDITED", "moduleName": "\udc00"}, "events[1].moduleName"),
        ({"type": "STATE_EDITED", "data": {"_state_mapped": 1}}, "events[1].data._state_mapped"),
        ({"type": "\ud800"}, "events[1].type"),
        ({"type": "STATE_EDITED", "stepId": float("nan")}, "events[1].stepId"),
    ],
)
def test_a_bad_event_is_refused_by_path_in_valid_json(user, event, field):
    _, root = user.start()
    given = {"branchId": root, "events": [completed("fine"), event]}
    reply = user.post(mutation("recordEvents"), input=given)
    assert refusal(reply.json()) == ("BAD_INPUT", field)
    assert reply.json()["errors"][0]["message"].encode()
    assert user.branch(root, "headSequence") == {"headSequence": 0}


def test_a_bad_value_written_in_the_query_is_named(user):
    query = 'mutation { recordEvents(input: {branchId: "x", events: [{type: DONE}]}) { id } }'
    assert user.refusal(query) == ("BAD_INPUT", "events[0].type")


def test_events_page_both_ways_with_edges(user):
    _, root = user.start()
    user.record(root, *(completed("ab"[n % 2]) for n in range(150)))

    def page(arguments):
        found = user.branch(
            root,
            f"events({arguments}) {{ totalCount edges {{ cursor node {{ sequence }} }} "
            "pageInfo { hasNextPage hasPreviousPage startCursor endCursor } }",
        )["events"]
        return [edge["node"]["sequence"] for edge in found["edges"]], found

    sequences, first = page("first: null")
    assert (sequences, first["totalCount"]) == ([*range(1, 101)], 150)
    assert first["pageInfo"]["endCursor"] == first["edges"][-1]["cursor"]
    sequences, rest = page(f'after: "{first["pageInfo"]["endCursor"]}", moduleName: "b"')
    assert (sequences, rest["totalCount"]) == ([*range(102, 151, 2)], 75)
    assert (rest["pageInfo"]["hasPreviousPage"], rest["pageInfo"]["hasNextPage"]) == (True, False)
    assert page(f'last: 2, before: "{rest["pageInfo"]["startCursor"]}"')[0] == [100, 101]
    assert page("last: 1, types: [MODULE_COMPLETED]")[0] == [150]
    assert page("types: [MODULE_ERROR]")[0] == page("first: 0")[0] == []
    assert page("afterSequence: 148")[0] == [149, 150]
