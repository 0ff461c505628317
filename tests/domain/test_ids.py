import uuid
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from branchline.domain.errors import BadInput
from branchline.domain.ids import IdKind, compose_event_id, compose_id, parse_id, sequence_of

NOW = datetime(2030, 1, 2, 3, 4, 5, 678_900, UTC)
ENTROPY = st.integers(0, 2**64 - 1)
SOME = uuid.UUID(int=0xABCDEF)


@given(st.integers(1, 2**31 - 1), ENTROPY)
def test_an_event_id_is_a_uuid7_that_knows_its_sequence(sequence, entropy):
    event_id = compose_event_id(NOW, sequence, entropy)
    parsed = uuid.UUID(event_id.removeprefix("evt_"))
    assert (parsed.version, parsed.int >> 80) == (7, int(NOW.timestamp() * 1000))
    assert sequence_of(event_id) == sequence


@given(ENTROPY, ENTROPY)
def test_a_later_branch_has_a_larger_id(one, other):
    later = NOW + timedelta(microseconds=1)
    assert compose_id(IdKind.BRANCH, NOW, one) < compose_id(IdKind.BRANCH, later, other)


def test_other_spellings_of_a_uuid_name_the_same_id():
    assert parse_id(IdKind.BRANCH, f"br_{SOME.hex.upper()}", "id") == f"br_{SOME}"


@pytest.mark.parametrize("text", ["", "br_1", f"wf_{SOME}", f"br_{SOME}\n", None])
def test_a_malformed_id_names_its_field(text):
    with pytest.raises(BadInput) as refused:
        parse_id(IdKind.BRANCH, text, "branchId")
    assert refused.value.field == "branchId"
