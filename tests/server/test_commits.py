from tests.support.server import mutation


def test_a_mutation_whose_selection_fails_is_still_reported_as_committed(user):
    workflow, root = user.start()
    query = mutation("fork", "id state(atSequence: 999)")
    reply = user.post(query, input={"branchId": root}).json()
    assert (reply["data"], reply["extensions"]) == (None, {"committed": ["fork"]})
    with user.socket() as socket:
        socket.subscribe(query, input={"branchId": root})
        assert socket.message()["payload"]["extensions"] == {"committed": ["fork"]}
    assert user.workflow(workflow, "branches { totalCount }") == {"branches": {"totalCount": 3}}


def test_a_refused_mutation_reports_nothing_committed(user):
    reply = user.post(mutation("fork"), input={"branchId": "x"}).json()
    assert reply["extensions"] == {"committed": []}
