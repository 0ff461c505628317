import tracemalloc

from hypothesis import given
from hypothesis import strategies as st

from branchline.domain.execution.state import State
from branchline.domain.history.edits import Op


def test_arms_that_append_to_an_outer_list_and_read_it_keep_no_copy():
    root = State()
    root.apply([(Op.SET, "xs", list(range(2000)))])
    tracemalloc.start()
    try:
        tokens = [State(root) for _ in range(2000)]
        for index, token in enumerate(tokens):
            token.apply([(Op.EXTEND, "xs", [index])])
        assert [token["xs"][-2:] for token in tokens] == [[1999, n] for n in range(2000)]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # A copy in each would take 32 MB.
    assert peak < 4_000_000
    assert tokens[0]["xs"] is tokens[0]["xs"]
    assert len(root["xs"]) == 2000


EDITS = st.tuples(
    st.integers(0, 2),
    st.sampled_from([Op.SET, Op.EXTEND]),
    st.sampled_from("ab"),
    st.lists(st.integers(0, 9), max_size=2),
)


@given(st.lists(EDITS, max_size=12))
def test_a_scope_sees_the_outer_writes_and_then_its_own(edits):
    states = [State()]
    states += [State(states[0])]
    states += [State(states[1])]
    for count, (depth, *edit) in enumerate(edits, 1):
        states[depth].apply([tuple(edit)])
        for reader in (2, 1, 0, 2):
            expected = {}
            for level, op, key, value in sorted(edits[:count], key=lambda one: one[0]):
                if level <= reader:
                    expected[key] = value if op is Op.SET else expected.get(key, []) + value
            assert dict(states[reader]) == expected
