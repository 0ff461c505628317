"""Adding events to a branch, each checked against all that comes before it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Protocol

from branchline.application.history.snapshots import Snapshots
from branchline.application.process.clock import new_event_id
from branchline.application.process.limits import Limits
from branchline.domain.errors import BadInput, BranchlineError, LimitExceeded
from branchline.domain.history.branch import Branch
from branchline.domain.history.edits import Op
from branchline.domain.history.events import Draft, Event, Trace, checked_draft
from branchline.domain.history.folds import PENDING, WRITERS
from branchline.domain.history.interactions import answered_by, may_close
from branchline.domain.history.state_writes import check_writes
from branchline.domain.json_values import Json


class EventInput(Protocol):
    """An event as a caller gives it, not yet checked."""

    @property
    def type(self) -> object: ...
    @property
    def step_id(self) -> object: ...
    @property
    def module_name(self) -> object: ...
    @property
    def data(self) -> object: ...


def check_batch_size(size: int, field: str, limits: Limits) -> None:
    if size > limits.max_batch_events:
        raise LimitExceeded(
            f"One commit takes at most {limits.max_batch_events} events, and this has {size}. "
            "Send them in several.",
            field=field,
        )


def checked_drafts(events: Sequence[EventInput], field: str, limits: Limits) -> list[Draft]:
    check_batch_size(len(events), field, limits)
    drafts: list[Draft] = []
    depth = limits.max_json_depth
    try:
        for one in events:
            drafts.append(checked_draft(one.type, one.step_id, one.module_name, one.data, depth))
    except BranchlineError as error:
        raise error.within(f"{field}[{len(drafts)}]") from None
    return drafts


class Appending:
    """Events on their way into one commit. The lineage is read only if a check needs it."""

    def __init__(self, snapshots: Snapshots, branch: Branch) -> None:
        self.branch = branch
        self.events: list[Event] = []
        self._snapshots = snapshots
        self._start = branch.head
        self._writers: dict[str, Json] = {}
        self._pending: dict[str, Json] | None = None

    def add(self, draft: Draft, now: datetime, trace: Trace, event_id: str | None = None) -> Event:
        check_writes(draft, self._can_extend, executed=self.branch.is_executed)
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
        self._snapshots.note(self.branch.origin, self.events)

    def _can_extend(self, key: str) -> bool:
        if key not in self._writers:
            self._writers[key] = self._snapshots.ask(
                self.branch.origin,
                self._start,
                lambda snapshot: self._snapshots.look_up(snapshot, WRITERS, key),
            )
        return self._writers[key] is None or bool(self._writers[key][1])

    def _pending_now(self) -> dict[str, Json]:
        if self._pending is None:
            self._pending = self._snapshots.ask(
                self.branch.origin,
                self._start,
                lambda snapshot: self._snapshots.fold(snapshot, PENDING),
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
