"""Storing a recording on a thread of its own, so that the command never waits for the store."""

import threading
import time
import uuid
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import TypeVar

from branchline.client.interface import Client
from branchline.client.new_events import NewEvent
from branchline.client.values import Event
from branchline.domain.calls.events import CallEventType
from branchline.domain.errors import BranchlineError
from branchline.domain.functions.arguments import RecentArguments
from branchline.domain.json_values import Json
from branchline.integrations.models import ModelRequest
from branchline.integrations.recording.source import Source, StoredCall
from branchline.integrations.recording.stored_format import RECORDING, VERSION, call_event, now
from branchline.integrations.recording.unsaved import UnsavedCall

T = TypeVar("T")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 5
_INPUTS_RECALLED = 8
_QUIET_SECONDS = 3
_LULL_SECONDS, _LONGEST_DELAY = 0.01, 0.5


class _AlreadyTold(Exception):
    """This cannot be stored either, for a reason that has been given."""


class Writer:
    """Its methods return at once. What they ask for is done in order, an event to a commit."""

    def __init__(self, client: Client, say: Callable[[str], None], branch_id: str | None) -> None:
        self.branch_id = branch_id
        self.unsaved: dict[str, UnsavedCall] = {}
        """The calls that are not stored whole, by request id."""
        self.is_whole = False
        self._client, self._say = client, say
        self._arguments = RecentArguments()
        self._started: set[str] = set()
        self._jobs: SimpleQueue[tuple[float, Callable[[], object]] | None] = SimpleQueue()
        self._last_asked = 0.0
        self._closing = threading.Event()
        self._has_given_up = False
        self._problems: set[str] = set()
        self._thread = threading.Thread(target=self._work, name="recording", daemon=True)
        self._thread.start()

    def later(self, job: Callable[[], object]) -> None:
        self._last_asked = time.monotonic()
        self._jobs.put((self._last_asked, job))

    def fork(self, source: Source, shared: list[StoredCall], command: str) -> None:
        def job() -> None:
            fork = partial(
                self._client.fork,
                source.branch,
                at_sequence=max((call.end.sequence for call in shared if call.end), default=0),
                reason="Replay",
                metadata={RECORDING: VERSION, "command": command, "from": source.branch.id},
                make_current=True,
            )
            self.branch_id = self._patiently(fork).id
            for call in shared[-_INPUTS_RECALLED:]:
                assert call.start
                self._arguments.note(call.canonical, call.start.sequence, call.start.data)

        self.later(job)

    def start(self, request_id: str, request: ModelRequest | StoredCall, timestamp: str) -> None:
        def job() -> None:
            given = request.canonical
            event = call.start(self._arguments.as_data(given))
            self._arguments.note(given, self._record(event).sequence, event.data)
            self._started.add(request_id)

        call = self.unsaved[request_id] = UnsavedCall(request_id, request, timestamp)
        self.later(job)

    def end(self, request_id: str, name: str, kind: CallEventType, data: dict[str, Json]) -> None:
        event = self.unsaved[request_id].end = call_event(kind, name, request_id, now(), data)

        def job() -> None:
            if request_id in self._started:
                self._started.remove(request_id)
                self._record(event)
                del self.unsaved[request_id]

        self.later(job)

    def close(self, ending: NewEvent | None) -> None:
        """Wait for the rest. A store that is still away gets one more try."""
        if ending:
            self.later(partial(self._record, ending))
        self._jobs.put(None)
        self._closing.set()
        self._thread.join(_QUIET_SECONDS)
        if self._thread.is_alive():
            self._say("Waiting for the store. Ctrl-C saves what is left to a file instead.")
            self._thread.join()
        self.is_whole = not (self.unsaved or self._problems)

    def _work(self) -> None:
        while waiting := self._jobs.get():
            asked, job = waiting
            self._wait_for_a_lull(asked + _LONGEST_DELAY)
            try:
                job()
            except _AlreadyTold:
                pass
            except Exception as error:
                if (kind := type(error).__name__) not in self._problems:
                    self._say(f"Recording failed: {error if str(error) else kind}")
                self._problems.add(kind)

    def _wait_for_a_lull(self, deadline: float) -> None:
        """An agent's next request follows a reply at once, and the proxy needs the interpreter."""
        while (left := min(self._last_asked + _LULL_SECONDS, deadline) - time.monotonic()) > 0:
            if self._closing.wait(left):
                return

    def _record(self, event: NewEvent) -> Event:
        if self.branch_id is None:
            raise _AlreadyTold
        return self._patiently(partial(self._client.record, self.branch_id, event))[0]

    def _patiently(self, write: Callable[..., T]) -> T:
        key, pause = str(uuid.uuid4()), _FIRST_PAUSE
        while not self._has_given_up:
            is_last = self._closing.is_set()
            try:
                written = write(idempotency_key=key)
            except BranchlineError as error:
                self._has_given_up = error.retryable and is_last
                if is_last or not error.retryable:
                    raise
                if pause == _FIRST_PAUSE:
                    self._say(f"Recording is held up, and will be tried again: {error}")
                self._closing.wait(pause)
                pause = min(pause * 2, _LONGEST_PAUSE)
            else:
                if pause != _FIRST_PAUSE:
                    self._say("Recording goes on. Nothing was lost.")
                return written
        raise _AlreadyTold
