"""One run of a command: which requests history answers, which go live, and what is stored."""

import signal
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import httpx2

from branchline.client.interface import Client
from branchline.client.new_events import NewEvent
from branchline.domain.calls.events import CallEventType
from branchline.domain.errors import BadInput
from branchline.domain.execution.model_usage import Usage, uncounted, usage_in
from branchline.domain.history.events import EventType, Status
from branchline.domain.json_values import Json
from branchline.integrations.models import Failure, ModelRequest, Reply, rendered, rendered_failure
from branchline.integrations.recording.differences import difference
from branchline.integrations.recording.source import Source, StoredCall, conversation_of
from branchline.integrations.recording.stored_format import RECORDING, VERSION, now
from branchline.integrations.recording.writer import Writer

_LONGEST_TITLE = 200
_STOPS = (-signal.SIGINT, -signal.SIGTERM)


@dataclass
class Counts:
    replayed: int = 0
    live: int = 0
    refused: int = 0
    passed: int = 0
    """Requests to other endpoints."""


@dataclass
class LiveCall:
    request: ModelRequest
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    has_ended: bool = False


class Recorder:
    """While the command runs, only the proxy's thread uses this."""

    def __init__(
        self,
        client: Client,
        command: str,
        say: Callable[[str], None],
        *,
        title: str | None,
        source: Source | None,
        offline: bool,
        labels: Sequence[str] = (),
    ) -> None:
        self.counts, self.source, self.offline, self.say = Counts(), source, offline, say
        self._command = command
        self._replayed: list[tuple[StoredCall, ModelRequest | StoredCall, str]] = []
        """Those that wait for a branch. A replay that changes nothing never makes one."""
        self._has_branch = source is None
        self._edited: set[str] = set()
        """The provider's ids for the edited replies that were given, and their conversations."""
        if source:
            self.workflow_id, branch_id = source.branch.workflow_id, None
        else:
            metadata = {RECORDING: VERSION, "command": command}
            title = title or command[:_LONGEST_TITLE]
            workflow = client.start(title, labels=labels, metadata=metadata)
            self.workflow_id, branch_id = workflow.id, workflow.current_branch_id
        self.writer = Writer(client, say, branch_id)

    def answer(self, request: ModelRequest) -> httpx2.Response | LiveCall:
        counts = self.counts
        if self.source:
            named = f"Request {counts.replayed + counts.live + counts.refused + 1} ({request.name})"
            self._warn_of_bypassed_edit(request, named)
            if stored := self.source.take(request):
                return self._replay(stored, request, named)
            explain = _explanation(self.source, request, named)
            if self.offline:
                return self._refuse("Offline", explain())
        call = LiveCall(request)
        if self.source and not counts.live:
            self.writer.later(lambda: self.say(explain()))
        self._branch()
        self.writer.start(call.id, request, now())
        counts.live += 1
        return call

    def answer_other(self, method: str, path: str) -> httpx2.Response | None:
        """None lets a request to another endpoint pass."""
        if self.offline:
            return self._refuse("Offline", f"{method} {path} is not a call that is recorded.")
        self.counts.passed += 1
        return None

    def end(self, call: LiveCall, result: Reply | Failure | None) -> None:
        """Without a result, the command gave up waiting for one."""
        call.has_ended = True
        usage = result.usage if result else uncounted(call.request.body.get("model"))
        data: dict[str, Json] = usage.as_data if usage else {}
        if isinstance(result, Reply):
            kind, data = CallEventType.RESPONDED, data | {"output": result.body}
        elif result:
            kind, data = CallEventType.ERROR, data | {"error": result.as_data}
        else:
            kind = CallEventType.ABORTED
        self.writer.end(call.id, call.request.name, kind, data)

    def finish(self, code: int) -> None:
        """`code` is the command's exit code, or minus the signal that ended it."""
        has_succeeded = code == 0 and not self.counts.refused
        is_news = self.source and self.source.branch.status is not Status.COMPLETED
        if has_succeeded and is_news and not self.offline:
            self._branch()
        self.writer.close(_ending(code, has_succeeded) if self._has_branch else None)

    def _replay(self, stored: StoredCall, request: ModelRequest, named: str) -> httpx2.Response:
        try:
            error = stored.error
            response = rendered_failure(error) if error else rendered(request, stored.reply)
        except BadInput as problem:
            assert stored.end
            where = f"event {stored.end.sequence} of {stored.end.branch_id}"
            return self._refuse(
                "InvalidReply", f"{named} cannot have the reply in {where}. {problem}"
            )
        self.counts.replayed += 1
        if stored.is_edited and not error and request.name == "responses":
            reply_id = request.api.filled(stored.reply, request.body)["id"]
            self._edited |= {str(one) for one in (reply_id, conversation_of(request.body)) if one}
        if self._has_branch:
            self._reuse(stored, request, now())
        elif not self.offline:
            # Keeping each request would hold a copy of the transcript for every turn.
            self._replayed.append((stored, stored if stored.start else request, now()))
        return response

    def _warn_of_bypassed_edit(self, request: ModelRequest, named: str) -> None:
        earlier = request.body.get("previous_response_id") or conversation_of(request.body)
        if isinstance(earlier, str) and earlier in self._edited:
            self._edited.remove(earlier)
            self.say(f"{named} continues from the provider's own copy, which lacks your edit.")

    def _refuse(self, kind: str, message: str) -> httpx2.Response:
        self.counts.refused += 1
        if self.counts.refused == 1 or kind != "Offline":
            self.say(message)
        said = f"branchline record{' --offline' * self.offline}: {message}"
        return rendered_failure({"type": kind, "message": said, "status": 412})

    def _branch(self) -> None:
        if self._has_branch or self.source is None:
            return
        self._has_branch, shared = True, self.source.shared_calls()
        self.writer.fork(self.source, shared, self._command)
        kept = set(shared)
        for stored, request, timestamp in self._replayed:
            if stored not in kept:
                self._reuse(stored, request, timestamp)
        self._replayed.clear()

    def _reuse(
        self, stored: StoredCall, request: ModelRequest | StoredCall, timestamp: str
    ) -> None:
        assert stored.end
        usage = usage_in(stored.end.data, executed=False) or Usage(0, 0)
        data: dict[str, Json] = {"reusedFrom": stored.end.id} | usage.as_data
        data |= {"error": stored.error} if stored.error else {"output": stored.reply}
        kind = CallEventType.ERROR if stored.error else CallEventType.RESPONDED
        # Under the same id, so that a later replay knows the two for one call.
        self.writer.start(stored.request_id, request, timestamp)
        self.writer.end(stored.request_id, request.name, kind, data)


def _explanation(source: Source, request: ModelRequest, named: str) -> Callable[[], str]:
    """Why history has no answer. Comparing is slow, so it is left for whoever calls the result."""
    if source.is_out_of_turn(request):
        return lambda: f"{named} adds to a conversation whose earlier requests have changed."
    if source.has_failed(request) and not source.has_answered(request):
        return lambda: f"{named} has no whole reply in the recording: it failed or was cut off."
    if alike := source.likely_meant(request):
        return lambda: (
            f"{named} " + "\n".join(difference(request.canonical, [one.canonical for one in alike]))
        )
    if source.has_answered(request):
        return lambda: f"{named} is sent more often than the recording answers it."
    return lambda: f"{named} is new: the recording has no more calls of its kind."


def _ending(code: int, has_succeeded: bool) -> NewEvent:
    data = {"exitCode": code if code >= 0 else 128 - code}
    if has_succeeded:
        return NewEvent(EventType.WORKFLOW_COMPLETED, data=data)
    if code in _STOPS:
        return NewEvent(EventType.WORKFLOW_CANCELLED, data=data)
    message = f"The command exited with {data['exitCode']}." if code else "A reply was unusable."
    return NewEvent(
        EventType.WORKFLOW_FAILED, data={"type": "CommandFailed", "message": message, **data}
    )
