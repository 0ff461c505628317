"""jsonl:///path: a store for one process, with a line of a file for each commit."""

import json
import os
from pathlib import Path

from eventsourcing.persistence import StoredEvent
from eventsourcing.popo import POPOApplicationRecorder

from branchline.stores import MemoryViews, Store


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


class JsonLinesStore(Store):
    def __init__(self, url):
        self.recorder = JsonLinesRecorder(Path(url.removeprefix("jsonl://")))
        self.views = MemoryViews()

    def close(self):
        self.recorder.file.close()
