"""A thread's events as this process has read them, folded into checkpoints and notes on each.

Each event is folded once, however many branches inherit it.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypeVar

from branchline import EventType
from branchline.domain.history.edits import Op
from branchline.domain.history.events import Draft
from branchline.domain.history.interactions import own_name
from branchline.domain.history.state_writes import state_edits
from branchline.domain.ids import IdKind, sequence_of
from branchline.domain.json_values import Json, encode
from branchline.integrations.langgraph.names import CONTROL, ROOT, task_name
from branchline.integrations.langgraph.records import CheckpointRecord, Record, WritesRecord
from branchline.integrations.langgraph.replies import reply_ids
from branchline.integrations.langgraph.values import END, Bases, Value, Values, unshared

Key = tuple[str, str]
"""A checkpoint's namespace and id."""

_BYTES_AN_EVENT = 2500
_STOPS = {
    EventType.MODULE_ERROR,
    EventType.WORKFLOW_COMPLETED,
    EventType.WORKFLOW_FAILED,
    EventType.WORKFLOW_PAUSED,
    EventType.WORKFLOW_CANCELLED,
}
_NOT_WORK = {EventType.STATE_EDITED, EventType.STEP_COMPLETED}


class Incomplete(Exception):
    """Only the end of the current branch has been read, and more is needed."""


@dataclass(slots=True, eq=False)
class Entry:
    line: "Line"
    sequence: int
    anchor: str | None
    """The top graph's checkpoint that it belongs to, if that was recorded after it."""


@dataclass(slots=True, eq=False)
class Saved(Entry):
    record: CheckpointRecord
    values: Values

    @property
    def key(self) -> Key:
        return self.record.ns, self.record.id


@dataclass(slots=True, eq=False)
class Written(Entry):
    record: WritesRecord
    name: str | None
    values: list[tuple[int, str, Value]]


@dataclass(slots=True, eq=False)
class Shown(Entry):
    """A task's writes reached the state, ahead of the checkpoint that ends the superstep."""

    task: str
    channels: list[str]


@dataclass(slots=True, eq=False)
class Edited(Entry):
    """Made in Branchline: a STATE_EDITED, or with a module, an injected result."""

    values: dict[str, Value | None]
    module: str | None
    data: Json


@dataclass(slots=True, eq=False)
class Answered(Entry):
    asker: Written
    question: "Question"
    value: Json
    is_own: bool


E = TypeVar("E", bound=Entry)


class Question(NamedTuple):
    interrupt_id: str
    sequence: int
    module: str | None
    data: dict[str, Json]


class Moment(NamedTuple):
    """A lineage after one of its events."""

    state: Values
    tip: Saved | None = None
    """The top graph's last checkpoint."""
    questions: tuple[Question, ...] = ()
    has_stopped: bool = False
    is_sealed: bool = False
    is_lone_result: bool = False
    """The event is the MODULE_PROGRESS with the writes of a superstep's only node."""


@dataclass(eq=False)
class Line:
    """A branch. One that is only planned has no id yet."""

    id: str
    base: int = 0
    parent: "Line | None" = None
    moments: list[Moment] = field(default_factory=lambda: [Moment({})])
    """From the one at `base` on."""
    cutoffs: "dict[Line, int]" = field(default_factory=dict)

    @property
    def head(self) -> int:
        return self.base + len(self.moments) - 1

    @property
    def now(self) -> Moment:
        return self.moments[-1]

    def ends_at(self, checkpoint_id: str | None) -> bool:
        tip = self.now.tip
        return (tip.record.id if tip else None) == checkpoint_id

    def fork(self, branch_id: str, base: int) -> Self:
        """`base` is 0, or the sequence of one of this branch's own events."""
        if base == 0:
            return type(self)(branch_id, parent=self)
        moment = self.moments[base - self.base]
        # Those writes are in the node's MODULE_COMPLETED if they shared its commit. Either way, a
        # fork from just before that event runs the node again.
        cutoff = base - moment.is_lone_result
        return type(self)(branch_id, base, self, [moment], {**self.cutoffs, self: cutoff})

    def holds(self, entry: Entry) -> bool:
        return entry.line is self or entry.sequence <= self.cutoffs.get(entry.line, 0)


class Mirror:
    def __init__(self, workflow_id: str, current: Line, *, is_whole: bool) -> None:
        self.workflow_id = workflow_id
        self.current = current
        self.lines = [current]
        self.is_whole = is_whole
        self.size = 0
        self.saved: defaultdict[str, dict[str, list[Saved]]] = defaultdict(dict)
        """By namespace and id. An id comes twice if it was put twice."""
        self.notes: dict[Key, dict[str, list[Entry]]] = {}
        """By checkpoint and task. Edits have the task ""."""
        self._askers: dict[str, list[Written]] = {}
        self._replies: dict[str, list[Entry]] = {}
        """By id, those whose tokens have been counted, or that no model wrote."""

    def require_whole(self) -> None:
        if not self.is_whole:
            raise Incomplete

    def line(self, branch_id: str | None) -> Line | None:
        if self.current.id == branch_id:
            return self.current
        return next((line for line in self.lines if line.id == branch_id), None)

    def versions_of(self, key: Key) -> list[Saved]:
        return self.saved.get(key[0], {}).get(key[1], [])

    def seen_by(self, line: Line, entries: Iterable[E]) -> list[E]:
        return [
            one
            for one in entries
            if line.holds(one)
            or (one.anchor and any(map(line.holds, self.versions_of((ROOT, one.anchor)))))
        ]

    def held_by(self, line: Line, key: Key) -> Saved | None:
        return next((one for one in reversed(self.versions_of(key)) if line.holds(one)), None)

    def askers(self, line: Line, interrupt_id: str) -> list[Written]:
        """The task that interrupted, and each one above it that passed the interrupt on."""
        return self.seen_by(line, self._askers.get(interrupt_id, ()))

    def has_counted(self, line: Line, reply_id: str) -> bool:
        return any(map(line.holds, self._replies.get(reply_id, ())))

    def fold(
        self, line: Line, event: Draft, record: Record | None, *, is_in_state: bool = False
    ) -> None:
        """Take the next event of a branch."""
        before, sequence = line.now, line.head + 1
        changed = {} if is_in_state else _changes(before.state, event)
        state = before.state
        if changed:
            state = {key: value for key, value in {**state, **changed}.items() if value}
        tip, questions = before.tip, before.questions
        for reply_id in reply_ids(event.data) if record is None or record.usage else ():
            self._replies.setdefault(reply_id, []).append(Entry(line, sequence, None))
        if record is None:
            is_result = event.type is EventType.MODULE_COMPLETED and event.module_name
            if tip and (changed or is_result):
                module = event.module_name if is_result else None
                self._note(tip.key, "", Edited(line, sequence, None, changed, module, event.data))
        elif record.checkpoint:
            if record.writes and not is_in_state:
                self._write(line, sequence, record.writes, before.state)
            saved = self._save(line, sequence, record.checkpoint, state)
            tip = tip if record.checkpoint.ns else saved
        elif record.writes:
            self._write(line, sequence, record.writes, state)
        elif record.task is not None and tip:
            self._note(tip.key, record.task, Shown(line, sequence, None, record.task, [*changed]))
        if event.type is EventType.INTERACTION_REQUESTED and record:
            questions += (Question(own_name(event.data), sequence, event.module_name, event.data),)
        elif event.type is EventType.INTERACTION_RESPONSE and (met := _answered(questions, event)):
            questions = tuple(one for one in questions if one is not met)
            self._answer(line, sequence, met, event.data, record)
        has_stopped = before.has_stopped if event.type in _NOT_WORK else event.type in _STOPS
        is_sealed = bool(record and record.sealed)
        is_lone = event.type is EventType.MODULE_PROGRESS and _is_lone_result(record, tip)
        line.moments.append(Moment(state, tip, questions, has_stopped, is_sealed, is_lone))
        self.size += _BYTES_AN_EVENT + 2 * len(encode(event.data))

    def _save(self, line: Line, sequence: int, record: CheckpointRecord, state: Values) -> Saved:
        bases = self._bases(line, record, record.parent or "", state)
        values = {name: unshared(name, one, bases) for name, one in record.values.items()}
        if record.ns:
            values |= {name: bases["parent"][name] for name in record.kept}
        else:
            values = {**state, **values}
        saved = Saved(line, sequence, record.root if record.early else None, record, values)
        self.saved[record.ns].setdefault(record.id, []).append(saved)
        return saved

    def _write(self, line: Line, sequence: int, record: WritesRecord, state: Values) -> None:
        key, bases = (
            (record.ns, record.checkpoint),
            self._bases(line, record, record.checkpoint, state),
        )
        values = [(index, name, unshared(name, one, bases)) for index, name, one in record.values]
        anchor = (record.root if record.ns else record.checkpoint) if record.early else None
        written = Written(line, sequence, anchor, record, self.name_of(key, record.path), values)
        self._note(key, record.task, written)
        for interrupt_id in record.asks:
            self._askers.setdefault(interrupt_id, []).append(written)

    def name_of(self, key: Key, path: str) -> str | None:
        saved = self.versions_of(key)
        return task_name(path, saved[-1].record.sends if saved else ())

    def _bases(
        self, line: Line, record: CheckpointRecord | WritesRecord, parent_id: str, state: Values
    ) -> Bases:
        if not record.based:
            return {"state": state}
        if (parent := self.held_by(line, (record.ns, parent_id))) is None:
            raise Incomplete
        return {"parent": parent.values, "state": state}

    def _answer(
        self, line: Line, sequence: int, question: Question, data: Json, record: Record | None
    ) -> None:
        askers = self.askers(line, question.interrupt_id)
        if not askers or (record and (record.writes or "value" not in data)):
            return
        asker = max(askers, key=lambda one: (len(one.record.ns), len(one.record.path)))
        if type(data) is dict:
            rest = {key: item for key, item in data.items() if key != "interactionId"}
            data = data.get("value", rest)
        answer = Answered(line, sequence, None, asker, question, data, bool(record))
        self._note((asker.record.ns, asker.record.checkpoint), asker.record.task, answer)

    def _note(self, key: Key, task: str, entry: Entry) -> None:
        self.notes.setdefault(key, {}).setdefault(task, []).append(entry)


def _is_lone_result(record: Record | None, tip: Saved | None) -> bool:
    if not (record and record.writes and tip and tip.record.due == 1):
        return False
    return any(channel not in CONTROL for _, channel, _ in record.writes.values)


def _changes(state: Values, event: Draft) -> dict[str, Value | None]:
    changed: dict[str, Value | None] = {}
    for op, key, json in state_edits(event):
        if op is Op.SET or op is Op.DROP:
            changed[key] = Value(json) if op is Op.SET else None
        else:
            base = changed.get(key) or state.get(key) or Value([])
            changed[key] = Value(json if op is Op.SPLICE else [[END, 0, json]], base)
    return changed


def _answered(questions: tuple[Question, ...], response: Draft) -> Question | None:
    """By the rules of any workflow's interactions."""
    named = own_name(response.data)
    for question in questions:
        if named is None:
            if (response.step_id, response.module_name) == (None, question.module):
                return question
        elif named == question.interrupt_id or _sequence_in(named) == question.sequence:
            return question
    return None


def _sequence_in(name: Json) -> int | None:
    try:
        return sequence_of(name) if str(name).startswith(IdKind.EVENT) else None
    except ValueError:
        return None
