"""What events add to a lineage's model tokens, and the children whose tokens count with them."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from branchline.domain.calls.graph import ENDINGS, address_of
from branchline.domain.calls.messages import lists_in
from branchline.domain.execution.model_usage import Usage, stated_usage, usage_in
from branchline.domain.history.events import Event, EventType
from branchline.domain.history.state_writes import SPLICED
from branchline.domain.json_values import encode

# A checkpoint counts these beside its types of event.
STATED, IN_OUTPUTS, REUSED, CHILDREN = "tokens", "outputs' tokens", "reused tokens", "children"
SPLICES, UNCOUNTED = "splices", "uncounted replies"
FIRST_MESSAGE = "first message"
"""Not a count but a sequence, which a checkpoint hands on to those after it."""

_VALUES_SEARCHED = 8
_MAY_SPEAK = (EventType.MODULE_STARTED, EventType.MODULE_COMPLETED, EventType.STATE_EDITED)


class ChildMention(NamedTuple):
    sequence: int
    child_id: str
    is_start: bool
    """Or else the child's result was reused."""
    place: str
    """The same for the children of one module in one arm and round."""


def tallies(events: Iterable[Event]) -> Counter[str]:
    """Events do not say whether they were executed, so what only a recorded run counts is apart."""
    counts = Counter[str]()
    for event in events:
        if not isinstance(data := event.data, dict):
            continue
        if "childId" in data:
            counts[CHILDREN] += 1
        if SPLICED in data:
            counts[SPLICES] += 1
        if found := tallied_usage(event):
            tally, usage = found
            counts[tally] += usage.total
            if usage.uncounted:
                counts[UNCOUNTED] += 1
    return counts


def first_message(events: Iterable[Event]) -> int:
    """The sequence of the first to hold one, or 0. Writers pay, so it looks only near the top."""
    for event in events:
        if event.type in _MAY_SPEAK and next(lists_in(event.data, _VALUES_SEARCHED), None):
            return event.sequence
    return 0


def tallied_usage(event: Event) -> tuple[str, Usage] | None:
    """An event's model tokens, and the tally that they count towards."""
    if event.type not in ENDINGS or not isinstance(data := event.data, dict):
        return None
    if usage := stated_usage(data):
        return REUSED if "reusedFrom" in data else STATED, usage
    if isinstance(data.get("output"), dict) and (usage := usage_in(data, executed=False)):
        return IN_OUTPUTS, usage
    return None


def child_mentions(events: Iterable[Event]) -> list[ChildMention]:
    return [
        ChildMention(
            event.sequence,
            child_id,
            event.type is EventType.MODULE_STARTED,
            encode(address_of(event)).decode(),
        )
        for event in events
        if isinstance(event.data, dict)
        and "childId" in event.data
        and isinstance(child_id := event.data["childId"], str)
        and (event.type is EventType.MODULE_STARTED or "reusedFrom" in event.data)
    ]
