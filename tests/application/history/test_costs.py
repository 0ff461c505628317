"""What each operation reads and keeps, counted. Times are in benchmarks/."""

import pytest

from branchline import NewEvent, completed, edited
from branchline.application.storage.cache import Cache
from branchline.bootstrap import Services
from tests.support.history import CountingStore, client_of


@pytest.fixture(scope="module")
def long_run():
    store = CountingStore()
    client = client_of(Services(store))
    run = client.start()
    client.record(run, edited(set={"early": 1}), NewEvent("MODULE_ERROR", "rare"))
    client.record(run, *(completed("m", step_id=f"s{n}", set={"n": n}) for n in range(10_000)))
    return store, run


@pytest.mark.parametrize(
    "operation",
    [
        lambda c, run: c.state(run, at_sequence=7777),
        lambda c, run: c.outputs(run),
        lambda c, run: c.blame(run, "early"),
        lambda c, run: c.position(run),
        lambda c, run: list(c.events(run, after_sequence=5000, limit=20)),
        lambda c, run: list(c.events(run, types=["MODULE_ERROR"])),
        lambda c, run: list(c.events(run, module_name="rare")),
        lambda c, run: c.fork(run, at_sequence=5000, inject=[edited(append={"l": [1]})]),
        lambda c, run: c.record(run, edited(append={"l": [1]})),
        lambda c, run: (c.jump(run, "m", step_id="s9000"), c.switch(run.current_branch_id)),
    ],
)
def test_a_cold_operation_on_a_long_history_reads_few_rows(long_run, operation):
    store, run = long_run
    store.rows_read = 0
    assert operation(client_of(Services(store)), run)
    assert store.rows_read < 100


def test_a_cold_read_a_thousand_branches_deep_reads_few_rows():
    store = CountingStore()
    client = client_of(Services(store))
    branch = client.branch(client.start())
    for n in range(1, 1001):
        branch = client.fork(branch, inject=[edited(set={"n": n})])
    assert len(client.lineage(branch)) == 1000
    for at in (1, 333, 999, 1000):
        store.rows_read = 0
        assert client_of(Services(store)).state(branch, at_sequence=at) == {"n": at}
        assert store.rows_read < 25


def test_a_cache_drops_the_oldest_to_stay_within_its_bytes():
    cache = Cache(100_000)
    for n in range(10):
        cache.put(n, f"value {n}", 30_000)
    cache.put("huge", "value", 200_000)
    assert [key for key in [*range(10), "huge"] if cache.get(key)] == [7, 8, 9]
