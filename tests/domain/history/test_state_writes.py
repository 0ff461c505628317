import pytest

from branchline.domain.errors import BadInput
from branchline.domain.history.edits import applied
from branchline.domain.history.events import Draft, EventType
from branchline.domain.history.state_writes import check_writes, state_edits


def after(state, data, kind=EventType.STATE_EDITED):
    draft = Draft(kind, None, None, data)
    check_writes(draft, lambda key: isinstance(state.get(key, []), list))
    return applied(state, state_edits(draft))


def test_writes_apply_as_set_then_append_then_remove():
    data = {
        "_state_removed": ["gone", "absent"],
        "_state_appended": {"was_text": [2], "new": [1], "gone": [1]},
        "_state_mapped": {"was_text": [1], "gone": []},
    }
    assert after({"was_text": "x"}, data) == {"was_text": [1, 2], "new": [1]}


def test_other_events_and_other_data_write_nothing():
    assert after({}, {"_state_mapped": {"a": 1}}, EventType.MODULE_STARTED) == {}
    assert after({}, ["_state_mapped"]) == {}
    assert after({}, {"_state_mapped": None}) == {}


@pytest.mark.parametrize(
    ("data", "field"),
    [
        ({"_state_mapped": []}, "data._state_mapped"),
        ({"_state_appended": "x"}, "data._state_appended"),
        ({"_state_appended": {"new": "x"}}, "data._state_appended.new"),
        ({"_state_appended": {"nothing": [1]}}, "data._state_appended.nothing"),
        ({"_state_mapped": {"l": 1}, "_state_appended": {"l": []}}, "data._state_appended.l"),
        ({"_state_removed": "a"}, "data._state_removed"),
        ({"_state_removed": ["a", 1]}, "data._state_removed[1]"),
    ],
)
def test_a_write_that_cannot_apply_is_refused(data, field):
    with pytest.raises(BadInput) as refused:
        after({"nothing": None, "l": []}, data)
    assert refused.value.field == field
