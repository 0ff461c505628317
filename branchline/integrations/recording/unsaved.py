"""Calls that the store has not taken, and the flat log that keeps them if it never does."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from branchline.client.new_events import NewEvent
from branchline.domain.calls.events import CallEventType
from branchline.domain.json_values import Json, encode
from branchline.integrations.models import ModelRequest
from branchline.integrations.recording.source import StoredCall
from branchline.integrations.recording.stored_format import (
    CONTINUES,
    RECORDING,
    VERSION,
    call_event,
)


@dataclass
class UnsavedCall:
    id: str
    request: ModelRequest | StoredCall
    timestamp: str
    end: NewEvent | None = None

    def start(self, data: dict[str, Json]) -> NewEvent:
        data = {RECORDING: VERSION, "inputHash": self.request.digest} | data
        return call_event(CallEventType.REQUESTED, self.request.name, self.id, self.timestamp, data)


def write_flat_log(calls: list[UnsavedCall], branch_id: str) -> Path:
    """In this folder, or else among temporary files. Only its owner may read it."""
    with suppress(OSError):
        return _write(_events(calls, branch_id), Path.cwd())
    return _write(_events(calls, branch_id), None)


def _events(calls: list[UnsavedCall], branch_id: str) -> Iterator[NewEvent]:
    for call in calls:
        yield call.start({CONTINUES: branch_id, "input": call.request.canonical})
        if call.end:
            yield call.end


def _write(events: Iterable[NewEvent], folder: Path | None) -> Path:
    descriptor, name = tempfile.mkstemp(".jsonl", "branchline-unsaved-", folder)
    try:
        with os.fdopen(descriptor, "wb") as file:
            for one in events:
                line = {"event_type": one.type, "module_name": one.module_name, "data": one.data}
                file.write(encode(line | {"timestamp": one.data["timestamp"]}) + b"\n")
            file.flush()
            os.fsync(descriptor)
    except BaseException:
        Path(name).unlink()
        raise
    return Path(name)
