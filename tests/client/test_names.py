"""Branches' names, and workflows' titles and labels, over a store and through a server."""

import inspect
import re
from collections.abc import Iterator
from contextlib import suppress

import pytest

from branchline import (
    AsyncClient,
    BadInput,
    Conflict,
    Forbidden,
    LimitExceeded,
    NewEvent,
    NotFound,
    RuleViolation,
    Variant,
    completed,
    connect,
)
from branchline.client.operations.base import Operations
from branchline.client.remote import RemoteBackend

BAD_TEXTS = ["", " ", " a", "a ", "x" * 101, "a\nb", "a\x00", "\x1b[2J", "a\u202eb", "\ud800", 7]
ID = "0198c5a2-7b1e-7000-8000-000000000000"


@pytest.fixture(params=["store", "server"])
def client(request):
    if request.param == "store":
        opened = connect("memory://")
    else:
        server = request.getfixturevalue("server")
        opened = connect(server.url, token=server.token(server.user().name))
    with opened:
        yield opened


def recorded(client, **options):
    run = client.start(**options)
    client.record(run, completed("a", set={"n": 1}), completed("b", set={"n": 2}))
    return run


def test_a_name_changes_nothing_else_and_is_free_once_given_up(client):
    run = recorded(client)
    before, updated = client.branch(run), client.workflow(run).updated_at
    assert client.rename_branch(run, "first").name == "first"
    assert client.branch("first").head_sequence == before.head_sequence
    assert client.workflow(run).updated_at == updated
    for make in (client.fork, lambda run, name: client.jump(run, "b", name=name)):
        with pytest.raises(Conflict, match=before.id) as refusal:
            make(run, name="first")
        assert (refusal.value.field, refusal.value.rule) == ("name", "name-taken")
    jumped = client.jump(run, "b", name="a/b é")
    assert client.branch("a/b e\u0301") == client.branch(f"{run.id}/a/b é") == jumped
    with pytest.raises(Conflict):
        client.rename_branch(jumped, "first")
    assert client.rename_branch("first", None) == before
    client.rename_branch(jumped, "first")
    assert client.delete_branch("first") == jumped.id
    client.fork(run, name="first")
    assert [one.name for one in client.branches(run)] == [None, "first"]


def test_a_name_in_several_workflows_is_never_guessed(client):
    runs = [recorded(client) for _ in range(12)]
    forks = [client.fork(run, at_sequence=n % 2, name="short") for n, run in enumerate(runs)]
    with pytest.raises(BadInput, match="There are more") as refusal:
        client.delete_branch("short")
    listed = [line.strip() for line in refusal.value.message.splitlines()[1:-1]]
    assert [client.branch(one) for one in listed] == forks[:10]
    long = client.fork(runs[1], name="long")
    for other in (runs[1], runs[1].id, long, long.id, "long", f"{runs[1].id}/long"):
        assert client.diff(other, "short").common_sequence == 1
        assert client.diff("short", other).common_sequence == 1
    assert client.diff(runs[0], "long").common_sequence == 0
    with pytest.raises(BadInput, match="Several"):
        client.diff("short", "short")
    with pytest.raises(NotFound, match="no branch named 'long'"):
        client.delete_branch(f"{runs[0].id}/long")
    with pytest.raises(NotFound, match="none of your branches"):
        client.state("Long")


def parameters_for_branches():
    for method, function in inspect.getmembers(AsyncClient, inspect.isfunction):
        parameters = list(inspect.signature(function).parameters.values())[1:]
        wanted = [one.name for one in parameters if "values.Branch |" in str(one.annotation)]
        if wanted and not method.startswith("_"):
            needed = [one for one in parameters if one.default is one.empty]
            yield method, wanted, [one.name for one in needed if one.kind != one.VAR_POSITIONAL]


def test_every_method_that_takes_a_branch_asks_the_same_for_its_name(client, monkeypatch):
    branch = client.fork(recorded(client), name="mine")
    client.record(branch, completed("c"))
    client.record(branch, NewEvent("WORKFLOW_COMPLETED"))
    asked = []

    def spy(name):
        real = getattr(Operations, name)

        def noted(self, *arguments, **more):
            asked.append(repr((arguments, more)))
            return real(self, *arguments, **more)

        monkeypatch.setattr(Operations, name, noted)

    for name in ("_ask", "_pages", "_follow"):
        spy(name)
    others = {"key": "n", "name": "mine", "value": 1, "module_name": "a", "sequence": 1}
    others |= {"interaction": f"evt_{ID}", "check": "is_right", "variants": [Variant("v")]}
    methods = sorted(parameters_for_branches(), key=lambda one: one[0] == "delete_branch")
    assert len(methods) >= 29
    for method, wanted, needed in methods:
        asked.clear()
        given = {one: "mine" if one in wanted else others[one] for one in needed}
        if method == "sweep":
            given["runs"] = ["mine"]
        with suppress(Conflict, NotFound, RuleViolation):  # the branch is not fit for each
            result = getattr(client, method)(**given)
            list(result if isinstance(result, Iterator) else ())
        assert branch.id in asked[-1], method


def test_a_repeated_request_gets_its_first_result(client):
    run = recorded(client, labels=["a"], idempotency_key="start")
    assert client.start(labels=["a"], idempotency_key="start").id == run.id
    fork = client.fork(run, name="x", idempotency_key="fork")
    assert client.fork(run, name="x", idempotency_key="fork") == fork
    client.rename_branch(fork, "y", idempotency_key="rename")
    client.update_workflow(run, add_labels=["b"], idempotency_key="label")
    client.rename_branch(fork, "z")
    client.update_workflow(run, remove_labels=["b"])
    assert client.rename_branch(fork, "y", idempotency_key="rename").name == "z"
    assert client.update_workflow(run, add_labels=["b"], idempotency_key="label").labels == ("a",)
    with pytest.raises(Conflict, match="other input"):
        client.fork(run, name="other", idempotency_key="fork")
    with pytest.raises(Conflict, match="other input"):
        client.start(labels=["other"], idempotency_key="start")


def test_a_workflow_is_listed_by_its_present_title_and_labels(client):
    run, other = recorded(client, title="Old", labels=["b", "A", "b"]), client.start(labels="b")
    assert run.labels == ("A", "b")
    assert [one.id for one in client.workflows(label="b")] == [other.id, run.id]
    changed = client.update_workflow(run, title="New", add_labels=["c"], remove_labels=["b", "z"])
    assert (changed.title, changed.labels) == ("New", ("A", "c"))
    assert list(client.workflows(label="c", search="new", status="PROCESSING")) == [changed]
    assert [one.id for one in client.workflows(label="b")] == [other.id]
    assert [*client.workflows(search="old"), *client.workflows(label="a")] == []
    client.record(other, completed("a", set={"said": "walrus"}))
    client.record(run, completed("a", set={"said": "walrus"}))
    assert [one.id for one in client.workflows(label="b", text="walrus")] == [other.id]
    copy = client.workflow(client.fork(run, as_new_workflow=True).workflow_id)
    assert (copy.title, copy.labels) == ("New", ("A", "c"))
    assert client.update_workflow(run, title="").title is None
    assert client.update_workflow(run, add_labels="d").title is None


def test_bad_text_is_refused_and_nothing_is_stored(client):
    run = recorded(client, title="T", labels=[str(n) for n in range(20)])
    before = client.workflow(run)
    for name in [*BAD_TEXTS, "br_x", "WF_x", "conv_x", ID, f"evt_{ID}", run.id]:
        for use in (client.rename_branch, client.fork):
            with pytest.raises(BadInput, match="name"):
                use(run, name=name)
    for label in BAD_TEXTS:
        with pytest.raises(BadInput, match="labels"):
            client.start(labels=[label])
    for title in (" ", "x" * 1001, "a\nb", 7):
        with pytest.raises(BadInput, match="title"):
            client.update_workflow(run, title=title, remove_labels=["1"])
    with pytest.raises(LimitExceeded, match="20 labels"):
        client.update_workflow(run, title="U", add_labels=["more"])
    with pytest.raises(BadInput, match="also in addLabels"):
        client.update_workflow(run, add_labels=["1"], remove_labels=["1"])
    assert list(client.workflows()) == [before]
    assert [one.name for one in client.branches(run)] == [None]


def test_an_older_server_is_still_asked_by_id(monkeypatch, server):
    send = RemoteBackend.send

    async def without_names(self, query, variables, *, is_own):
        assert not {"name", "labels", "label"} & {*variables.get("input", ())}
        for field in re.findall(r"\b(branchesNamed|name|labels?)\b", query):
            raise BadInput(f"Cannot query field '{field}' on type 'Query'.")
        return await send(self, query, variables, is_own=is_own)

    monkeypatch.setattr(RemoteBackend, "send", without_names)
    with connect(server.url, token=server.user().token) as client:
        run = recorded(client, labels=())
        assert (client.fork(run).name, next(client.workflows()).labels) == (None, ())
        with pytest.raises(BadInput, match="too old to know names"):
            client.state("mine")


def test_others_read_a_shared_workflows_names_and_change_none(server):
    owner, reader = server.user(), server.user()
    workflow, root = owner.start(labels=[label := owner.name])
    owner.mutate("renameBranch", branchId=root, name="theirs")
    with connect(server.url, token=reader.token) as client:
        with pytest.raises(NotFound):
            client.branch(f"{workflow}/theirs")
        owner.mutate("setShared", "warnings", id=workflow, shared=True)
        assert client.branch(f"{workflow}/theirs").id == root
        listed = f'{{ workflows(shared: true, label: "{label}") {{ nodes {{ id }} }} }}'
        assert reader.ask(listed)["workflows"]["nodes"] == [{"id": workflow}]
        with pytest.raises(NotFound):
            client.branch("theirs")
        with pytest.raises(Forbidden):
            client.rename_branch(root, "mine")
        with pytest.raises(Forbidden):
            client.update_workflow(workflow, add_labels=["mine"])
    owner.mutate("deleteWorkflow", id=workflow)
