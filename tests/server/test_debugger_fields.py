"""The fields that let a client show one moment of a run, or two runs, in few requests."""

from tests.support.server import completed, eventually


def finished(user, branch):
    eventually(lambda: user.branch(branch, "status")["status"] == "COMPLETED")
    return branch


def echoing(user):
    modules = [{"name": name, "run": "echo", "input": {"value": name}} for name in "ab"]
    definition = user.mutate("saveDefinition", document={"name": "d", "modules": modules})["id"]
    return finished(user, user.start(definitionId=definition)[1])


def test_data_can_be_narrowed_to_keys(user):
    _, root = user.start()
    events = [{"type": "STEP_STARTED", "stepId": "s", "data": d} for d in ({"a": 1, "b": 2}, [1])]

    found = user.record(root, *events, select='data(keys: ["a", "z"])')

    assert found == [{"data": {"a": 1}}, {"data": {}}]


def test_a_branch_is_compared_with_itself_at_two_points(user):
    _, root = user.start()
    user.record(root, *(completed("m", n=n) for n in (1, 2, 3)))
    query = """query($id: ID!, $to: Int) {
        diff(from: $id, to: $id, fromSequence: 1, toSequence: $to) {
            commonSequence changes { path before after } } }"""

    assert user.ask(query, id=root, to=2)["diff"] == {
        "commonSequence": 1,
        "changes": [{"path": "/n", "before": 1, "after": 2}],
    }
    assert user.refusal(query, id=root, to=4)[1] == "toSequence"


def test_outputs_are_compared(user):
    root = echoing(user)
    stand_in = {"type": "MODULE_COMPLETED", "moduleName": "a", "data": {"output": "other"}}
    fork = finished(user, user.mutate("fork", branchId=root, atSequence=0, inject=[stand_in])["id"])

    query = f'{{ diff(from: "{root}", to: "{fork}") {{ outputChanges {{ path before after }} }} }}'

    assert user.ask(query)["diff"]["outputChanges"] == [
        {"path": "/a", "before": "a", "after": "other"}
    ]


def test_a_call_is_found_from_either_of_its_events_and_a_module_by_name(user):
    root = echoing(user)
    events = user.branch(root, 'events(moduleName: "b") { nodes { sequence } }')["events"]["nodes"]
    head = user.branch(root, "headSequence")["headSequence"]

    sequences = [*(event["sequence"] for event in events), head]
    calls = [user.branch(root, f"callAt(sequence: {n}) {{ output }}")["callAt"] for n in sequences]

    assert calls == [{"output": "b"}, {"output": "b"}, None]
    assert user.branch(root, 'modules(name: "b") { name }')["modules"] == [{"name": "b"}]


def test_the_list_speaks_of_ones_own_workflows_alone(user, server):
    _, root = user.start()
    with user.socket() as socket:
        listing = socket.subscribe("subscription { workflowsChanged }")
        assert socket.next() == 0
        user.record(root, completed("m"))
        assert socket.next() == 1

        stranger = server.user()
        with stranger.socket() as theirs:
            theirs.subscribe("subscription { workflowsChanged }")
            for number in range(3):
                assert theirs.next() == number
                stranger.start()
        socket.subscribe(f'subscription {{ events(branchId: "{root}") {{ sequence }} }}')
        assert socket.message()["id"] != listing
