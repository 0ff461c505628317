import copy

from hypothesis import given
from hypothesis import strategies as st

from branchline.domain.history.edits import Op, applied, compacted

KEYS = st.sampled_from("abcd")
LISTS = st.lists(st.integers(0, 9), max_size=2)


@given(st.dictionaries(KEYS, LISTS), st.lists(st.tuples(st.sampled_from(Op), KEYS, LISTS)))
def test_compacting_changes_neither_the_result_nor_its_inputs(start, edits):
    untouched = copy.deepcopy((start, edits))
    short = compacted(edits)
    assert list(applied(start, short).items()) == list(applied(start, edits).items())
    assert len(short) <= 8
    assert (start, edits) == untouched
