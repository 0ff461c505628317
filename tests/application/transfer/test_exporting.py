from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from branchline.application.access.caller import Caller
from branchline.domain.errors import NotFound
from branchline.domain.history.events import EventType, Trace
from branchline.domain.history.workflow import Details

ADA = Caller("ada", trace=Trace("request", "correlation"))

values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: st.lists(inner | st.text(), max_size=3) | st.dictionaries(st.text(), inner),
    max_leaves=4,
)
labels = st.sampled_from([None, "", " plan ", "a\0\u2028\r"])


def event(event_type="STEP_STARTED", name=None, value=None):
    data = {"_state_mapped": {"last": value}, "_state_appended": {"all": [value]}}
    return SimpleNamespace(type=event_type, step_id=name, module_name=name, data=data)


batches = st.lists(st.builds(event, st.sampled_from(EventType), labels, values), max_size=4)
moves = st.tuples(
    st.sampled_from(["record", "fork", "fork and switch", "new workflow", "switch"]),
    st.integers(0, 99),
    st.integers(0, 99),
    batches,
    labels,
)


def grow(transfers, details, script):
    """Play the moves, and return the ids of the workflows made."""
    commands = transfers.history.commands
    branch_ids = [commands.start(ADA, details).current_branch_id]
    commands.record(ADA, branch_ids[0], [event(), event()])
    for move, which, where, events, reason in script:
        branch = transfers.branch(branch_ids[-1 - which % len(branch_ids)])
        if move == "record":
            commands.record(ADA, branch.id, events)
        elif move == "switch":
            commands.switch(ADA, branch.id)
        else:
            fork = commands.fork(
                ADA,
                branch.id,
                at_sequence=branch.head - where % (branch.head + 1),
                inject=events,
                reason=reason,
                metadata=where,
                make_current=move == "fork and switch",
                as_new_workflow=move == "new workflow",
            )
            branch_ids.append(fork.id)
    return list(dict.fromkeys(transfers.branch(one).origin.workflow_id for one in branch_ids))


def picture(transfers, workflow_id):
    workflow = transfers.workflow(workflow_id)
    return repr(
        [
            (workflow.details, workflow.current_branch_id, workflow.version),
            (workflow.created_on, workflow.modified_on),
            *(
                (
                    branch.origin,
                    branch.created_on,
                    transfers.events(branch.id),
                    transfers.state(branch.id),
                )
                for branch in transfers.history.lists.branches(workflow).items
            ),
        ]
    )


@pytest.mark.parametrize(
    ("source_kind", "target_kind"),
    [("memory", "memory"), ("sqlite", "postgres"), ("postgres", "sqlite")],
)
def test_any_tree_comes_back_exactly(new_transfers, source_kind, target_kind):
    source, target = new_transfers(source_kind), new_transfers(target_kind)

    @settings(max_examples=10)
    @given(st.builds(Details, labels, input=values), st.lists(moves, min_size=4, max_size=14))
    def round_trip(details, script):
        workflow_ids = grow(source, details, script)
        export = source.dump(*reversed(workflow_ids))
        target.load(export)
        for workflow_id in workflow_ids:
            assert picture(target, workflow_id) == picture(source, workflow_id)
        assert target.dump(*reversed(workflow_ids)) == export

    round_trip()


def test_fork_as_a_new_workflow_brings_its_ancestors_and_no_others(transfers):
    first, second, third, _ = grow(
        transfers, Details(), [("new workflow", 0, 0, [event()], None)] * 3
    )
    snapshot = transfers.services.exporting.scope([third], "ada")
    assert list(snapshot.branches) == [first, second, third]
    assert list(snapshot.brought_along) == [first, second]


def test_what_is_written_during_an_export_is_left_out(any_transfers, monkeypatch):
    [workflow_id] = grow(any_transfers, Details(), [])
    before = any_transfers.dump(workflow_id)
    commands, view = any_transfers.history.commands, any_transfers.history.list_view
    scan, writes = view.scan, iter(range(2))

    def write():
        if next(writes, None) is not None:
            current = any_transfers.workflow(workflow_id).current_branch_id
            commands.record(ADA, current, [event()])
            commands.fork(ADA, current, inject=[event()], make_current=True)

    def scan_between_writes(keys):
        write()
        rows = scan(keys)
        write()
        return rows

    monkeypatch.setattr(view, "scan", scan_between_writes)
    assert any_transfers.dump(workflow_id) == before
    assert any_transfers.workflow(workflow_id).version == 3


def test_another_users_workflow_is_not_found(transfers):
    with pytest.raises(NotFound):
        transfers.services.exporting.scope(grow(transfers, Details(), []), "grace")
