from contextlib import closing

import pytest

from branchline import NewEvent
from branchline.bootstrap import Services
from branchline.domain.errors import Unavailable
from tests.support.engine import Rig, module, x
from tests.support.fan_out_tables import fan_out
from tests.support.server import eventually

TEXT = {"type": "string"}
NUMBERED = {"type": "object", "properties": {"n": {"type": "integer"}}}


def numbered(rig, count):
    items = [{"n": n} for n in range(count)]
    branch = rig.run(fan_out(x("input.items"), NUMBERED), input={"items": items})
    return branch, {str(n): item for n, item in enumerate(items)}


def test_a_row_appears_by_itself_when_its_arm_finishes_and_goes_at_the_merge(rig):
    branch = rig.start(fan_out(["a", "b"], TEXT, "held", keepTokens=False))
    eventually(rig.catalog)
    query = f"SELECT _token, value FROM {rig.table()}"
    rig.release("b")
    eventually(lambda: rig.sql(query) == [{"_token": 1, "value": '"b"'}])
    rig.release("a")
    rig.wait(branch)
    rig.services.close()
    assert rig.sql(query) == []


def test_a_failed_arm_has_no_row_until_it_is_retried(rig):
    rig.broken.add("b")
    branch = rig.run(fan_out(["a", "b"], TEXT))
    assert rig.outputs(branch) == {"0": "a"}
    rig.broken.clear()
    rig.wait(rig.client.retry(branch, "each work"))
    assert rig.outputs(branch) == {"0": "a", "1": "b"}


def test_an_inner_merge_clears_only_its_own_arms(rig):
    rows = [["a", "b"], ["c", "e"], *[[]] * 8, ["d", "b"]]
    inner = fan_out(x("item"), TEXT, "held", keepTokens=False)
    branch = rig.start(module("rows", forEach=rows, modules=[inner]))
    rig.release("a", "c", "d")
    eventually(lambda: rig.outputs(branch) == {"0.0": "a", "1.0": "c", "10.0": "d"})
    rig.release("e")
    eventually(lambda: rig.outputs(branch) == {"0.0": "a", "10.0": "d"})


def test_each_round_has_its_own_rows(rig):
    branch = rig.run(fan_out([x("string(round)")], TEXT, maxRounds=2))
    assert rig.outputs(branch) == {"0@1": "1", "0@2": "2"}


def test_inherited_injected_and_reused_arms_count_on_their_branch(rig):
    first = rig.run(fan_out(["a", "b", "c"], TEXT, concurrency=1))
    inject = [NewEvent("MODULE_COMPLETED", module_name="each work", data={"output": "x"})]
    rig.called()
    second = rig.wait(rig.client.jump(first.workflow_id, "each work", tokens=[1], inject=inject))
    assert rig.called() == []
    assert rig.outputs(second) == {"0": "a", "1": "x", "2": "c"}
    assert rig.outputs(first) == {"0": "a", "1": "b", "2": "c"}


def test_lost_rows_come_back_after_a_drop_a_deletion_of_the_views_or_a_rebuild(rig):
    branch, expected = numbered(rig, 3)
    table = rig.table()
    for damage in (
        lambda: rig.sql(f"DROP TABLE {table}"),
        lambda: rig.sql("DROP TABLE branchline_token_columns"),
        lambda: rig.sql("DELETE FROM branchline_views"),
        lambda: rig.services.fan_out_tables.rebuild(),
    ):
        rig.sql(f"UPDATE {table} SET n = -1")
        damage()
        rig.restart()
        assert rig.outputs(branch) == expected


@pytest.mark.parametrize("mishap", ["crash", "rival"])
def test_an_update_that_is_cut_short_is_finished_by_another_process(rig, monkeypatch, mishap):
    branch, expected = numbered(rig, 5)
    rig.services.close()
    monkeypatch.setattr("branchline.application.fan_out_tables.view._CELLS_A_BATCH", 1)
    with Services(rig.url) as one, Services(rig.url) as other:
        write = one.store.token_store.write

        def interrupted(generation, batch, old, new):
            if old.writes == 2 and mishap == "crash":
                raise SystemExit
            if old.writes == 2:
                other.fan_out_tables.catch_up()
            return write(generation, batch, old, new)

        monkeypatch.setattr(one.store.token_store, "write", interrupted)
        if mishap == "crash":
            with pytest.raises(SystemExit):
                one.fan_out_tables.rebuild()
        else:
            one.fan_out_tables.rebuild()
    rig.start_engine()
    assert rig.outputs(branch) == expected


def test_a_table_that_cannot_be_written_holds_up_no_run_and_no_other_table(rig):
    definition = rig.define(fan_out(["a"], TEXT))
    rig.wait(rig.client.branch(rig.client.start(definition=definition)))
    table = rig.table()
    rig.sql(f"ALTER TABLE {table} RENAME COLUMN value TO renamed")
    branch = rig.wait(rig.client.branch(rig.client.start(definition=definition)))
    other = rig.run(fan_out(["b"], TEXT, name="other"))
    with pytest.raises(Unavailable, match=branch.id):
        rig.services.fan_out_tables.catch_up()
    listed = rig.sql("SELECT table_name FROM branchline_token_columns WHERE module_name = 'other'")
    assert rig.sql(f"SELECT value FROM {listed[0]['table_name']}") == [{"value": '"b"'}]
    assert branch.status == "COMPLETED"
    rig.sql(f"ALTER TABLE {table} RENAME COLUMN renamed TO value")
    rig.restart()
    assert (rig.outputs(branch), rig.outputs(other, "other")) == ({"0": "a"}, {"0": "b"})


def test_a_fan_out_without_a_schema_has_no_table(rig):
    rig.run(module("each", forEach=["a"], modules=[module("work")]))
    assert rig.catalog() == []


def test_a_store_without_tables_runs_the_same_fan_out():
    with closing(Rig("memory://")) as rig:
        branch = rig.run(fan_out(["a"], TEXT))
        assert (rig.modules(branch)["each"].output, rig.services.fan_out_tables) == (["a"], None)
