"""A checkpoint as one branch sees it: with its pending writes, and what was done in Branchline."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from branchline.domain.history.state_writes import APPENDED, MAPPED, REMOVED, SPLICED
from branchline.domain.json_values import Json
from branchline.integrations.langgraph import names
from branchline.integrations.langgraph.mirror import (
    Answered,
    Edited,
    Entry,
    Key,
    Line,
    Mirror,
    Saved,
    Shown,
    Written,
)
from branchline.integrations.langgraph.names import CONTROL, NO_TASK, RESUME, ROOT
from branchline.integrations.langgraph.tagged import with_messages
from branchline.integrations.langgraph.values import Value

_STATE_WRITES = (MAPPED, APPENDED, SPLICED, REMOVED)


@dataclass
class Task:
    id: str
    path: str = ""
    name: str | None = None
    writes: dict[int, tuple[str, Value]] = field(default_factory=dict)
    asks: Sequence[str] = ()
    answers: list[Answered] = field(default_factory=list)
    """Those that it has yet to be resumed with."""
    shown: set[str] | None = None
    """The channels in whose state its writes show already, once it has a MODULE_COMPLETED."""

    @property
    def has_finished(self) -> bool:
        return any(channel not in CONTROL for channel, _ in self.writes.values())

    @property
    def is_settled(self) -> bool:
        """Whether the superstep can end without more from it."""
        return self.has_finished or any(one == names.HANDLED for one, _ in self.writes.values())

    def drop(self, channels: Iterable[str]) -> None:
        doomed = set(channels)
        self.writes = {index: one for index, one in self.writes.items() if one[0] not in doomed}


class Injection(NamedTuple):
    module: str
    output: Json


class View:
    def __init__(self, mirror: Mirror, saved: Saved, line: Line) -> None:
        self.saved, self.record, self.line = saved, saved.record, line
        self.values = dict(saved.values)
        self.edited: set[str] = set()
        self.injections: list[Injection] = []
        """The results given for nodes, until their writes have been worked out and recorded."""
        self._mirror = mirror
        self._tasks: dict[str, Task] = {}
        notes = mirror.seen_by(line, chain(*mirror.notes.get(saved.key, {}).values()))
        for note in sorted(notes, key=lambda one: one.sequence if line.holds(one) else 0):
            self._take(note)
        if _is_answered_in_branchline(mirror, saved, line) and NO_TASK in self._tasks:
            # LangGraph leaves the last `Command(resume=...)` behind, and would take it again.
            self._tasks[NO_TASK].drop([RESUME])

    @property
    def tasks(self) -> list[Task]:
        """In the order in which LangGraph applies their writes."""
        return sorted(self._tasks.values(), key=lambda task: (task.path, task.id))

    def writes(self) -> Iterator[tuple[Task, int, str, Value]]:
        for task in self.tasks:
            for index in sorted(task.writes):
                yield task, index, *task.writes[index]

    def _task(self, task_id: str) -> Task:
        if task_id not in self._tasks:
            self._tasks[task_id] = Task(task_id)
        return self._tasks[task_id]

    def _take(self, note: Entry) -> None:
        match note:
            case Written():
                self._write(note)
            case Shown():
                task = self._task(note.task)
                task.shown = {*(task.shown or ()), *note.channels}
            case Answered():
                self._task(note.asker.record.task).answers.append(note)
            case Edited():
                self._edit(note)
                if note.module:
                    self._inject(note.module, _output_in(note.data))

    def _write(self, note: Written) -> None:
        task = self._task(note.record.task)
        task.path, task.name = note.record.path or task.path, note.name or task.name
        for index, channel, value in note.values:
            task.writes[index] = channel, value
            if channel == RESUME:
                task.answers = []
            elif channel == names.INTERRUPT:
                task.asks = note.record.asks
        given = next((one for one in self.injections if one.module == task.name), None)
        if given and task.has_finished:
            self.injections.remove(given)

    def _edit(self, note: Edited) -> None:
        for channel, value in note.values.items():
            self.edited.add(channel)
            before = self.values.pop(channel, None)
            if value and type(items := value.get()) is list:
                value = Value(with_messages(items, before.get() if before else None))
            if value:
                self.values[channel] = value
            for task in self._tasks.values():
                if task.shown and channel in task.shown:  # the edit was made on top of these
                    task.drop([channel])
                    if task.id != NO_TASK and not task.has_finished:
                        task.writes[0] = names.NO_WRITES, Value(None)

    def _inject(self, module: str, output: Json) -> None:
        for note in chain(*self._mirror.notes[self.saved.key].values()):
            if (
                isinstance(note, Written)
                and note.name == module
                and names.is_call(note.record.path)
            ):
                # Another branch ran this `@task`, which is how its id is known.
                task = self._task(note.record.task)
                task.path, task.name = note.record.path, module
                task.writes = {0: (names.RETURN, Value(unwrapped(output)))}
                return
        for task in self._tasks.values():
            if task.name == module and not names.is_send(task.path):
                task.writes = {}
                self.injections = [one for one in self.injections if one.module != module]
        sent = [
            task
            for task in self.tasks
            if task.name == module and names.is_send(task.path) and task.has_finished
        ]
        given = sum(one.module == module for one in self.injections)
        is_surplus = len(sent) + given >= self.record.sends.count(module)
        if is_surplus and (replaced := next((one for one in sent if one.shown is None), None)):
            replaced.writes = {}
        self.injections.append(Injection(module, output))


def unwrapped(output: Json) -> Json:
    """`completed` files an output that is no object under this key."""
    return output["output"] if type(output) is dict and output.keys() == {"output"} else output


def _output_in(data: Json) -> Json:
    if type(data) is not dict:
        return data
    return {key: value for key, value in data.items() if key not in _STATE_WRITES}


def _is_answered_in_branchline(mirror: Mirror, saved: Saved, line: Line) -> bool:
    """Whether the last that was noted of a question at this checkpoint, or below it, is that."""
    notes = mirror.notes.get(saved.key, {})
    if not (resumes := mirror.seen_by(line, notes.get(NO_TASK, ()))):
        return False
    asks = {
        interrupt_id
        for note in chain(*notes.values())
        if isinstance(note, Written)
        for interrupt_id in note.record.asks
    }
    return any(
        isinstance(note, Answered) and not note.is_own and note.sequence > resumes[-1].sequence
        for interrupt_id in asks
        for record in (asker.record for asker in mirror.askers(line, interrupt_id))
        for note in mirror.seen_by(line, mirror.notes[record.ns, record.checkpoint][record.task])
    )


def locate(mirror: Mirror, key: Key) -> tuple[Saved, Line] | None:
    """A checkpoint, and the branch that speaks for it: the current one, if it has anything to say.

    A branch that LangGraph forked at a checkpoint lacks its writes, which history still shows.
    """
    if not (versions := mirror.versions_of(key)):
        return None
    current = mirror.current
    own = next(reversed(mirror.seen_by(current, versions)), None)
    notes = chain(*mirror.notes.get(key, {}).values())
    if own and (own is current.now.tip or any(map(current.holds, notes))):
        return own, current
    saved = own or versions[-1]
    return saved, saved.line


def view_of(mirror: Mirror, key: Key) -> View | None:
    found = locate(mirror, key)
    return View(mirror, *found) if found else None


def latest(mirror: Mirror, namespace: str, line: Line) -> View | None:
    if namespace == ROOT:
        return View(mirror, line.now.tip, line) if line.now.tip else None
    by_id = mirror.saved.get(namespace, {})
    for checkpoint_id in sorted(by_id, reverse=True):
        if seen := mirror.seen_by(line, by_id[checkpoint_id]):
            return View(mirror, seen[-1], line)
    return None


def ancestors(mirror: Mirror, view: View) -> Iterator[View]:
    """Nearest first, each with the writes that led to this checkpoint."""
    met = {view.record.id}
    while (parent_id := view.record.parent) and parent_id not in met:
        met.add(parent_id)
        key, line = (view.record.ns, parent_id), view.line
        seen = mirror.seen_by(line, mirror.versions_of(key))
        if (parent := View(mirror, seen[-1], line) if seen else view_of(mirror, key)) is None:
            mirror.require_whole()
            return
        yield (view := parent)
