from concurrent.futures import ThreadPoolExecutor

import pytest

from branchline import BadInput, Conflict, NotFound, connect
from branchline.bootstrap import Services
from branchline.domain.history.workflow import KeyTaken
from tests.support.canaries import holding
from tests.support.stores import command


@pytest.fixture(params=["store", "server"])
def users(request, new_store):
    if request.param == "store":
        url = new_store("sqlite")
        one, other = (connect(url, user=name) for name in ("ada", "bob"))
    else:
        server = request.getfixturevalue("server")
        one, other = (connect(server.url, token=server.token(server.user().name)) for _ in "ab")
    with one, other:
        yield one, other


def test_a_key_finds_one_workflow_of_its_user_until_that_is_deleted(users):
    ada, bob = users
    first = ada.start(key="order/7", idempotency_key="once")
    assert first.key == "order/7"
    assert ada.workflow(key="order/7") == ada.start(key="order/7", idempotency_key="once") == first
    with pytest.raises(Conflict, match=first.id):
        ada.start(key="order/7")
    with pytest.raises(NotFound, match="order/7"):
        bob.workflow(key="order/7")
    assert bob.start(key="order/7").id != first.id
    fork = ada.fork(first, as_new_workflow=True)
    assert ada.workflow(fork.workflow_id).key is None
    ada.delete_workflow(first)
    with pytest.raises(NotFound):
        ada.workflow(key="order/7")
    assert ada.start(key="order/7") == ada.workflow(key="order/7")


def test_a_bad_key_is_refused(users):
    for key in ("", "k" * 1025, "\ud800", 7):
        for use in (users[0].start, users[0].workflow):
            with pytest.raises(BadInput, match="key"):
                use(key=key)
    assert list(users[0].workflows()) == []


def test_one_of_many_who_race_for_a_key_gets_it(durable_url):
    def start(client):
        try:
            return client.start(key="k").id
        except Conflict:
            return None

    with connect(durable_url) as one, connect(durable_url) as other, ThreadPoolExecutor(6) as pool:
        for _ in range(3):
            [winner] = filter(None, pool.map(start, [one, other] * 3))
            assert [workflow.id for workflow in one.workflows()] == [winner]
            one.delete_workflow(winner)


def test_a_purge_erases_the_key_and_leaves_its_next_holder(durable_url):
    with connect(durable_url) as client:
        for key in ("canary", "again"):
            client.delete_workflow(client.start(key=key))
        holder = client.start(key="again")
        with Services(durable_url) as services:
            services.deletion.purge()
            journal = services.journal
            assert holding(journal.store, durable_url, "canary") == []
            facts = map(journal.codec.to_domain_event, journal.entries(1, journal.position(), 100))
            assert [one.workflow_id for one in facts if isinstance(one, KeyTaken)] == [holder.id]
        assert client.workflow(key="again") == holder
        assert client.start(key="canary") == client.workflow(key="canary")
    assert command(durable_url, "verify")[0] == 0


def test_an_export_carries_the_key_to_a_store_where_it_is_free(new_store, tmp_path):
    source, free, taken = (new_store("sqlite") for _ in range(3))
    with connect(source) as client, connect(taken) as other:
        workflow, holder = client.start(key="k"), other.start(key="k")
    file = str(tmp_path / "k.jsonl")
    assert command(source, "export", workflow.id, "-o", file)[0] == 0
    assert '"version":2' in (tmp_path / "k.jsonl").read_text()
    assert [command(free, "import", file)[0] for _ in range(2)] == [0, 0]
    code, output = command(taken, "import", file)
    assert (code, holder.id in output) == (1, True)
    with connect(free) as client, connect(taken) as other:
        assert (client.workflow(key="k"), list(other.workflows())) == (workflow, [holder])
