import pytest

from branchline import BadInput, Conflict, NewEvent, NotFound, completed, connect, edited
from tests.support.stores import command


def spliced(**splices):
    return NewEvent("STATE_EDITED", data={"_state_spliced": splices})


def test_splices_apply_in_order_across_checkpoints_and_an_export(new_store, tmp_path):
    source, target, expected = new_store("sqlite"), new_store("sqlite"), [*range(5)]
    with connect(source) as client:
        client.record(run := client.start(), edited(set={"log": expected}))
        for n in range(70):
            client.record(run, spliced(log=[[0, 1, []], [2, 1, [n]]]), edited(append={"log": [-n]}))
            expected = [*expected[1:3], n, *expected[4:], -n]
        client.record(run, spliced(new=[[9, 9, ["past the end"]]]))
        assert client.blame(run, "new").sequence == 142
    command(source, "export", run.id, "-o", file := str(tmp_path / "run.jsonl"))
    assert '"version":2' in (tmp_path / "run.jsonl").read_text()
    command(target, "import", file)
    for url in (source, target):
        with connect(url) as client:
            assert client.state(run) == {"log": expected, "new": ["past the end"]}


@pytest.mark.parametrize(
    "splices", [{"n": [[0, 0, []]]}, {"log": [[-1, 0, []]]}, {"log": [[0, True, []]]}, {"log": [0]}]
)
def test_a_splice_that_cannot_apply_is_refused(splices):
    with connect("memory://") as client:
        client.record(run := client.start(), edited(set={"n": 1, "log": []}))
        with pytest.raises(BadInput, match="_state_spliced"):
            client.record(run, spliced(**splices))


def test_an_executed_workflow_takes_no_splice():
    with connect("memory://") as client:
        document = {"name": "d", "modules": [{"name": "q", "ask": {"prompt": "?"}}]}
        run = client.start(definition=client.save_definition(document))
        with pytest.raises(BadInput, match="recorded"):
            client.fork(run, inject=[spliced(log=[[0, 0, [1]]])])


def test_a_writer_that_expects_a_head_hears_of_other_writers_and_of_deletion(durable_url):
    with connect(durable_url) as client, connect(durable_url) as other:
        branch = (run := client.start()).current_branch_id
        client.record(branch, completed("a"), expected_sequence=0)
        other.record(branch, completed("b"))
        with pytest.raises(Conflict):
            client.record(branch, completed("c"), expected_sequence=1)
        client.record(branch, completed("c"), expected_sequence=2)
        other.delete_workflow(run)
        with pytest.raises(NotFound):
            client.record(branch, completed("d"), expected_sequence=3)
