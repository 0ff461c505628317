import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from branchline import CallEvent, NewEvent, completed
from branchline.bootstrap import Services
from tests.application.history.test_costs import CountingStore
from tests.support.calls import requested, responded
from tests.support.engine import module, x
from tests.support.history import client_of


def random_log(rng, length):
    log, known, under_way = [], [], []
    while len(log) < length:
        if under_way and rng.random() < 0.5:
            request = under_way.pop(rng.randrange(len(under_way)))
            closed = CallEvent("call.completed", request)
            failed = CallEvent("call.error", request, error="no")
            aborted, answer = CallEvent("call.aborted", request), responded(request, len(log))
            log += rng.choice([[answer], [answer, closed], [closed], [failed], [aborted]])
        else:
            request = f"r{len(log)}"
            log.append(requested(request, rng.choice("abc"), rng.choice([None, *known])))
            known.append(request)
            under_way.append(request)
    return log


def projections(client, branch):
    calls = [
        (c.request_id, c.parent_request_id, c.status, c.attempt, c.output, c.end_sequence)
        for c in client.calls(branch)
    ]
    head = client.branch(branch).head_sequence
    return head, calls, client.modules(branch), client.outputs(branch)


@pytest.mark.parametrize("seed", range(2))
def test_resends_forks_restarts_and_lost_views_change_nothing(services, seed):
    rng, client = random.Random(seed), client_of(services)
    log, once, branch, sent = random_log(rng, 90), client.start(), client.start(), 0
    client.record_calls(once, *log)
    while sent < len(log):
        batch = log[sent : sent + rng.randint(1, 9)]
        sent += len(batch)
        client.record_calls(branch, *batch, *rng.choices(log[:sent], k=3))
        match rng.randrange(5):
            case 0:
                branch = client.fork(branch)
            case 1:
                services.store.views.clear()
            case 2:
                client = client_of(Services(services.store))
        assert client.record_calls(branch, *rng.choices(log[:sent], k=4)) == []
    assert projections(client, branch) == projections(client, once)


def test_processes_that_send_the_same_events_at_once_store_each_once(durable_url):
    log = random_log(random.Random(7), 20)
    with Services(durable_url) as one, Services(durable_url) as other:
        clients = [client_of(one), client_of(other)] * 2
        run, once = clients[0].start(), clients[0].start()
        with ThreadPoolExecutor() as pool:
            counts = pool.map(lambda c: sum(len(c.record_calls(run, e)) for e in log), clients)
        assert sum(counts) == len(clients[0].record_calls(once, *log))
        assert projections(clients[1], run) == projections(clients[1], once)


def test_a_fork_does_not_see_what_its_parent_records_after_the_cut(services):
    client = client_of(services)
    run = client.start()
    client.record_calls(run, requested("a"), responded("a", 1), requested("b"))
    assert len(list(client.calls(run))) == 2
    fork = client.fork(run, at_sequence=1)
    client.record_calls(fork, responded("a", 2))
    assert [call.output for call in client.calls(fork)] == [2]
    assert [call.output for call in client.calls(run)] == [1, None]


def test_cold_operations_on_a_long_history_read_few_rows():
    store = CountingStore()
    client = client_of(Services(store))
    run, plain = client.start(), client.start()
    client.record_calls(
        run, *(e for n in range(2000) for e in (requested(f"{n}"), responded(f"{n}")))
    )
    client.record(plain, *[NewEvent("MODULE_STARTED", "m"), completed("m")] * 2000)
    for most, operation in [
        (100, lambda c: c.record_calls(run, requested("7"), requested("new", parent="1999"))),
        (100, lambda c: c.modules(run, at_sequence=3001)[0].attempts == 1501),
        (500, lambda c: next(c.calls(run))),
        (1000, lambda c: next(c.calls(plain))),
    ]:
        store.rows_read = 0
        assert operation(client_of(Services(store)))
        assert store.rows_read < most
    assert [call.end_sequence for call in client.calls(plain)] == list(range(2, 4001, 2))


def test_a_page_of_large_outputs_is_short_and_none_is_lost():
    with Services("memory://") as services:
        client, names = client_of(services), list("abcde")
        branch = client.branch(client.start())
        answers = [responded(name, name * 3_000_000) for name in reversed(names)]
        client.record_calls(branch, *map(requested, names), *answers)
        [aggregate] = services.history.repository.known_branches([branch.id])
        assert len(services.execution.calls.page(aggregate).items) < 5
        assert [call.output[0] for call in client.calls(branch)] == names


def test_the_engines_calls_link_to_the_fan_out_around_them(rig):
    large = "x" * 300
    each = module("each", forEach=["a", large], modules=[module("work", value=x("item"))])
    branch = rig.run(each, module("pick", ask={"prompt": "Which?"}))
    fan_out, small, big, question = rig.client.calls(branch)
    assert (fan_out.input, fan_out.status) == (["a", large], "COMPLETED")
    assert list(rig.client.calls(branch, parent_request_id=fan_out.request_id)) == [small, big]
    assert (small.tokens, small.attempt, small.input, small.output) == ([0], 1, {"value": "a"}, "a")
    assert (small.input_omitted, big.input_omitted) == (False, True)
    assert rig.client.call_input(branch, big.start_sequence) == {"value": large}
    assert (question.status, question.input["prompt"]) == ("AWAITING_INPUT", "Which?")
    rig.wait(rig.client.respond(branch, question.request_id, 5))
    assert [call.output for call in rig.client.calls(branch, module_name="pick")] == [5]


def test_a_call_inherited_unfinished_is_not_running_on_the_new_branch(rig):
    branch = rig.run(module("work"))
    [original] = rig.client.calls(branch)

    def statuses(**how):
        fork = rig.wait(rig.client.fork(branch, at_sequence=original.start_sequence, **how))
        return [call.status for call in rig.client.calls(fork)]

    assert statuses(rerun="ALL") == ["ABORTED", "COMPLETED"]
    assert statuses(rerun="AFFECTED") == ["ABORTED"]
    assert statuses(inject=[completed("work", 1)]) == ["ABORTED"]
    assert statuses(paused=True) == ["ABORTED"]
