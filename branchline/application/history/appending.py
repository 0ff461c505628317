"""Adding events to a branch, each checked against all that comes before it."""

from collections.abc import Sequence
from datetime import datetime

from branchline.application.clock import new_event_id
from branchline.application.history.moments import Moments
from branchline.domain.errors import BadInput
from branchline.domain.history.branch import Branch
from branchline.domain.history.edits import Op
from branchline.domain.history.events import Draft, Event, Trace
from branchline.domain.history.folds import PENDING, WRITERS
from branchline.domain.history.interactions import answered_by, may_close
from branchline.domain.history.state_writes import check_writes
from branchline.domain.json_values import Json


class Appending:
    """Events on their way into one commit. The lineage is read only if a check needs it."""

    def __init__(self, moments: Moments, branch: Branch) -> None:
        self.branch = branch
        self.events: list[Event] = []
        self._moments = moments
        self._start = branch.head
        self._writers: dict[str, Json] = {}
        self._pending: dict[str, Json] | None = None

    def add(self, draft: Draft, now: datetime, trace: Trace, event_id: str | None = None) -> Event:
        check_writes(draft, self._can_extend)
        event = self.add_checked(draft, now, trace, event_id)
        self._writers.update((key, value) for _, key, value in WRITERS.edits(event))
        return event

    def add_checked(
        self, draft: Draft, now: datetime, trace: Trace, event_id: str | None = None
    ) -> Event:
        """For a caller that has the state at hand, and checks all its writes itself."""
        closing = may_close(draft, executed=self.branch.is_executed)
        closes = answered_by(draft, self._pending_now()) if closing else None
        event_id = event_id or new_event_id(now, self.branch.head + 1)
        event = self.branch.record(draft, event_id, now, trace, closes)
        self.events.append(event)
        if self._pending is not None:
            _track(self._pending, event)
        return event

    def add_all(self, drafts: Sequence[Draft], now: datetime, trace: Trace, field: str) -> None:
        """Add a caller's list, naming the event at fault if one is refused."""
        for index, draft in enumerate(drafts):
            try:
                self.add(draft, now, trace)
            except BadInput as error:
                raise error.within(f"{field}[{index}]") from None

    def committed(self) -> None:
        self._moments.note(self.branch.origin, self.events)

    def _can_extend(self, key: str) -> bool:
        if key not in self._writers:
            self._writers[key] = self._moments.ask(
                self.branch.origin,
                self._start,
                lambda moment: self._moments.look_up(moment, WRITERS, key),
            )
        return self._writers[key] is None or bool(self._writers[key][1])

    def _pending_now(self) -> dict[str, Json]:
        if self._pending is None:
            self._pending = self._moments.ask(
                self.branch.origin, self._start, lambda moment: self._moments.fold(moment, PENDING)
            )
            for event in self.events:
                _track(self._pending, event)
        return self._pending


def _track(pending: dict[str, Json], event: Event) -> None:
    for op, request_id, request in PENDING.edits(event):
        if op is Op.SET:
            pending[request_id] = request
        else:
            del pending[request_id]
