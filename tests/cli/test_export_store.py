from tests.support.cli import branchline


def test_export_does_not_create_a_mistyped_store(tmp_path):
    result = branchline("export", "wf_x", "--store", f"sqlite:///{tmp_path}/typo.db", check=False)
    assert "typo.db" in result.stderr
    assert list(tmp_path.iterdir()) == []
