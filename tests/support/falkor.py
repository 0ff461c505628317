"""A real FalkorDB on loopback, with its Bolt port off."""

import subprocess
import tempfile
from contextlib import contextmanager, suppress

import falkordb_bin
import redis

from tests.support.postgres import free_port
from tests.support.server import eventually

PASSWORD = "falkor-canary-password"


@contextmanager
def falkor(port=None):
    """Gives its port."""
    port = port or free_port()
    options = ["--bind", "127.0.0.1", "--port", str(port), "--save", "", "--requirepass", PASSWORD]
    module = ["--loadmodule", falkordb_bin.get_falkordb_module()]

    def is_up():
        with (
            suppress(redis.ConnectionError),
            redis.Redis("127.0.0.1", port, password=PASSWORD) as client,
        ):
            return client.ping()

    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            [falkordb_bin.get_redis_server(), *options, *module],
            cwd=folder,
            stdout=subprocess.DEVNULL,
        ) as process,
    ):
        try:
            eventually(is_up)
            yield port
        finally:
            process.kill()
