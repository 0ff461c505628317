"""The maps that a lineage folds into.

They are kept apart so that a question about one never loads another: appending to a list, or
asking who wrote a key, does not read the state's values.
"""

from collections.abc import Callable
from typing import NamedTuple

from branchline.domain.history.edits import Edit, Op
from branchline.domain.history.events import Event, EventType
from branchline.domain.history.interactions import own_name
from branchline.domain.history.state_writes import state_edits


class Fold(NamedTuple):
    name: str
    edits: Callable[[Event], list[Edit]]


def _writer_edits(event: Event) -> list[Edit]:
    return [
        (Op.SET, key, [event.sequence, op is not Op.SET or isinstance(value, list)])
        for op, key, value in state_edits(event)
    ]


def _completion_edits(event: Event) -> list[Edit]:
    if event.type is EventType.MODULE_COMPLETED and event.module_name is not None:
        return [(Op.SET, event.module_name, event.sequence)]
    return []


def _pending_edits(event: Event) -> list[Edit]:
    if event.type is EventType.INTERACTION_REQUESTED:
        return [(Op.SET, event.id, [event.step_id, event.module_name, own_name(event.data)])]
    return [] if event.closes is None else [(Op.DROP, event.closes, None)]


STATE = Fold("state", state_edits)
"""Key → value."""

WRITERS = Fold("writers", _writer_edits)
"""Key → [sequence of the last event that wrote it, whether it can be appended to]."""

COMPLETIONS = Fold("completions", _completion_edits)
"""Module name → sequence of its last completion."""

PENDING = Fold("pending", _pending_edits)
"""Open request's id → [step, module, the engine's own name for it], oldest first."""

FOLDS = (STATE, WRITERS, COMPLETIONS, PENDING)
