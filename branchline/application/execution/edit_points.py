"""Tracing a value that a run shows back to where an edit of it would reach the run's code."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from branchline.application.calls.queries import CallPages
from branchline.application.execution.queries import RunQueries
from branchline.application.execution.runs import Runs
from branchline.application.execution.sessions import plan_of
from branchline.domain.calls.edit_points import (
    EditPoint,
    Holder,
    of_executed,
    of_input,
    of_recorded,
    of_state,
    writer_of,
)
from branchline.domain.calls.events import filed_under
from branchline.domain.calls.graph import address_of, named_request
from branchline.domain.calls.likeness import Sought, aligned, most_alike, path_in, value_at
from branchline.domain.calls.thread_results import is_of_thread, of_node, writes_of
from branchline.domain.definitions.graph import Graph
from branchline.domain.errors import BadInput, quoted
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Event, EventType
from branchline.domain.history.state_writes import MAPPED
from branchline.domain.ids import sequence_of
from branchline.domain.json_values import Json, Path

_MOST_POINTS = 6
_MOST_INPUTS_READ = 32
_MOST_EVENTS_A_SUPERSTEP = 1000
_LEAST_UNCHECKED_SHARE = 0.3
"""A recorded run has no preview to show up a wrong guess, so its text must quote this much."""


class _Sighting(NamedTuple):
    event: Event | None
    """None in the run's input."""
    path: Path
    key: str | None = None
    """That of the state, if the event is an edit of it."""


class EditPoints:
    """Those of one branch, for one request."""

    def __init__(self, runs: Runs, queries: RunQueries, calls: CallPages, branch: Branch) -> None:
        self._runs, self._queries, self._calls = runs, queries, calls
        self._history = runs.history
        self._branch = branch

    def find(self, sequence: int, holder: Holder, pointer: str) -> list[EditPoint]:
        """The likeliest first. There is none for what the code itself wrote."""
        self._branch.sequence_or_head(sequence, "sequence")
        if holder is Holder.STATE:
            return self._in_state(sequence, pointer)
        if sequence == 0:
            if holder is Holder.OUTPUT:
                raise BadInput("The first event has sequence 1.", field="sequence")
            point = self._point(_Sighting(None, ()))
            return [replace(point, path=_path(point.value, pointer))]
        event = self._event(sequence)
        if holder is Holder.OUTPUT:
            return self._in_output(event, pointer)
        if event.type is not EventType.MODULE_STARTED:
            call = self._calls.at(self._branch, sequence)
            event = self._event(call.start_sequence) if call else event
        given = self._queries.input_of(self._branch, event.sequence)
        return self._traced(given, _path(given, pointer), event.sequence - 1, event.module_name)

    def _in_output(self, event: Event, pointer: str) -> list[EditPoint]:
        if event.type not in (EventType.MODULE_COMPLETED, EventType.WORKFLOW_COMPLETED):
            call = self._calls.at(self._branch, event.sequence)
            event = self._event(call.end_sequence) if call and call.end_sequence else event
        output = self._output(event)
        if event.type is EventType.WORKFLOW_COMPLETED:
            return self._traced(output, _path(output, pointer), event.sequence)
        if event.type is not EventType.MODULE_COMPLETED:
            raise BadInput(f"Event {event.sequence} has no result to edit.", field="sequence")
        point, path = self._result(event), _path(output, pointer)
        if is_of_thread(event):
            return [(path and _showing(point, output, path)) or point]
        return [replace(point, path=path)]

    def _in_state(self, sequence: int, pointer: str) -> list[EditPoint]:
        state = self._history.queries.state(self._branch, sequence)
        if not (path := _path(state, pointer)):
            raise BadInput("Point to a key of the state, or to a part of one.", field="pointer")
        key, index = str(path[0]), path[1] if len(path) > 1 else None
        written_at, then = writer_of(self._events(sequence), key, index)
        writer = self._event(written_at)
        value = self._history.queries.state(self._branch, written_at, [key])[key]
        direct = replace(of_state(writer, key, value), path=(*then, *path[2:]))
        # A whole list is the work of all who added to it.
        if writer.type is EventType.STATE_EDITED or isinstance(value_at(state, path[:2]), list):
            return [direct]
        point = self._result(writer)
        if not point.obstacle and (own := _showing(point, state, path)):
            return [own]
        earlier = self._traced(state, path, written_at) if self._branch.is_executed else []
        return [*earlier, direct]

    def _traced(
        self, whole: Json, path: Path, last: int, reader: str | None = None
    ) -> list[EditPoint]:
        sought = Sought(value_at(whole, path))
        if not sought.text.strip():
            return []
        found = self._in_calling_order(
            [
                sighting._replace(path=inner)
                for sighting, value in self._values(last)
                for inner in dict.fromkeys(sought.copies_in(value))
            ]
        )
        if not found:
            return self._quoted(sought, self._before_first_read(sought, reader, last))
        copies = list(sought.copies_in(whole))
        later = len(copies) - 1 - copies.index(path) if path in copies else 0
        verdicts: dict[int, bool] = {}

        def passes_on(one: _Sighting) -> bool:
            if one.event is None or one.key is not None:
                return False
            if (at := one.event.sequence) not in verdicts:
                is_spent = len(verdicts) >= _MOST_INPUTS_READ
                verdicts[at] = (
                    all(verdicts.values()) if is_spent else sought.is_in(self._input_of(one.event))
                )
            return verdicts[at]

        best = aligned(found, len(copies), later, passes_on)
        others = [one for one in reversed(found) if one is not best]
        return [self._point(one) for one in [best, *others][:_MOST_POINTS]]

    def _quoted(self, sought: Sought, last: int) -> list[EditPoint]:
        least = 0 if self._branch.is_executed else _LEAST_UNCHECKED_SHARE
        best: list[tuple[float, _Sighting]] = []
        for sighting, value in self._values(last):
            share, path = sought.quoted_from(value)
            if share > least:
                best.insert(0, (share, sighting._replace(path=path)))
                best = sorted(best, key=lambda one: -one[0])[:_MOST_POINTS]
        return [replace(self._point(one), is_quoted=True) for _, one in best]

    def _before_first_read(self, sought: Sought, reader: str | None, last: int) -> int:
        """A prompt that is sent again and again owes nothing to what came after its first time."""
        if reader is None:
            return last
        starts = [
            one.sequence
            for one in self._events(last)
            if one.module_name == reader and isinstance(one.data, dict)
            if one.type is EventType.MODULE_STARTED or "reusedFrom" in one.data
        ]
        first = bisect_left(
            starts, True, key=lambda at: sought.is_in(self._input_of(self._event(at)))
        )
        return starts[first] - 1 if first < len(starts) else last

    def _values(self, last: int) -> Iterator[tuple[_Sighting, Json]]:
        """All that has come into the run from outside its own code."""
        yield _Sighting(None, ()), self._queries.branch_input(self._branch)
        modules = self._graph.modules if self._graph else {}
        for event in self._events(last):
            if event.type is EventType.MODULE_COMPLETED:
                module = modules.get(event.module_name or "")
                if not (module and module.body):  # a group only gathers its modules' results
                    yield _Sighting(event, ()), self._output(event)
            elif event.type is EventType.STATE_EDITED and isinstance(event.data, dict):
                for key, value in (event.data.get(MAPPED) or {}).items():
                    yield _Sighting(event, (), key), value

    def _in_calling_order(self, found: list[_Sighting]) -> list[_Sighting]:
        """Calls side by side end in any order, and reused ones have only their numbers to go by."""
        found = sorted(found, key=lambda one: self._started_at(one.event) if one.event else 0)
        names = [one.event.module_name if one.event else None for one in found]
        by_name: defaultdict[str | None, list[_Sighting]] = defaultdict(list)
        for name, one in zip(names, found, strict=True):
            by_name[name].append(one)
        ordered = {
            name: iter(sorted(alike, key=lambda one: address_of(one.event) if one.event else ()))
            for name, alike in by_name.items()
        }
        return [next(ordered[name]) for name in names]

    def _point(self, one: _Sighting) -> EditPoint:
        if one.event is None:
            schema = self._graph.input_schema if self._graph else None
            given = self._queries.branch_input(self._branch)
            point = of_input(given, schema and schema.document, executed=self._branch.is_executed)
        elif one.key is not None:
            state = self._history.queries.state(self._branch, one.event.sequence, [one.key])
            point = of_state(one.event, one.key, state.get(one.key))
        else:
            point = self._result(one.event)
            if is_of_thread(one.event):
                return _showing(point, self._output(one.event), one.path) or point
        return replace(point, path=one.path)

    def _result(self, completion: Event) -> EditPoint:
        if self._graph:
            name = completion.module_name or ""
            module, task = self._graph.modules.get(name), self._runs.programs.task(name)
            if module:
                stated = None if module.body else module.output_schema
                schema = stated and stated.document
            else:
                schema = task and task.signature.result.schema
            return of_executed(completion, self._event(self._started_at(completion)), schema)
        if not is_of_thread(completion):
            return of_recorded(completion)
        last, lineages = completion.sequence - 1, self._history.lineages
        first = max(last - _MOST_EVENTS_A_SUPERSTEP, 1)
        writes = writes_of(completion, lineages.between(self._branch.origin, first, last))
        state = self._history.queries.state(self._branch, writes.sequence - 1) if writes else {}
        return of_node(completion, writes, state)

    def _started_at(self, event: Event) -> int:
        request = named_request(event) if self._branch.is_executed else None
        return sequence_of(request) if request else event.sequence

    def _input_of(self, event: Event) -> Json:
        if self._branch.is_executed:
            return self._queries.input_of(self._branch, self._started_at(event))
        call = self._calls.at(self._branch, event.sequence)
        return self._queries.input_of(self._branch, call.start_sequence) if call else None

    def _output(self, event: Event) -> Json:
        return filed_under("output", event.data, executed=self._branch.is_executed)

    def _event(self, sequence: int) -> Event:
        return self._history.lineages.at(self._branch.origin, [sequence])[0]

    def _events(self, last: int) -> Iterator[Event]:
        return self._history.lineages.stream(self._branch.origin, 1, last)

    @cached_property
    def _graph(self) -> Graph | None:
        if not self._branch.is_executed:
            return None
        definition_id = plan_of(self._branch).definition_id
        self._runs.definitions.unerased(definition_id)
        return self._runs.definitions.graph(definition_id)


def _showing(point: EditPoint, whole: Json, path: Path) -> EditPoint | None:
    """The point, with the path of its own copy of a part of something else, if it has one."""
    copies = list(Sought(value_at(whole, path)).copies_in(point.value))
    if not copies:
        return None
    return replace(point, path=most_alike(copies, point.value, value_at(whole, path[:-1])))


def _path(whole: Json, pointer: str) -> Path:
    if (path := path_in(whole, pointer)) is None:
        raise BadInput(f"There is nothing at {quoted(pointer)}.", field="pointer")
    return path
