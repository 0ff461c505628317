"""`branchline erase-user`."""

from click.testing import CliRunner

from branchline import connect
from branchline.cli import main


def erase(*options, answer=None):
    done = CliRunner().invoke(main, ["erase-user", *options], answer, catch_exceptions=False)
    return done.exit_code, done.output


def test_it_shows_what_would_go_and_asks_first(tmp_path):
    url = f"sqlite:///{tmp_path}/store.db"
    with connect(url, user="ada") as ada:
        ada.start()
        code, output = erase("ada", "--store", url, answer="n\n")
        assert (code, len(list(ada.workflows()))) == (1, 1)
        assert "ada has 1 workflow, 0 conversations, 0 definitions and 0 catalog entries." in output
        assert erase("ada", "--store", url, answer="y\n")[0] == 0
        assert list(ada.workflows()) == []


def test_a_server_takes_only_an_admins_token(server, user):
    workflow, _ = user.start()
    options = [user.name, "--yes", "--url", server.url, "--token"]
    code, output = erase(*options, user.token)
    assert (code, "[FORBIDDEN]" in output) == (1, True)
    assert erase(*options, server.user(scope="admin").token)[0] == 0
    assert user.workflow(workflow, "id") is None
