import pytest

from tests.support.server import Server, completed


def test_each_mutation_repeats_its_first_result_and_refuses_other_input(user):
    workflow, root = user.start()
    user.record(root, completed("a"), completed("b"))
    for name, given, other in [
        ("startWorkflow", {"input": {"a": 1, "b": 2}}, {"input": {"a": True, "b": 2}}),
        ("recordEvents", {"branchId": root, "events": [completed("c")]}, {"expectedSequence": 3}),
        ("jump", {"workflowId": workflow, "moduleName": "b"}, {"reason": "other"}),
        ("fork", {"branchId": root}, {"makeCurrent": True}),
    ]:
        first = user.mutate(name, idempotencyKey=name, **given)
        assert user.mutate(name, idempotencyKey=name, **given) == first
        refused = user.mutation_refusal(name, idempotencyKey=name, **given | other)
        assert refused == ("CONFLICT", "idempotencyKey")
    assert user.workflow(workflow, "branches { nodes { headSequence } }")["branches"]["nodes"] == [
        {"headSequence": n} for n in (3, 1, 3)
    ]
    assert user.ask("{ workflows { totalCount } }") == {"workflows": {"totalCount": 2}}


def test_a_repeated_switch_does_not_undo_a_later_one(user):
    workflow, root = user.start()
    user.mutate("switchBranch", branchId=root, idempotencyKey="k")
    fork = user.mutate("fork", branchId=root, makeCurrent=True)
    user.mutate("switchBranch", branchId=root, idempotencyKey="k")
    assert user.workflow(workflow, "currentBranchId") == {"currentBranchId": fork["id"]}


def test_the_header_covers_each_mutation_of_a_request_separately(user):
    twice = "mutation { a: startWorkflow(input: {}) { id } b: startWorkflow(input: {}) { id } }"
    first = user.ask(twice, {"Idempotency-Key": "k"})
    assert first["a"] != first["b"]
    assert user.ask(twice, {"Idempotency-Key": "k"}) == first
    refused = user.mutation_refusal("startWorkflow", {"Idempotency-Key": "k"}, title="other")
    assert refused[0] == "CONFLICT"


def test_keys_are_per_user(server):
    started = [server.user().start(idempotencyKey="shared") for _ in range(2)]
    assert started[0] != started[1]


def test_a_refused_mutation_does_not_use_up_its_key(user):
    workflow, root = user.start()
    jump = {"workflowId": workflow, "moduleName": "m", "idempotencyKey": "k"}
    assert user.mutation_refusal("jump", **jump)[0] == "NOT_FOUND"
    user.record(root, completed("m"))
    assert user.mutate("jump", "headSequence", **jump) == {"headSequence": 0}


@pytest.mark.parametrize("key", ["", "k" * 256, "\ud800"], ids=["empty", "long", "surrogate"])
def test_a_malformed_key_is_named(user, key):
    assert user.mutation_refusal("startWorkflow", idempotencyKey=key) == (
        "BAD_INPUT",
        "idempotencyKey",
    )


def test_a_key_can_be_mandatory_and_outlives_a_crash(durable_url):
    with Server(durable_url, require_idempotency_key=True) as server:
        user = server.user()
        assert user.mutation_refusal("startWorkflow") == ("BAD_INPUT", "idempotencyKey")
        first = user.start(idempotencyKey="k")
        server.restart(kill=True)
        assert user.start(idempotencyKey="k") == first
