"""Faults that users of similar systems have met."""

import random
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from branchline import BadInput, completed, edited
from branchline.bootstrap import Services
from branchline.stores import open_store
from tests.support.history import client_of, stored_bytes


class Process:
    """Use cases that can be restarted. A memory store is kept, so that only the caches are lost."""

    def __init__(self, url):
        self._store = open_store(url) if url == "memory://" else url
        self.services = self.another()
        self.client = client_of(self.services)

    def another(self, **options):
        return Services(self._store, **options)

    def warm_then_cold(self):
        yield self.client
        self.services.close()
        self.services = self.another()
        self.client = client_of(self.services)
        yield self.client


@pytest.fixture
def process(store_url):
    process = Process(store_url)
    yield process
    process.services.close()


def test_a_fork_sees_what_it_kept_and_what_it_added(process):
    run = process.client.start()
    process.client.record(run, completed("A"), completed("B"))
    fork = process.client.fork(run, at_sequence=1)
    process.client.record(fork, completed("C"))
    for client in process.warm_then_cold():
        assert [event.module_name for event in client.events(fork)] == ["A", "C"]


def test_a_fork_with_an_edit_changes_no_state_of_its_source(process):
    run = process.client.start()
    process.client.record(
        run, *(edited(set={"n": {"v": n}}, append={"l": [n]}) for n in range(140))
    )
    states = [process.client.state(run, at_sequence=at) for at in range(141)]
    for at in (1, 64, 100, 140):
        fork = process.client.fork(run, at_sequence=at, inject=[edited(append={"l": ["edit"]})])
        process.client.record(fork, *[edited(append={"l": ["more"]}, remove=["n"])] * 70)
        assert process.client.state(fork) == {"l": [*range(at), "edit", *["more"] * 70]}
    for client in process.warm_then_cold():
        assert [client.state(run, at_sequence=at) for at in range(141)] == states


def test_sibling_forks_each_read_their_own_value(process):
    run = process.client.start()
    process.client.record(run, *(edited(append={"k": [n]}) for n in range(64)))
    appends = process.client.fork(run, inject=[edited(append={"k": ["mine"]})])
    sets = process.client.fork(run, inject=[edited(set={"k": "other"})])
    for client in process.warm_then_cold():
        assert client.state(appends) == {"k": [*range(64), "mine"]}
        assert client.state(sets) == {"k": "other"}
        assert client.state(run) == {"k": [*range(64)]}


def test_storage_grows_in_a_straight_line_beside_a_large_constant(process):
    text = random.Random(1)
    run = process.client.start()
    process.client.record(run, edited(set={"constant": text.randbytes(100_000).hex()}))
    sizes = [stored_bytes(process.services.store)]
    for _ in range(4):
        for _ in range(5):
            messages = (edited(append={"m": [text.randbytes(500).hex()]}) for _ in range(50))
            process.client.record(run, *messages)
        sizes.append(stored_bytes(process.services.store))
    growth = [after - before for before, after in pairwise(sizes[1:])]
    assert max(growth) < 1.1 * min(growth)
    assert sizes[-1] < 2 * (200_000 + 1000 * 1000)


def test_nul_and_a_huge_integer_come_back_exactly(process):
    odd = {"a\x00b": ["\x00", 2**200, -(2**200), 1.0], "_type_": "uuid_hex", "_data_": "x"}
    run = process.client.start("\x00", input=odd)
    process.client.record(run, completed("\x00", step_id="\x00", set=odd), *[completed("m")] * 70)
    fork = process.client.fork(run, metadata=odd, reason="\x00")
    for client in process.warm_then_cold():
        assert repr(client.state(fork)) == repr(odd)
        assert repr(client.branch(fork).metadata) == repr(client.workflow(run).input) == repr(odd)
        assert [event.step_id for event in client.events(fork, module_name="\x00")] == ["\x00"]
        assert [workflow.title for workflow in client.workflows(search="\x00")] == ["\x00"]


@pytest.mark.parametrize("value", [float("nan"), float("inf"), "\ud800"], ids=ascii)
def test_nan_and_lone_surrogates_are_refused_by_path(process, value):
    run = process.client.start()
    with pytest.raises(BadInput) as refused:
        process.client.record(run, completed("fine"), edited(set={"deep": [value]}))
    assert refused.value.field == "events[1].data._state_mapped.deep[0]"
    assert process.client.branch(run).head_sequence == 0


def test_order_follows_commits_when_a_clock_is_an_hour_behind(process):
    run = process.client.start()
    with process.another(clock=lambda: datetime.now(UTC) - timedelta(hours=1)) as late:
        writers = [process.client, client_of(late)]
        forks = []
        for n in range(6):
            writers[n % 2].record(run, completed(f"m{n}", set={"last": n}))
            forks.append(writers[n % 2].fork(run).id)
    for client in process.warm_then_cold():
        assert [event.module_name for event in client.events(run)] == [f"m{n}" for n in range(6)]
        assert client.state(run) == {"last": 5}
        assert [branch.id for branch in client.branches(run)][1:] == forks
    assert process.client.jump(run, "m3").head_sequence == 3
