"""Verifying a store in which things are deleted, and its catalog, conversations and lists."""

import io
from dataclasses import replace

import pytest
from eventsourcing.persistence import StoredEvent

from branchline import completed
from branchline.application.memory.repository import memory_stream
from branchline.application.storage.keys import Shelf, Table, rows_in, under
from branchline.application.storage.tombstones import tombstone
from branchline.application.upkeep.verifying.lists import _TABLES
from branchline.cli.progress import StreamReporter
from branchline.stores import Slice
from tests.support.catalog import Site
from tests.support.chat import talk
from tests.support.upkeep import Household, problems


@pytest.fixture
def home(remote):
    with Site("memory://") as site:
        yield Household(site, remote)


@pytest.mark.parametrize("delete", [Household.delete, Household.forget, Household.erase_user])
def test_a_store_verifies_at_every_step_of_a_purge(home, delete):
    services = home.services
    assert problems(services) == []
    delete(home)
    assert problems(services) == []
    found = []

    class Checking(StreamReporter):
        def advance(self, events):
            found.append(problems(services))

    services.deletion.purge(Checking(io.StringIO()))
    assert len(found) > 2
    assert not any(found)
    talk(home.client, home.client.start_conversation(), "Afresh.")
    assert problems(services) == []
    services.store.views.clear()
    assert problems(services) == []


@pytest.mark.parametrize("at", [0, 1, 300, "Replaying the branches", "Checking the lists"])
def test_writes_and_a_purge_in_the_middle_of_verifying_are_no_problem(home, at):
    class Interrupting(StreamReporter):
        seen, has_acted = 0, False

        def stage(self, name, total=None):
            self.act_if(at in (name, 0))

        def advance(self, events):
            self.seen += events
            self.act_if(self.seen == at)

        def act_if(self, is_due):
            if is_due and not self.has_acted:
                self.has_acted = True
                home.client.record(home.kept, completed("late"))
                home.delete()
                home.services.deletion.purge()

    reporter = Interrupting(io.StringIO())
    assert [*home.services.verifying(reporter).problems()] == []
    assert reporter.has_acted


def erase(home, stream, first=1, last=10**6):
    home.services.store.eraser.erase([Slice(stream, first, last)])


def alter(home, stream, version, **fields):
    journal = home.services.journal
    [[fact]] = journal.read([Slice(stream, version, version)])
    journal.store.eraser.replace([journal.codec.to_stored_event(replace(fact, **fields))])


def end(home, stream, *containers):
    now = home.services.history.clock()
    home.services.journal.save_at_ends(tombstone(stream, "ada", now, containers))


def write_after_the_end(home):
    [last] = home.services.store.read_last([branch_id := home.doomed.current_branch_id])
    home.delete()
    late = StoredEvent(branch_id, last.originator_version + 2, last.topic, last.state)
    home.services.store.recorder.insert_events([late])


def drop(table, prefix):
    table.write({next(rows_in(table, under(prefix.value)))[0]: None}, None)


DAMAGE = {
    "comes where 2 should": lambda h: erase(h, h.chat, 2, 2),
    "comes after its deletion": write_after_the_end,
    "that it was cut at": lambda h: end(h, h.kept.current_branch_id, h.kept.id),
    "its owner has no workflow": lambda h: end(h, h.kept.id),
    "its catalog entry svc_": lambda h: erase(h, h.service),
    "its definition def_": lambda h: erase(h, h.definition),
    "has another name or owner": lambda h: alter(h, h.definition, 1, name="other"),
    "value is missing": lambda h: drop(h.services.store.shelf, Shelf.SEALED_VALUES),
    "its parent conv_": lambda h: erase(h, h.chat),
    "it needs conv_": lambda h: end(h, h.chat),
    "its generation br_": lambda h: erase(h, h.generation),
    "do not fit together: KeyError('alt_": lambda h: alter(h, h.chat, 2, parent_id="alt_gone"),
    "another user's memory": lambda h: alter(h, memory_stream("ada"), 1, owner_id="bob"),
}


@pytest.mark.parametrize("said", DAMAGE)
def test_damage_is_named(home, said):
    DAMAGE[said](home)
    assert [one for one in problems(home.services) if said in one.text and not one.in_views]


def test_a_row_that_any_list_lacks_or_should_not_have_is_named(home):
    views = home.services.store.views
    tables = [Table.WORKFLOW_ORDER, Table.CATALOG_ORDER, Table.FORK_ORDER, Table.DEPENDENTS]
    assert problems(home.services) == []
    for table in tables:
        drop(views, table)
    views.write({Table.FAILED_BRANCHES + b"stray": b"br_stray"}, None)

    found = problems(home.services)

    assert {one.text.split("'")[1] for one in found if one.in_views} == {
        *("workflow order", "catalog order", "fork order", "dependents", "failed branches")
    }


def test_every_table_that_a_projection_writes_is_compared(home):
    views = home.services.store.views
    views.clear()
    for view in home.services.projections:
        view.catch_up()
    written = {t for t in Table if views.count(*under(t.value)[:2]) and "POSITION" not in t.name}
    assert {Table.WORKFLOWS} < written <= set(_TABLES)
