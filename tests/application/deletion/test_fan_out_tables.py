"""Erasing a deleted branch's rows from the fan-out tables."""

from contextlib import closing

import pytest

from branchline.adapters.stores.fan_out_tables import store as tables
from branchline.application.access.caller import Caller, Scope
from branchline.application.storage.keys import rows_in, under
from branchline.bootstrap import Services
from branchline.stores import open_store
from tests.support.canaries import holding
from tests.support.deletion import delete
from tests.support.engine import x
from tests.support.fan_out_tables import TableRig, fan_out
from tests.support.history import ADA, client_of

pytestmark = pytest.mark.usefixtures("no_complaints")

TAGS = {"type": "object", "properties": {"tags": {"type": "array", "items": {"type": "string"}}}}


@pytest.fixture
def rig(durable_url):
    with closing(TableRig(durable_url)) as rig:
        yield rig


def tagged(rig, *texts):
    """A branch for each text, all of one definition."""
    definition = rig.define(fan_out(x("input"), TAGS))
    items = ([{"tags": [text, str(n)]} for n in range(5)] for text in texts)
    return [rig.wait(rig.client.start(definition=definition, input=one)) for one in items]


def test_a_purge_takes_one_branchs_rows_and_bookmark(rig, monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_AN_ERASURE", 3)
    doomed, kept = tagged(rig, "canary", "kept")
    before = rig.outputs(kept)
    assert any(row.startswith("tokens_") for row in holding(rig.services.store, rig.url, "canary"))
    delete(rig.services, doomed.workflow_id)
    rig.services.deletion.purge()
    assert holding(rig.services.store, rig.url, "canary") == []
    assert (rig.outputs(doomed), rig.outputs(kept)) == ({}, before)
    notes = rows_in(rig.services.store.views, under(b"tokens/br_"))
    assert [key.decode() for key, _ in notes] == [f"tokens/{kept.id}"]


def test_a_table_that_a_rebuild_left_out_of_the_catalog_is_reached(rig):
    [doomed] = tagged(rig, "canary")
    rig.services.close()
    with Services(rig.url) as services:
        delete(services, doomed.workflow_id)
        services.fan_out_tables.rebuild()
        assert rig.sql("SELECT * FROM branchline_token_columns") == []
        services.deletion.purge()
        assert holding(services.store, rig.url, "canary") == []


def test_a_writer_that_read_before_the_purge_puts_nothing_back(rig, monkeypatch):
    [doomed] = tagged(rig, "canary")
    rig.services.close()
    with Services(rig.url) as lagging, Services(rig.url) as other:
        write = lagging.store.token_store.write

        def late(*arguments):
            delete(other, doomed.workflow_id)
            other.deletion.purge()
            return write(*arguments)

        monkeypatch.setattr(lagging.store.token_store, "write", late)
        lagging.fan_out_tables.rebuild()
        assert holding(other.store, rig.url, "canary") == []


def test_a_plugins_tables_that_cannot_be_erased_do_not_stop_a_purge(new_store):
    class Plain:
        def __init__(self, real):
            for name in (
                "view_position",
                "is_intact",
                "start_over",
                "advance",
                "bookmark",
                "write",
            ):
                setattr(self, name, getattr(real, name))

    with closing(TableRig(new_store("sqlite"))) as rig:
        doomed, kept = tagged(rig, "a", "b")
    store = open_store(rig.url)
    store.token_store = Plain(store.token_store)
    with Services(store) as rig.services:
        delete(rig.services, doomed.workflow_id)
        assert rig.services.deletion.purge()
        rig.services.fan_out_tables.rebuild()
        assert (len(rig.outputs(doomed)), len(rig.outputs(kept))) == (0, 5)


def test_an_erased_users_tables_go_with_their_definition(rig):
    schema = {"type": "object", "properties": {"canary": {"type": "string"}}}
    definition = rig.define(fan_out(x("input"), schema))
    rig.services.catalog.sharing.set(ADA, definition.id, True)
    bob = client_of(rig.services, "bob")
    bob.wait(bob.start(definition=definition, input=[{}]))
    rig.services.fan_out_tables.catch_up()
    assert any("token_columns" in row for row in holding(rig.services.store, rig.url, "canary"))
    rig.client.erase_user("ada")
    rig.services.deletion.purge()
    rig.services.fan_out_tables.rebuild()  # with the definition still in this process's caches
    assert holding(rig.services.store, rig.url, "canary") == []


def test_an_erased_users_tables_are_dropped_even_under_a_view_or_out_of_the_catalog(rig):
    tagged(rig, "canary")
    rig.sql(f"CREATE VIEW report AS SELECT * FROM {(name := rig.table())}")
    bob = client_of(rig.services, "bob")
    document = {"name": "test", "modules": [fan_out(["a"], {"type": "string"}, name="his")]}
    kept = bob.wait(bob.start(definition=bob.save_definition(document)))
    rig.services.close()
    with Services(rig.url) as rig.services:
        rig.services.deletion.users.erase(Caller("root", frozenset(Scope)), "ada")
        rig.services.fan_out_tables.rebuild()
        rig.services.deletion.purge()
        for table in (name, f"{name}_tags"):
            with pytest.raises(Exception, match=r"no such table|does not exist"):
                rig.sql(f"SELECT * FROM {table}")
        assert rig.outputs(kept, "his") == {"0": "a"}
