"""jsonl:///path: a store for one process, with a line of a file for each commit."""

import json
import os
from pathlib import Path

from eventsourcing.persistence import StoredEvent
from eventsourcing.popo import POPOApplicationRecorder

from branchline.stores import KeyRange, MemoryViews, Store
from branchline.tools import ToolError


class JsonLinesRecorder(POPOApplicationRecorder):
    def __init__(self, path):
        super().__init__()
        self.file = path.open("a+")
        self.file.seek(0)
        for line in self.file:
            entries = [StoredEvent(*row[:3], bytes.fromhex(row[3])) for row in json.loads(line)]
            super()._update_table(entries)

    def _update_table(self, stored_events, **kwargs):
        rows = [
            (e.originator_id, e.originator_version, e.topic, e.state.hex()) for e in stored_events
        ]
        print(json.dumps(rows), file=self.file, flush=True)
        os.fsync(self.file.fileno())
        return super()._update_table(stored_events, **kwargs)


class FileShelf(MemoryViews):
    def __init__(self, path):
        super().__init__()
        self.path = path
        rows = json.loads(path.read_text()) if path.exists() else []
        super().write({bytes.fromhex(key): bytes.fromhex(value) for key, value in rows}, None)

    def write(self, changes, expect):
        written = super().write(changes, expect)
        [rows] = self.scan([KeyRange(b"", b"\xff")])
        self.path.write_text(json.dumps([(key.hex(), value.hex()) for key, value in rows]))
        return written


class JsonLinesStore(Store):
    def __init__(self, url):
        self.recorder = JsonLinesRecorder(Path(url.removeprefix("jsonl://")))
        self.views = MemoryViews()
        self.shelf = FileShelf(Path(url.removeprefix("jsonl://") + ".shelf"))

    def close(self):
        self.recorder.file.close()


class Shout:
    """A tool adapter."""

    def __init__(self, network):
        pass

    async def call(self, request):
        if not request.input["text"]:
            raise ToolError("Silence", "There is nothing to shout.", permanent=True)
        return request.input["text"].upper() + request.operation["ending"]

    async def check(self, request):
        pass
