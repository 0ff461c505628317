"""What earlier branches of a graph did: the results to reuse, and the effects not to repeat."""

from collections import defaultdict, deque
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import TypeAlias

from branchline.domain.definitions.graph import Graph, Kind, Module
from branchline.domain.history.events import Event, EventType
from branchline.domain.history.execution_plan import STAND_IN, Address
from branchline.domain.json_values import Json

_STARTS = (EventType.MODULE_STARTED, EventType.INTERACTION_REQUESTED)
_RESULTS = (EventType.MODULE_COMPLETED, EventType.MODULE_SKIPPED)
_TOLD = (Kind.ASK, Kind.RECEIVE)
_OF_NOTE = frozenset((*_STARTS, *_RESULTS, EventType.MODULE_ERROR))


@dataclass(eq=False, slots=True)
class Earlier:
    """One run of a module on an earlier branch."""

    address: Address
    module: Module
    """As its branch's definition had it."""
    distance: int
    """0 on the source, 1 on the source's source, and so on."""
    last: Event
    """Its result, or else its latest start or error."""
    start: Event | None = None
    began: datetime | None = None

    @property
    def has_result(self) -> bool:
        return self.last.type in _RESULTS

    @property
    def is_completed(self) -> bool:
        return self.last.type is EventType.MODULE_COMPLETED

    @property
    def input_hash(self) -> str | None:
        if mark := self.last.data.get("fingerprint"):
            return str(mark).partition(".")[2]
        return self.start.data.get("inputHash") if self.start else None

    @property
    def was_made(self) -> bool:
        """Whether the handler may have done its work, here or where its result came from."""
        is_copy = self.is_completed and "reusedFrom" in self.last.data
        return is_copy or (self.start is not None and "attempt" in self.start.data)

    @property
    def seconds(self) -> float:
        took = (self.last.timestamp - self.began).total_seconds() if self.began else 0
        seconds: float = self.last.data.get("seconds", round(took, 3))
        return seconds

    def get(self, key: str) -> Json:
        """From its last event, or else from its start."""
        return self.last.data.get(key, self.start.data.get(key) if self.start else None)


_Alike: TypeAlias = dict[Hashable, deque[Earlier]]
"""Runs that had the same input, in groups of which any one is as good as the next."""


class SourceRun:
    """A branch as a later one draws on it: all but the results that the later one has kept."""

    def __init__(
        self,
        events: Iterable[Event],
        graph_of: Callable[[str], Graph],
        kept: Mapping[str, int],
        distance: int,
        *,
        is_afresh: bool = False,
        is_other_case: bool = False,
    ) -> None:
        """`kept` is how far the later branch's lineage goes on each of its ancestors.

        A child may take over from one with another input, but not what people told that one.
        """
        self.has_begun = True
        """Whether it has events of its own."""
        self.has_stand_ins = False
        self.by_address: dict[Address, Earlier] = {}
        self.mail: dict[int, Json] = {}
        """By sequence, the messages that came after the cut and that nothing received."""
        self.copied: set[str] = set()
        """The results that it reused."""
        self.distance = distance
        event = None
        for event in events:
            is_kept = event.sequence <= kept.get(event.branch_id, 0)
            if event.type in _OF_NOTE and event.module_name is not None:
                self._note(event, graph_of(event.branch_id), is_kept)
            elif event.type is EventType.MESSAGE_RECEIVED and not is_kept:
                self.mail[event.sequence] = event.data
        if is_other_case:
            runs = self.by_address.items()
            self.by_address = {at: one for at, one in runs if one.module.kind not in _TOLD}
            self.mail.clear()
        is_complete = event is not None and event.type is EventType.WORKFLOW_COMPLETED
        self.stopped_short = not (is_complete or is_afresh)
        """Whether its own source may have results that it had yet to take."""

    def _note(self, event: Event, graph: Graph, is_kept: bool) -> None:
        data, name = event.data, event.module_name or ""
        if (module := graph.modules.get(name)) is None or "confirms" in data:
            return
        if data.get(STAND_IN):  # nothing was made, and nobody answered
            self.has_stand_ins = True
            return
        if "reusedFrom" in data:
            self.copied.add(data["reusedFrom"])
        self.mail.pop(data.get("message", 0), None)
        address = Address.read(name, data)
        if is_kept and event.type in _RESULTS:
            self.by_address.pop(address, None)
            return
        one = self.by_address.get(address)
        if one is None:
            one = self.by_address[address] = Earlier(address, module, self.distance, event)
        if event.type in _STARTS:
            if "retryAt" not in one.last.data:
                one.began = event.timestamp
            one.start = event
        elif "injected" in data and module.kind is Kind.CHILD:
            one.start = None  # the child that was started has no part in this result
        one.module, one.last = module, event

    @cached_property
    def by_module(self) -> dict[str, list[Earlier]]:
        found = defaultdict(list)
        for one in self.by_address.values():
            found[one.address.module_name].append(one)
        return dict(found)

    @cached_property
    def by_handler(self) -> dict[str, list[Earlier]]:
        found = defaultdict(list)
        for one in self.by_address.values():
            found[one.module.callee].append(one)
        return dict(found)


class Sources:
    """A branch's source, that one's source, and so on. Each is read when first needed."""

    def __init__(self, runs: Iterable[SourceRun] = ()) -> None:
        self._unread = iter(runs)
        self._read: list[SourceRun] = []
        self._copied: set[str] = set()
        self._by_input: dict[tuple[int, str, bool], dict[str | None, _Alike]] = {}
        self._unmatched: dict[str, list[Earlier]] = {}
        self._effects: dict[str, bool] = {}

    def since(self) -> Iterable[SourceRun]:
        """What they have done after the branch was made from them."""
        return ()

    def has_changed(self, child: Earlier) -> bool:
        """Whether code that a child ran has been edited, though its fingerprint is the same."""
        return False

    def deleted(self) -> str | None:
        """The branch at which the chain breaks off, if one of them has been deleted."""
        return None

    def all(self) -> Iterator[SourceRun]:
        index = 0
        while index < len(self._read) or self._read_another():
            yield self._read[index]
            index += 1

    def recent(self) -> Iterator[SourceRun]:
        """The source, and beyond each that stopped short, the next."""
        for run in self.all():
            yield run
            if not run.stopped_short:
                return

    def with_input(
        self, run: SourceRun, name: str, input_hash: str | None, taken: Container[str], effect: bool
    ) -> Iterator[Earlier]:
        """The first of each sort that has not been reused. `name` is a module's or an effect's."""
        key = (run.distance, name, effect)
        if key not in self._by_input:
            index = self._by_input[key] = {}
            for one in run.by_handler.get(name, ()) if effect else run.by_module.get(name, ()):
                mark = None if effect else (one.get("fingerprint"), one.get("code"))
                alike = index.setdefault(one.input_hash, {})
                alike.setdefault((one.last.type, mark), deque()).append(one)
        for group in self._by_input[key].get(input_hash, {}).values():
            while group and group[0].last.id in taken:
                group.popleft()
            if group:
                yield group[0]

    def was_an_effect(self, handler: str) -> bool:
        if handler not in self._effects:
            nearest = next((run for run in self.all() if handler in run.by_handler), None)
            calls = nearest.by_handler[handler] if nearest else ()
            self._effects[handler] = any((one.get("call") or {}).get("effect") for one in calls)
        return self._effects[handler]

    def unmatched(self, handler: str, is_matched: Callable[[Earlier], bool]) -> Earlier | None:
        """A call that was made, and has no counterpart on the new branch. A match is for good."""
        if handler not in self._unmatched:
            calls = (one for run in self.all() for one in run.by_handler.get(handler, ()))
            self._unmatched[handler] = [one for one in calls if one.was_made][::-1]
        unmatched = self._unmatched[handler]
        while unmatched and is_matched(unmatched[-1]):
            unmatched.pop()
        return unmatched[-1] if unmatched else None

    def _read_another(self) -> bool:
        if (run := next(self._unread, None)) is None:
            return False
        # A nearer branch has these already, and one result stands for one run of a module.
        for one in [one for one in run.by_address.values() if one.last.id in self._copied]:
            del run.by_address[one.address]
        self._copied |= run.copied
        self._read.append(run)
        return True
