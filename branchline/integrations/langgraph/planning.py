"""Which events a checkpoint or a task's writes become, and on which branch.

Each is folded into the mirror as it is planned. If the commit then fails, the mirror is dropped.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

from msgspec import to_builtins
from msgspec.structs import replace

from branchline import EventType, NewEvent
from branchline.domain.errors import BranchlineError, quoted
from branchline.domain.history.events import Draft
from branchline.domain.json_values import Json
from branchline.integrations.langgraph import names
from branchline.integrations.langgraph.changes import Change, Put, Writes, nodes_run
from branchline.integrations.langgraph.mirror import (
    Answered,
    Line,
    Mirror,
    Question,
    Saved,
    Written,
)
from branchline.integrations.langgraph.names import NO_TASK, ROOT, module_name
from branchline.integrations.langgraph.records import KEY, VERSION, Record, WritesRecord
from branchline.integrations.langgraph.replies import new_usage
from branchline.integrations.langgraph.state_changes import StateWrites, state_writes
from branchline.integrations.langgraph.values import Bases, Values, are_same, shared
from branchline.integrations.langgraph.views import Task, View, locate
from branchline.integrations.langgraph.visits import Visits

_NO_VALUE = object()


class Sealed(Exception):
    """The branch is being replaced by a pruned copy, which will be there in a moment."""


class Batch(NamedTuple):
    line: Line
    head: int
    events: list[NewEvent]
    reason: str | None
    """Why, if they open the branch."""


class Plan:
    def __init__(
        self, mirror: Mirror, visits: Visits, *, heeds_seals: bool = True, is_copy: bool = False
    ) -> None:
        """In a copy, subgraphs stay on the branch that is being written."""
        self.batches: list[Batch] = []
        self._mirror = mirror
        self._visits = visits
        self._heeds_seals = heeds_seals
        self._is_copy = is_copy

    def add(self, change: Change) -> None:
        if isinstance(change, Writes):
            self._add_writes(change)
        elif not (change.was_tried and self._mirror.versions_of(change.key)):
            change.was_tried = True
            (self._add_to_subgraph if change.record.ns else self._add_checkpoint)(change)

    def line_at(self, root_id: str | None, *, is_live: bool) -> Line | None:
        """The branch for what follows a checkpoint of the top graph, if that is known."""
        mirror = self._mirror
        if root_id is None or (found := locate(mirror, (ROOT, root_id))) is None:
            return None
        own = mirror.line(self._visits.at((ROOT, root_id)).branch_id) if is_live else None
        for line in (own, mirror.current, found[1]):
            if line and line.ends_at(root_id) and not line.now.is_sealed:
                return line
        return found[1]

    def _add_checkpoint(self, put: Put) -> None:
        record = put.record
        line, is_fork = self._place(put)
        parent, self._visits.has_gone_back = line.now.tip, False
        source, step = record.metadata.get("source"), record.metadata.get("step")
        if is_fork and put.is_live and parent and source != "fork":
            for writes in self._visits.at(parent.key).carried:
                self._write(writes, line)
        view = (
            View(self._mirror, parent, line)
            if parent and parent.record.id == record.parent
            else None
        )
        is_run = view is not None and not is_fork and source in ("loop", "input")
        new, removed = _differences(put, line.now.state, view, trusts_versions=is_run)
        before = view.record.metadata.get("step") if view else None
        is_superstep = source == "loop" and type(before) is int and step == before + 1
        tasks, unheard = _finished(view, put) if view and is_superstep else ([], None)
        by_task = state_writes(line.now.state, new, removed, tasks, unheard or NO_TASK)

        self._close(line, [one for one in line.now.questions if not self._is_ahead(line, one)])
        events: list[tuple[EventType, str | None, str, StateWrites]] = []
        if NO_TASK in by_task:
            events.append((EventType.STATE_EDITED, None, NO_TASK, by_task[NO_TASK]))
        events += [
            (EventType.MODULE_COMPLETED, task.name, task.id, by_task.get(task.id, {}))
            for task in tasks
            if task.shown is None or task.id in by_task
        ]
        neutral = EventType.STEP_COMPLETED if record.due == 0 else EventType.STEP_STARTED
        *earlier, last = events or [(neutral, None, NO_TASK, {})]
        for kind, module, task_id, data in earlier:
            self._emit(line, kind, module, data, Record(VERSION, task=task_id))
        # A reader resolves references against the state after the event.
        staying = {k: v for k, v in line.now.state.items() if not _touches(last[3], k)}
        values = {k: shared(k, v, {"state": staying}) for k, v in record.values.items()}
        self._emit(line, *last[:2], last[3], Record(VERSION, replace(record, values=values)))
        if record.due == 0:
            self._close(line, line.now.questions)
            self._emit(line, EventType.WORKFLOW_COMPLETED)
        elif (source == "update" and record.due) or self._is_breakpoint(put, parent):
            self._emit(line, EventType.WORKFLOW_PAUSED)
        elif line.now.has_stopped:
            self._emit(line, EventType.WORKFLOW_RESUMED)
        if not (put.is_live and source == "loop" and line.id in self._visits.left):
            self._mirror.current = line

    def _place(self, put: Put) -> tuple[Line, bool]:
        mirror, record = self._mirror, put.record
        line = self.line_at(record.parent, is_live=put.is_live)
        if line is None:
            line = mirror.current
            if record.parent or line.now.tip:
                mirror.require_whole()
            if record.parent or line.ends_at(None):  # a parent may have been pruned
                return line, False
        if line.ends_at(record.parent) or line.ends_at(record.id):
            return line, False
        mirror.require_whole()
        parent = mirror.held_by(line, (ROOT, record.parent)) if record.parent else None
        self._check_seal(line)
        fork = parent.line.fork("", parent.sequence) if parent else line.fork("", 0)
        mirror.lines.append(fork)
        step = parent.record.metadata.get("step") if parent else None
        reason = f"LangGraph went on from step {step}" if parent else "LangGraph started again"
        self.batches.append(Batch(fork, fork.head, [], reason))
        return fork, True

    def _add_to_subgraph(self, put: Put) -> None:
        record = put.record
        line, is_early, is_late = self._line_below(record.root, put)
        parent = self._mirror.held_by(line, (record.ns, record.parent or ""))
        if put.transcripts and parent is None:
            self._mirror.require_whole()
        bases, kept, values = _bases(line, parent), [], dict(record.values)
        for channel in put.channels:
            if parent and _stands(put, channel, parent):
                kept.append(channel)
            else:
                values[channel] = _value(put, channel, parent.values if parent else {})
        values = {channel: shared(channel, value, bases) for channel, value in values.items()}
        record = replace(record, values=values, kept=kept, based=bool(parent), early=is_early)
        kind, module = EventType.STEP_COMPLETED, None
        if not is_late:
            self._close(
                line, [q for q in line.now.questions if self._is_asked_in(line, q, record.ns)]
            )
            if record.metadata.get("source") == "input" and not self._is_copy:
                kind, module = EventType.MODULE_STARTED, module_name(record.ns)
        self._emit(line, kind, module, {}, Record(VERSION, record))
        if self._is_breakpoint(put, parent):
            self._visits.at((ROOT, record.root or "")).is_paused = is_early
            if not is_late:
                self._emit(line, EventType.WORKFLOW_PAUSED)

    def _is_breakpoint(self, put: Put, parent: Saved | None) -> bool:
        """Whether the run stops at this checkpoint."""
        record, source = put.record, put.record.metadata.get("source")
        if self._visits.at(put.key).is_paused:
            return True
        found = self._visits.breakpoints.get(module_name(record.ns))
        if not (found and any(found) and put.is_live and source == "loop"):
            return False
        ran = nodes_run(parent.record.seen if parent else {}, record)
        return found.stop([*ran, *(parent.record.sends if parent else ())], put.due)

    def _line_below(self, root_id: str | None, change: Change) -> tuple[Line, bool, bool]:
        """The branch, whether that checkpoint is still to come, and whether its tip is another."""
        mirror = self._mirror
        line = self.line_at(root_id, is_live=change.is_live)
        if line is None:
            tip = mirror.current.now.tip
            if not (change.is_live and root_id and (tip is None or root_id > tip.record.id)):
                mirror.require_whole()
            # A run that went back has no branch until its first checkpoint, which may be its last.
            is_astray = change.is_at_exit and self._visits.has_gone_back
            return mirror.current, root_id is not None, is_astray
        line = mirror.current if self._is_copy else line
        return line, False, not line.ends_at(root_id)

    def _add_writes(self, writes: Writes) -> None:
        record = writes.record
        root_id = record.root if record.ns else record.checkpoint
        if root_id is None and (saved := self._mirror.versions_of(writes.key)):
            root_id = saved[-1].record.root
        line, is_early, is_late = self._line_below(root_id, writes)
        record = replace(record, early=is_early, root=root_id if record.ns else None)
        if is_late and writes.is_live and not record.ns:
            self._visits.at(writes.key).carried.append(writes)
        if is_late or (is_early and not record.ns):
            if stored := self._unrecorded(record, line):
                self._emit(line, EventType.STEP_COMPLETED, None, {}, Record(VERSION, writes=stored))
        else:
            self._write(writes, line, record)

    def _write(self, writes: Writes, line: Line, record: WritesRecord | None = None) -> None:
        """Those of a task of the superstep that is under way."""
        if (record := self._unrecorded(record or writes.record, line)) is None:
            return
        own, given = Record(VERSION, writes=record), writes.by_channel
        name = self._mirror.name_of(writes.key, record.path)
        module = module_name(record.ns, name) if name else None
        if record.task == NO_TASK:
            answered = [one for one in line.now.questions if one.interrupt_id in writes.answers]
            if answered and names.RESUME in given:
                self._respond(line, answered[0], given[names.RESUME], own)
            else:
                self._emit(line, EventType.STEP_COMPLETED, None, {}, own)
            return
        self._close_answered(line, writes)
        still_open = {one.interrupt_id for one in line.now.questions}
        asked = [
            one
            for one in writes.questions
            if one not in still_open and not self._is_passed_on(line, one, record)
        ]
        visit = self._visits.at(writes.key)
        is_node = not (record.ns or names.is_call(record.path))
        if names.ERROR in given:
            error = given[names.ERROR]
            data = {"error": {"message": error} if isinstance(error, str) else error}
            self._emit(line, EventType.MODULE_ERROR, module, data, own)
            if is_node and writes.is_live and names.HANDLED not in given:
                visit.error = visit.error or data
            return
        if asked and not writes.has_result:
            for interrupt_id in asked:
                data = {"interactionId": interrupt_id, **writes.questions[interrupt_id]}
                self._emit(line, EventType.INTERACTION_REQUESTED, module, data, own)
                own = Record(VERSION)
        elif module is None:
            self._emit(line, EventType.STEP_COMPLETED, None, {}, own)
        elif is_node or not writes.has_result:
            self._emit(line, EventType.MODULE_PROGRESS, module, {}, own)
        else:
            stored = {channel: value for _, channel, value in record.values}
            output = {k: v for k, v in stored.items() if not names.is_bookkeeping(k)}
            data = {"output": given.get(names.RETURN, output)}
            self._emit(line, EventType.MODULE_COMPLETED, module, data, own)
        if visit.error and writes.is_live and not (line.now.has_stopped or line.now.questions):
            self._emit(line, EventType.WORKFLOW_FAILED, None, visit.error)

    def _unrecorded(self, record: WritesRecord, line: Line) -> WritesRecord | None:
        """Of a result, the first write at each index stands. Those of other kinds are replaced."""
        key, taken = (record.ns, record.checkpoint), set[int]()
        notes = self._mirror.notes.get(key, {})
        saved = self._mirror.held_by(line, key)
        if earlier := self._mirror.seen_by(line, notes.get(record.task, ())):
            taken = {one[0] for note in earlier if isinstance(note, Written) for one in note.values}
            if saved and "" in notes:  # an injected result may have cleared them
                tasks = View(self._mirror, saved, line).tasks
                if not any(task.writes for task in tasks if task.id == record.task):
                    taken = set()
        parent = saved if record.ns else None
        bases = _bases(line, parent)
        values = [
            (index, channel, shared(channel, value, bases))
            for index, channel, value in record.values
            if index < 0 or index not in taken
        ]
        return replace(record, values=values, based=bool(parent)) if values else None

    def _close_answered(self, line: Line, writes: Writes) -> None:
        """A task's questions end when it finishes, asks others, or fails with their answers."""
        given = writes.by_channel
        if not line.now.questions or given.keys() <= {names.ERROR, names.HANDLED}:
            return
        notes = self._mirror.notes.get(writes.key, {}).get(writes.record.task, ())
        asks = {one for note in notes if isinstance(note, Written) for one in note.record.asks}
        answers = given.get(names.RESUME)
        value = answers[-1] if type(answers) is list and answers else _NO_VALUE
        for question in line.now.questions:
            if question.interrupt_id in asks and question.interrupt_id not in writes.questions:
                self._respond(line, question, value, Record(VERSION))

    def _is_passed_on(self, line: Line, interrupt_id: str, record: WritesRecord) -> bool:
        """A subgraph's question can be answered before the task above it has been heard from."""
        mirror, depth = self._mirror, (len(record.ns), len(record.path))
        return any(
            isinstance(note, Answered) and note.question.interrupt_id == interrupt_id
            for asker in (one.record for one in mirror.askers(line, interrupt_id))
            if (len(asker.ns), len(asker.path)) > depth
            for note in mirror.seen_by(line, mirror.notes[asker.ns, asker.checkpoint][asker.task])
        )

    def _is_ahead(self, line: Line, question: Question) -> bool:
        """Whether it was asked below a checkpoint that has yet to be recorded."""
        askers = self._mirror.askers(line, question.interrupt_id)
        return any(
            one.anchor and not self._mirror.versions_of((ROOT, one.anchor)) for one in askers
        )

    def _is_asked_in(self, line: Line, question: Question, namespace: str) -> bool:
        askers = self._mirror.askers(line, question.interrupt_id)
        return any(one.record.ns == namespace for one in askers)

    def _close(self, line: Line, questions: Iterable[Question]) -> None:
        for question in questions:
            self._respond(line, question, _NO_VALUE, Record(VERSION))

    def _respond(self, line: Line, question: Question, value: Json, record: Record) -> None:
        data = {"interactionId": question.interrupt_id}
        if value is not _NO_VALUE:
            data["value"] = value
        self._emit(line, EventType.INTERACTION_RESPONSE, question.module, data, record)

    def _emit(
        self,
        line: Line,
        kind: EventType,
        module: str | None = None,
        data: Mapping[str, Json] | None = None,
        record: Record | None = None,
    ) -> None:
        self._check_seal(line)
        record = record or Record(VERSION)
        if kind is EventType.MODULE_COMPLETED and data and not (module or "").endswith(names.START):
            is_counted = partial(self._mirror.has_counted, line)
            record = replace(record, usage=new_usage(data, line.now.state, is_counted))
        whole = {**(data or {}), KEY: to_builtins(record)}
        if not self.batches or self.batches[-1].line is not line:
            self.batches.append(Batch(line, line.head, [], None))
        events = self.batches[-1].events
        is_result = kind is EventType.MODULE_COMPLETED and record.checkpoint
        if is_result and line.now.is_lone_result and events and events[-1].module_name == module:
            # One event is enough. The mirror has noted the writes already, at this very sequence.
            whole[KEY]["writes"] = events.pop().data[KEY]["writes"]
            line.moments.pop()
        events.append(NewEvent(kind, module, whole))
        self._mirror.fold(line, Draft(kind, None, module, whole), record)

    def _check_seal(self, line: Line) -> None:
        if line.now.is_sealed and self._heeds_seals:
            raise Sealed


def _touches(data: StateWrites, channel: str) -> bool:
    return any(channel in part for part in data.values())


def _bases(line: Line, parent: Saved | None) -> Bases:
    return (
        {"parent": parent.values, "state": line.now.state} if parent else {"state": line.now.state}
    )


def _value(put: Put, channel: str, before: Values) -> Json:
    if channel in put.dumped:
        return put.dumped[channel]
    if channel in put.undumped:
        return put.undumped[channel]()
    count, added = put.transcripts[channel]
    old = before[channel].get() if channel in before else []
    if len(old) < count:
        raise BranchlineError(f"The earlier messages of {quoted(channel)} have been deleted.")
    return [*old[:count], *added]


def _stands(put: Put, channel: str, parent: Saved) -> bool:
    """Whether a subgraph's channel is as it was."""
    if channel not in parent.values:
        return False
    is_run = put.record.metadata.get("source") in ("loop", "input")
    has_moved = parent.record.versions.get(channel) != put.record.versions.get(channel)
    if is_run and channel in put.undumped and not has_moved:
        return True
    return are_same(parent.values[channel].get(), _value(put, channel, parent.values))


def _differences(
    put: Put, state: Values, parent: View | None, *, trusts_versions: bool
) -> tuple[dict[str, Json], list[str]]:
    """The channels that may have changed, and those that have gone.

    Within a run, one whose version stands is left alone, and so an edit made meanwhile stays.
    """
    channels = dict.fromkeys(put.channels)
    steady: set[str] = set()
    if parent and trusts_versions:
        old, new = parent.record.versions, put.record.versions
        steady = {name for name in state if old.get(name) == new.get(name)}
        steady.difference_update(put.dumped, *(task.shown or () for task in parent.tasks))
        steady.difference_update(put.transcripts, put.record.values)
    before = parent.saved.values if parent else {}
    changed = {name: _value(put, name, before) for name in channels if name not in steady}
    return changed, [name for name in state if name not in channels and name not in steady]


def _finished(parent: View, put: Put) -> tuple[list[Task], str | None]:
    """The superstep's nodes, and the last of them whose writes have not been heard of."""
    tasks = [task for task in parent.tasks if task.name and not names.is_call(task.path)]
    heard = {task.name for task in tasks if task.is_settled}
    unheard = [
        Task(node, name=node)
        for node in nodes_run(parent.record.seen, put.record)
        if node not in heard
    ]
    return [*(task for task in tasks if task.has_finished), *unheard], unheard[
        -1
    ].id if unheard else None
