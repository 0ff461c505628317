from branchline.domain.history.diff import changes


def found(before, after):
    return [(c.path, c.kind, c.before, c.after) for c in changes(before, after)]


def test_changes_are_leaves_in_order_of_path():
    before = {"same": {"x": [1]}, "deep": {"a": 1, "b": 2}, "short": [1, 2], "long": [1]}
    after = {"same": {"x": [1]}, "deep": {"a": None, "c": 3}, "short": [1], "long": [0, 5]}
    assert found(before, after) == [
        ("/deep/a", "CHANGED", 1, None),
        ("/deep/b", "REMOVED", 2, None),
        ("/deep/c", "ADDED", None, 3),
        ("/long/0", "CHANGED", 1, 0),
        ("/long/1", "ADDED", None, 5),
        ("/short/1", "REMOVED", 2, None),
    ]


def test_a_path_is_a_json_pointer():
    assert [c[0] for c in found({}, {"a/b~c": 1, "": 2})] == ["/", "/a~1b~0c"]


def test_values_that_only_python_finds_equal_differ():
    assert len(found({"a": 1, "b": [0], "c": {}}, {"a": True, "b": [0.0], "c": []})) == 3
