"""The engine puts off its checkpoints while calls are under way."""

from branchline.application.view_keys import Table, rows_in, under
from branchline.bootstrap import Services
from tests.support.engine import module, x
from tests.support.history import client_of


def counting(name, rounds, **keys):
    return module(name, value=x("round"), append={name: [x("output")]}, maxRounds=rounds, **keys)


def test_they_are_those_that_a_reader_would_make_even_if_another_process_wrote_between(rig):
    branch = rig.start(counting("a", 150), module("gate", "held"), counting("b", 200))
    rig.until(branch, gate="RUNNING")
    store = rig.services.store
    other = client_of(Services(store))
    other.pause(branch)
    other.resume(branch)
    rig.release("gate")
    rig.ended(branch)
    rig.services.close()

    def checkpoints():
        return [list(rows_in(store.views, under(table))) for table in (Table.MARKS, Table.PACKS)]

    made = checkpoints()
    store.views.clear()
    state = client_of(Services(store)).state(branch)
    assert state == {"a": [*range(1, 151)], "b": [*range(1, 201)]}
    assert len(made[0]) == 11
    assert checkpoints() == made
