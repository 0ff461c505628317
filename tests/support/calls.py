"""Shorthand for call events."""

from branchline import CallEvent


def requested(request, operation="work", parent=None, **fields):
    return CallEvent(
        "call.requested", request, operation_id=operation, parent_request_id=parent, **fields
    )


def responded(request, output=None, **fields):
    return CallEvent("call.responded", request, output=output, **fields)
