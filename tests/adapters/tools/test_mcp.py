import shlex
import socket
import subprocess
import sys
from pathlib import Path

from tests.support.catalog import Site
from tests.support.cli import ENCRYPTION_KEY
from tests.support.postgres import free_port
from tests.support.remote import Reply
from tests.support.server import eventually

SERVER = [sys.executable, str(Path(__file__).parents[2] / "support" / "mcp_server.py")]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_a_real_server_over_http(site):
    port = free_port()
    connection = {"url": f"http://127.0.0.1:{port}/mcp"}
    add, reveal, absent = (
        site.ada.tool(connection, {"tool": name}, "MCP", "mcp-key")
        for name in ("add", "reveal", "absent")
    )
    assert site.ada.call(add, attempts=2).error["attempt"] == 2
    with subprocess.Popen(
        [*SERVER, str(port)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            eventually(lambda: is_listening(port))
            assert site.ada.call(add, {"a": 2, "b": 3}).result == {"sum": 5}
            revealed = site.ada.call(reveal).result
            assert (revealed["header"], len(revealed["key"])) == ("Bearer [secret]", 36)
            for tool in (add, absent):
                assert site.ada.call(tool, {"a": "x"}, attempts=2).error["attempt"] == 1
        finally:
            process.kill()


def test_http_failures_are_sorted_and_the_guard_applies(site, remote):
    for status, tries in ((503, 2), (403, 1)):
        remote.routes["/"] = lambda _, status=status: Reply(status=status)
        error = site.ada.call(
            site.ada.tool({"url": remote.url}, {"tool": "t"}, "MCP"), attempts=2
        ).error
        assert (error["attempt"], str(status) in error["message"]) == (tries, True)
    tool = site.ada.tool({"url": f"http://127.0.0.2:{remote.port}"}, {"tool": "t"}, "MCP")
    assert site.ada.call(tool).error["type"] == "AddressRefused"


def test_a_reply_that_is_no_json_rpc_is_neither_quoted_nor_logged(site, remote, caplog):
    remote.routes["/"] = lambda seen: Reply({"you sent": seen.headers["authorization"] + "!"})
    secret = "sk_0123456789abcdefghijklmnopqrstuvwxyz"
    error = site.ada.call(site.ada.tool({"url": remote.url}, {"tool": "t"}, "MCP", secret)).error
    assert secret[-12:] not in str(error) + caplog.text


def test_only_a_listed_command_is_run_and_it_gets_only_its_secret(monkeypatch):
    monkeypatch.setenv("BRANCHLINE_ENCRYPTION_KEY", ENCRYPTION_KEY)
    with Site("memory://", mcp_commands=shlex.join(SERVER)) as site:
        listed, other = (
            site.ada.tool(
                {"command": shlex.join(SERVER + more)}, {"tool": "reveal"}, "MCP", "mcp-key"
            )
            for more in ([], ["1"])
        )
        revealed = site.ada.call(listed).result
        assert (revealed["variable"], revealed["operators"]) == ("[secret]", None)
        assert site.ada.call(other).error["type"] == "CommandRefused"
