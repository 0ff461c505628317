"""The app that test servers load."""

import os
import time
import zlib

from branchline import App, PermanentError, current_call

app = App()


@app.handler
def echo(value=None):
    if value == "fail":
        raise PermanentError("told to fail")
    return value


@app.handler
async def blocks(seconds):
    time.sleep(seconds)  # noqa: ASYNC251


@app.handler
def logged(log, value):
    """Notes each call in a file, which outlasts the server."""
    call = current_call()
    file = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.write(file, f"{call.module_name} {call.idempotency_key}\n".encode())
    os.close(file)
    time.sleep(0.015)
    return zlib.crc32(repr([call.module_name, value]).encode())
