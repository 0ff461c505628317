"""Checking the events that a caller gives."""

from collections.abc import Sequence
from typing import Protocol

from branchline.application.limits import Limits
from branchline.domain.errors import BranchlineError, LimitExceeded
from branchline.domain.history.events import Draft, checked_draft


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
