import copy

from hypothesis import given
from hypothesis import strategies as st

from branchline.domain.history.edits import Op, applied, compacted

KEYS = st.sampled_from("abcd")
LISTS = st.lists(st.integers(0, 9), max_size=2)
EDITS = st.tuples(st.sampled_from([Op.SET, Op.EXTEND, Op.DROP]), KEYS, LISTS)
SPLICES = st.lists(st.tuples(st.integers(0, 4), st.integers(0, 2), LISTS), max_size=2)


@given(st.dictionaries(KEYS, LISTS), st.lists(EDITS))
def test_compacting_changes_neither_the_result_nor_its_inputs(start, edits):
    untouched = copy.deepcopy((start, edits))
    short = compacted(edits)
    assert list(applied(start, short).items()) == list(applied(start, edits).items())
    assert len(short) <= 8
    assert (start, edits) == untouched


@given(
    st.dictionaries(KEYS, LISTS),
    st.lists(EDITS | st.tuples(st.just(Op.SPLICE), KEYS, SPLICES), max_size=12),
)
def test_nor_does_it_with_splices_among_the_edits(start, edits):
    untouched = copy.deepcopy((start, edits))
    assert list(applied(start, compacted(edits)).items()) == list(applied(start, edits).items())
    assert (start, edits) == untouched
