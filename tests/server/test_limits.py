import json

import pytest
from graphql import get_introspection_query

from tests.support.server import Server, completed, refusal

CYCLE = "currentBranch { workflow { "
DOUBLING = " ".join(f"fragment f{n} on Query {{ ...f{n + 1} ...f{n + 1} }}" for n in range(40))
PAGES = """query($n: Int = 100) { workflows(first: $n) { nodes { ...pages } } }
fragment pages on Workflow {
  branches(first: 100) { nodes { events(last: 100) { totalCount } } }
}"""
COPIES = (
    "{ workflows(first: 100) { nodes { branches(first: 100) { "
    + " ".join(f"a{n}: nodes {{ id }}" for n in range(100))
    + " } } } }"
)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("{ workflows { nodes { " + CYCLE * 10 + "id" + " } }" * 11 + " }", "20 levels"),
        ("{ " + " ".join(f"a{n}: __typename" for n in range(101)) + " }", "100 aliases"),
        ("{ " + "__typename " * 1001 + "}", "1000 fields"),
        ("{ ...f0 } " + DOUBLING + " fragment f40 on Query { __typename }", "1000 fields"),
        ("{ __typename } fragment unused on Query { " + "a " * 1001 + "}", "1000 fields"),
        ("{ " + "a " * 60_000 + "}", "50000 tokens"),
        ("{ a " * 5000 + "}" * 5000, "nested too deeply"),
        (PAGES, "250000 nodes"),
        (COPIES, "250000 nodes"),
        ("{ __typename }" + " " * 3_000_000, "3000000 characters"),
        ("{ workflows { nodes { " + "id " * 990 + "} } }", "at most 50 times"),
        ("{ " + "workflows { ...f } " * 30 + "} fragment f on T { a a }", "at most 50 times"),
    ],
    ids=lambda value: value[:20],
)
def test_an_oversized_query_is_refused_before_it_runs(user, query, cause):
    reply = user.post(query).json()
    assert refusal(reply) == ("LIMIT_EXCEEDED", "query")
    assert cause in reply["errors"][0]["message"]
    assert "data" not in reply


def test_real_queries_are_within_the_limits(user):
    assert user.ask(get_introspection_query(descriptions=True))["__schema"]["types"]
    assert user.ask(PAGES, n=10) == {"workflows": {"nodes": []}}


def test_a_number_too_long_to_read_is_refused(user):
    number = "9" * 5000
    assert user.refusal(f"{{ workflows(first: {number}) {{ totalCount }} }}")[0] == "BAD_INPUT"
    literal = f"mutation {{ startWorkflow(input: {{input: [{number}]}}) {{ id }} }}"
    assert user.refusal(literal) == ("LIMIT_EXCEEDED", "input[0]")
    assert "at most 4000 digits" in user.post(literal).text
    variable = f'{{"query": "{{ __typename }}", "variables": {{"n": {number}}}}}'
    assert refusal(user.send(variable).json()) == ("LIMIT_EXCEEDED", "body")


def test_an_omitted_variable_inside_inline_json_is_named(user):
    query = "mutation($v: JSON) { startWorkflow(input: {metadata: {a: [$v]}}) { metadata } }"
    assert user.refusal(query) == ("BAD_INPUT", "metadata")
    assert "$v has no value" in user.post(query).text
    assert user.ask(query, v=None) == {"startWorkflow": {"metadata": {"a": [None]}}}


def test_megabytes_of_inline_json_are_taken(user):
    text = "x" * 2_000_000
    query = f'mutation {{ startWorkflow(input: {{input: {{a: "{text}"}}}}) {{ input }} }}'
    assert user.ask(query)["startWorkflow"]["input"] == {"a": text}


def test_long_lists_are_refused_by_name_before_their_items_are_looked_at(user):
    _, root = user.start()
    junk = [{}] * 10_001
    for name, field in (("recordEvents", "events"), ("fork", "inject")):
        refused = user.mutation_refusal(name, branchId=root, **{field: junk})
        assert refused == ("LIMIT_EXCEEDED", field)
    keys = "query($id: ID!, $k: [String!]) { branch(id: $id) { state(keys: $k) } }"
    assert user.refusal(keys, id=root, k=junk) == ("LIMIT_EXCEEDED", "keys")
    assert user.start(input=junk)


def test_natural_nested_queries_run_on_small_data(user):
    _, root = user.start()
    user.record(root, completed("m"))
    for few, many in (("", ""), ("(first: 10)", "(first: 1000)")):
        events = f"events{many} {{ nodes {{ id }} }}"
        assert user.ask(
            f"{{ workflows{few} {{ nodes {{ branches{few} {{ nodes {{ {events} }} }} }} }} }}"
        )


def test_a_circular_fragment_is_bad_input(user):
    assert user.refusal("{ ...a } fragment a on Query { ...a }")[0] == "BAD_INPUT"


@pytest.mark.parametrize("depth", [101, 900, 100_000])
def test_deep_json_is_refused(user, depth):
    query = json.dumps("mutation($v: JSON) { startWorkflow(input: {input: $v}) { id } }")
    body = f'{{"query": {query}, "variables": {{"v": {"[" * depth + "]" * depth}}}}}'
    assert refusal(user.send(body).json())[0] == "LIMIT_EXCEEDED"


def test_limits_are_settings():
    with Server(max_body_bytes=2000, max_batch_events=3, max_json_depth=200) as server:
        user = server.user()
        deepest = json.loads("[" * 200 + "]" * 200)
        workflow, root = user.start(input=deepest)
        assert user.workflow(workflow, "input") == {"input": deepest}

        assert len(user.record(root, *[completed("m")] * 3)) == 3
        too_many = user.mutation_refusal("fork", branchId=root, inject=[completed("m")] * 4)
        assert too_many == ("LIMIT_EXCEEDED", "inject")
        for body in (b" " * 2001, iter([b" " * 1500] * 2)):
            reply = user.send(body)
            assert (reply.status_code, refusal(reply.json())) == (413, ("LIMIT_EXCEEDED", "body"))
