import pytest

from branchline import BadInput, Conflict, NewEvent, NotFound, completed, edited
from tests.support.history import answered, asked, client_of, stored_bytes


@pytest.fixture
def client(services):
    return client_of(services)


def concept_to_review(option):
    return [
        asked("select_concept", "step_1"),
        answered("select_concept", "step_1", picked=option),
        completed("select_concept", step_id="step_1", set={"selected_concept": option}),
        completed("scene_expansion", step_id="step_1", set={"scene_summary": f"scene {option}"}),
        completed("generate_prompts", step_id="step_2", set={"generated_prompts": [option]}),
        asked("review_prompts", "step_2", prompts=[option]),
    ]


def test_a_creative_pipeline_jumped_back_twice(client):
    run = client.start()
    root = run.current_branch_id
    first = client.record(
        run,
        completed("user_input", step_id="step_1", set={"user_input": "a poem"}),
        completed("aesthetic_api", step_id="step_1", set={"aesthetic_concepts": [2, 5]}),
        *concept_to_review(2),
    )
    original = client.state(root)

    second = client.jump(run, "select_concept", step_id="step_1")
    assert (second.parent_branch_id, second.parent_event_id) == (root, first[1].id)
    again = client.record(run, *concept_to_review(5))
    assert [e.id for e in client.events(second)] == [e.id for e in first[:2] + again]
    assert client.state(second) == {
        "user_input": "a poem",
        "aesthetic_concepts": [2, 5],
        "selected_concept": 5,
        "scene_summary": "scene 5",
        "generated_prompts": [5],
    }
    position = client.position(second)
    assert (position.step_id, position.module_name) == ("step_2", "generate_prompts")
    assert [question.data for question in position.pending_interactions] == [{"prompts": [5]}]

    # The parent is the branch that holds the last kept event, not the one jumped from.
    third = client.jump(run, "aesthetic_api")
    assert [(s.branch_id, s.cutoff_event_id) for s in client.lineage(third)] == [
        (root, first[0].id),
        (third.id, None),
    ]
    assert client.state(run) == {"user_input": "a poem"}

    assert client.switch(root).status == "AWAITING_INPUT"
    assert client.state(run) == original


def test_jump_to_first_module_starts_empty(client):
    run = client.start()
    client.record(run, completed("a", set={"x": 1}), completed("b"))
    branch = client.jump(run, "a")
    assert (branch.parent_branch_id, branch.parent_event_id, branch.head_sequence) == (
        None,
        None,
        0,
    )
    assert client.state(run) == {}


def test_a_retry_stays_on_its_branch_and_its_result_wins(client):
    run = client.start()
    client.record(run, completed("a", {"try": 1}), NewEvent("MODULE_ERROR", "b"))
    assert client.workflow(run).status == "ERROR"
    client.record(run, completed("a", {"try": 2}), completed("b", "fine"))
    assert client.outputs(run) == {"a": {"try": 2}, "b": {"output": "fine"}}
    assert client.outputs(run, at_sequence=2) == {"a": {"try": 1}}
    assert [branch.status for branch in client.branches(run)] == ["PROCESSING"]


def test_a_fork_as_a_new_workflow_leaves_the_old_one_alone(client):
    run = client.start("source", input={"topic": "owls"})
    [kept, _] = client.record(run, completed("a", set={"x": 1}), completed("b", set={"x": 2}))
    fork = client.fork(
        run, at_event_id=kept.id, as_new_workflow=True, metadata={"n": 1}, reason="r"
    )
    other = client.workflow(fork.workflow_id)
    assert (other.title, other.input, other.current_branch_id) == ("source", run.input, fork.id)
    assert (fork.parent_branch_id, fork.metadata, fork.reason) == (kept.branch_id, {"n": 1}, "r")
    assert (client.state(other), client.state(run)) == ({"x": 1}, {"x": 2})
    assert len(list(client.branches(run))) == 1


def test_a_response_answers_the_request_it_names_or_else_the_oldest_like_it(client):
    def pending():
        return [question.data["n"] for question in client.position(run).pending_interactions]

    run = client.start()
    requests = client.record(
        run, *(asked("pick", n=n) for n in range(3)), asked("other", n=3, interactionId="theirs")
    )
    assert pending() == [0, 1, 2, 3]
    client.record(run, answered("pick", interactionId=requests[1].id))
    assert pending() == [0, 2, 3]
    client.record(run, answered("pick"), answered("pick", "another step"))
    assert pending() == [2, 3]
    client.record(run, answered("anything", interactionId="theirs"))
    assert pending() == [2]
    with pytest.raises(BadInput) as refused:
        client.record(run, answered("pick", interactionId=requests[1].id))
    assert refused.value.field == "events[0].data.interactionId"


def test_a_refused_command_stores_nothing(client, services):
    run, other = client.start(), client.start()
    client.record(run, completed("m", step_id="s", set={"n": 1}), completed("m", step_id="t"))
    [foreign] = client.record(other, completed("m"))
    bad = [completed("fine"), edited(append={"n": [1]})]
    position = services.journal.position()

    for kind, field, command in [
        (NotFound, "moduleName", lambda: client.jump(run, "nope")),
        (NotFound, "moduleName", lambda: client.jump(run, "m", step_id="u")),
        (BadInput, "stepId", lambda: client.jump(run, "m")),
        (BadInput, "atSequence", lambda: client.fork(run, at_sequence=3)),
        (BadInput, "atSequence", lambda: client.fork(run, at_sequence=-1)),
        (BadInput, "atEventId", lambda: client.fork(run, at_event_id=foreign.id)),
        (BadInput, "atEventId", lambda: client.fork(run, at_event_id=foreign.id, at_sequence=1)),
        (BadInput, "events[1].data._state_appended.n", lambda: client.record(run, *bad)),
        (BadInput, "inject[1].data._state_appended.n", lambda: client.fork(run, inject=bad)),
        (
            BadInput,
            "inject[1].data._state_appended.n",
            lambda: client.jump(run, "m", step_id="t", inject=bad),
        ),
        (BadInput, "events[0].type", lambda: client.record(run, NewEvent("DONE"))),
        (Conflict, "expectedSequence", lambda: client.record(run, bad[0], expected_sequence=1)),
    ]:
        with pytest.raises(kind) as refused:
            command()
        assert refused.value.field == field
    assert services.journal.position() == position


def test_appending_does_not_write_to_the_workflow_stream(client, services):
    run = client.start()
    client.record(run, completed("a"), completed("b"))
    assert len(services.store.recorder.select_events(run.id)) == 1


def test_a_jump_is_one_commit(client, services):
    run = client.start()
    client.record(run, completed("a"), completed("b"))
    commits = []
    services.journal.after_commit.append(commits.append)
    client.jump(run, "b", inject=[edited(set={"x": 1})], idempotency_key="once")
    assert [[entry.notification.topic for entry in commit] for commit in commits] == [
        ["workflow.switched/1", "branch.opened/1", "branch.recorded/1", "key.used/1"]
    ]


def test_a_fork_stores_a_pointer_and_copies_nothing(client, services):
    run = client.start()
    client.record(run, *(completed(f"m{n}", append={"log": [f"{n:x}" * 99]}) for n in range(200)))
    before = stored_bytes(services.store)
    for at in range(100, 200):
        client.fork(run, at_sequence=at, inject=[edited(append={"log": ["mine"]})])
    assert stored_bytes(services.store) - before < 100 * 700
