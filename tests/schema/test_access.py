"""Every root field has an access rule, and keeps to it."""

import pytest
from graphql import (
    GraphQLEnumType,
    get_named_type,
    get_nullable_type,
    is_leaf_type,
    is_list_type,
    is_required_argument,
    is_required_input_field,
)

from branchline.schema.access import RULES, Reach
from branchline.schema.api import schema
from tests.support.server import Server, completed, refusal

SCHEMA = schema()._schema
FIELDS = [(root, name) for root in RULES for name in SCHEMA.type_map[root].fields]
MARK = "private-mark"


@pytest.fixture(scope="module")
def server():
    """Its own, since what is shared here would show in every other test's lists."""
    with Server() as server:
        yield server


def test_every_query_mutation_and_subscription_has_a_rule():
    assert sorted(FIELDS) == sorted((root, name) for root in RULES for name in RULES[root])


@pytest.fixture(scope="module")
def things(server):
    """The ids of one of each kind of thing, all of one user's and all private."""
    owner = server.user()

    def create(kind, **input):
        return owner.mutate(f"create{kind}", name=MARK, **input)["id"]

    document = {"name": MARK, "modules": [{"name": MARK, "ask": {"prompt": MARK}}]}
    definition = owner.mutate("saveDefinition", document=document)["id"]
    recorded = owner.start(title=MARK)
    [event] = owner.record(recorded[1], completed(MARK))
    service = create("Service", type="MCP", connection={"command": "none"})
    hook = {"name": MARK, "url": "http://127.0.0.1:9", "events": ["STEP_STARTED"]}
    return [
        *recorded,
        owner.mutate("startConversation", title=MARK)["id"],
        *owner.start(title=MARK, definitionId=definition),
        event["id"],
        definition,
        service,
        create("Secret", value=MARK),
        create("Entity"),
        create("Tool", serviceId=service, operation={"tool": MARK}),
        create("ServiceTemplate", type="HTTP"),
        create("ToolTemplate", type="HTTP"),
        owner.mutate("createWebhook", "webhook { id }", **hook)["webhook"]["id"],
    ]


def sample(kind, id):
    """The least that is of this type, with `id` for every id that it needs."""
    kind = get_nullable_type(kind)
    if is_list_type(kind):
        return []
    if isinstance(kind, GraphQLEnumType):
        return next(iter(kind.values))
    if is_leaf_type(kind):
        return {"ID": id, "Int": 1, "Boolean": True}.get(kind.name, "x")
    return {
        name: sample(one.type, id)
        for name, one in kind.fields.items()
        if is_required_input_field(one)
    }


def attempt(user, root, name, id):
    """The reply, and whether the operation took the id."""
    field = SCHEMA.type_map[root].fields[name]
    needed = {key: one.type for key, one in field.args.items() if is_required_argument(one)}
    result = get_named_type(field.type)
    selected = (
        ""
        if is_leaf_type(result)
        else "{ totalCount }"
        if "totalCount" in result.fields
        else "{ __typename }"
    )
    declared, passed = (
        ", ".join(f"${key}: {kind}" for key, kind in needed.items()),
        ", ".join(f"{key}: ${key}" for key in needed),
    )
    query = f"{root.lower()}({declared}) {{ {name}({passed}) {selected} }}".replace("()", "")
    variables = {key: sample(kind, id) for key, kind in needed.items()}
    if root != "Subscription":
        return user.post(query, **variables).json(), id in str(variables)
    with user.socket() as socket:
        socket.subscribe(query, **variables)
        message = socket.message()
        return {"errors": message["payload"]} if message["type"] == "error" else message[
            "payload"
        ], bool(variables)


@pytest.mark.parametrize(("root", "name"), FIELDS)
def test_a_field_needs_its_scope_and_reaches_nothing_private_of_anothers(
    server, things, root, name
):
    is_admins = RULES[root][name] is Reach.STORE
    lacking = "read write" if is_admins else "read" if root == "Mutation" else "write"
    assert refusal(attempt(server.user(scope=lacking), root, name, things[0])[0])[0] == "FORBIDDEN"
    stranger = server.user(scope="read write admin")
    for id in things:
        reply, took_id = attempt(stranger, root, name, id)
        assert MARK not in str(reply)
        answer = (reply.get("data") or {}).get(name)
        if not took_id:
            assert is_admins or not isinstance(answer, dict) or not answer.get("totalCount")
            return
        assert answer is None, id
        assert "errors" not in reply or refusal(reply)[0] in ("BAD_INPUT", "NOT_FOUND", "FORBIDDEN")


def test_an_admin_reads_as_a_user_only_by_asking_to_and_it_is_audited(server):
    ada, admin = server.user(), server.user(scope="admin")
    workflow, _ = ada.start(title=MARK)
    query, acting = f'{{ workflow(id: "{workflow}") {{ title }} }}', {"X-Act-As": ada.name}
    assert admin.ask(query) == {"workflow": None}
    assert admin.ask(query, acting) == {"workflow": {"title": MARK}}
    assert admin.mutation_refusal("startWorkflow", acting)[0] == "FORBIDDEN"
    assert server.user().refusal(query, acting)[0] == "FORBIDDEN"

    trail = "{ nodes { action executorId ownerId subject } }"
    read = {
        "action": "ADMIN_ACCESS",
        "executorId": admin.name,
        "ownerId": ada.name,
        "subject": "workflow",
    }
    assert ada.ask(f"{{ auditTrail {trail} }}")["auditTrail"]["nodes"] == [
        read | {"subject": "startWorkflow"},
        read,
    ]
    newest, _, earlier = admin.ask(f"{{ fullAuditTrail(first: 3) {trail} }}")["fullAuditTrail"][
        "nodes"
    ]
    assert (newest, earlier) == (read | {"ownerId": None, "subject": "fullAuditTrail"}, read)
    assert ada.ask("{ metric(name: REQUEST_DURATION) { count } }")["metric"]["count"] == 2


def test_a_subscriber_of_a_shared_workflow_is_cut_off_when_it_is_unshared(server):
    ada, bob = server.user(), server.user()
    workflow, branch = ada.start()
    ada.mutate("setShared", id=workflow, shared=True)
    with bob.socket() as socket:
        socket.subscribe(f'subscription {{ events(branchId: "{branch}") {{ moduleName }} }}')
        ada.record(branch, completed("seen"))
        assert socket.next() == {"moduleName": "seen"}
        ada.mutate("setShared", id=workflow, shared=False)
        ada.record(branch, completed(MARK))
        assert socket.refusal()[0] == "NOT_FOUND"
