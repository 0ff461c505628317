"""The app that test servers load."""

import os
import signal
import time
import zlib
from pathlib import Path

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


@app.handler
def gated(log, gate):
    """Notes which process began the call, and returns once the file `gate` exists."""
    with Path(log).open("a") as file:
        file.write(f"{os.getpid()} {current_call().idempotency_key}\n")
    while not Path(gate).exists():
        time.sleep(0.02)
    return os.getpid()


@app.handler
def fatal(log, after=0):
    with Path(log).open("a") as file:
        file.write("fatal\n")
    time.sleep(after)
    os._exit(137)


@app.handler
def signalled():
    """Sends SIGTERM to its own thread, which is not the main one."""
    signal.raise_signal(signal.SIGTERM)
    return os.getpid()


@app.handler
def spanned():
    from opentelemetry import trace

    trace.get_tracer("app").start_span("the handler's own").end()


@app.handler
def reply(messages, gate=None):
    """Streams the last message back, and its end once the file `gate` exists."""
    said = messages[-1]["content"]
    if said == "fail":
        raise PermanentError("told to fail")
    current_call().stream_text("You said: ")
    while gate and not Path(gate).exists():
        time.sleep(0.02)
    current_call().stream_text(said)
    return f"You said: {said}"


@app.handler
def spell(word, gates):
    """Streams a word. Before each letter but the first, it waits for a file named by its place."""
    for place, letter in enumerate(word):
        while gates and place and not Path(gates, str(place)).exists():
            time.sleep(0.01)
        current_call().stream_text(letter)
    return word


@app.task
def judge(result, input, expected=None):
    return {"score": result == expected, "note": f"{input} gave {result}, not {expected}"}
