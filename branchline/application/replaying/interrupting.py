"""Ending a workflow function that runs on and on, so that it slows no other replay."""

import ctypes
import sys

from branchline.application.execution.handler_errors import users_stack
from branchline.application.functions.bodies import Body


def interrupt(body: Body) -> str | None:
    """Returns where it was. A thread that is in a call to C ends only when that returns."""
    thread_id = body.thread_id
    frame = sys._current_frames().get(thread_id) if thread_id else None
    if thread_id is None or frame is None:
        return None
    stack = users_stack(frame, body.function.function)
    # SystemExit passes `except Exception`, and the loop of async functions outlives it.
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread_id), ctypes.py_object(SystemExit)
    )
    return stack or None
