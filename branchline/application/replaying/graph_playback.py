"""Letting a graph decide as the engine would, with a run's results in place of its calls."""

from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from heapq import heappop, heappush
from itertools import count

from branchline.application.process.clock import new_event_id
from branchline.application.replaying.function_playback import LONG_AGO
from branchline.application.replaying.outcomes import Change, Difference, Ending
from branchline.application.replaying.playback import Call, Child, Placed, Playback
from branchline.application.replaying.recordings import Recording, Recordings, bare_event
from branchline.domain.definitions.graph import WAITS, Graph, Kind, Module
from branchline.domain.execution.decide import KeepQuestion, Postpone, decide
from branchline.domain.execution.evaluation import Failure, resolved_input
from branchline.domain.execution.handlers import UNKNOWN
from branchline.domain.execution.injected_writes import Overrides
from branchline.domain.execution.module_endings import completion, failure
from branchline.domain.execution.nodes import DONE, Node, Phase
from branchline.domain.execution.run import Run
from branchline.domain.history.events import Draft, Event, EventType, Status
from branchline.domain.history.execution_plan import Address
from branchline.domain.json_values import Json

CodeOf = Callable[[Module], str | None]
"""Today's fingerprint. None if there is nothing to compare, and empty if the app lacks it."""

_CALLS = (Kind.RUN, Kind.ASK, *WAITS)
_OPEN = (Phase.CALLING, Phase.ASKING, Phase.WAITING)
_FAILED = (Phase.FAILED, Phase.EXCUSED, Phase.SKIPPED)
_RESULTS = (EventType.MODULE_COMPLETED, EventType.MODULE_SKIPPED, EventType.MODULE_ERROR)
# With these a definition fails a call that returned, and its output is not stored.
_FAULTS_OF_A_DEFINITION = ("InvalidOutput", "InvalidState", "ExpressionError")


class GraphPlayback:
    def __init__(self, recordings: Recordings, recording: Recording, today: Graph) -> None:
        self._recording = recording
        self._events = list(recordings.events(recording))
        self._graph = recordings.graph(recording.definition_id or "")
        self._is_unedited = today.document == self._graph.document
        self._was = self._fold(self._graph, recording.base, recording.head)
        self._cut = _last_intervention(recordings, recording, self._events)
        self._run = self._fold(today, self._cut, self._cut, _UNSAVED)
        self._playback = Playback(Ending.of(self._was.ending))
        self._results = {
            Address.read(event.module_name, event.data): event
            for event in self._events
            if event.module_name is not None and event.type in _RESULTS
        }
        self._unmatched: dict[Address, Node] = {}
        self._alike: defaultdict[tuple[str, str | None], deque[Node]] = defaultdict(deque)
        self._made: list[Node] = []
        self._unrecorded: dict[Node, Call] = {}
        self._due: list[tuple[int, int, Node, Node]] = []
        self._arrivals = count()
        self._position = self._cut
        self._latest: Node | None = None
        """Of the calls whose results have been handed over, the one that began last."""

    def play(self, code_of: CodeOf) -> Playback:
        run, playback = self._run, self._playback
        schema = run.graph.input_schema
        if schema and (problem := schema.problem(self._recording.input)):
            message = f"The run's input does not fit the definition's inputSchema: {problem}"
            playback.found.append(Placed(0, Difference(Change.DEFINITION_CHANGED, message)))
            return playback
        self._sort_recorded()
        self._decide()
        while self._due and not run.ending:
            self._position, _, node, recorded = heappop(self._due)
            if node.phase in _OPEN:
                if self._latest is None or recorded.started_at > self._latest.started_at:
                    self._latest = recorded
                self._record(self._result(node, recorded))
                self._decide()
        self._take_stock(code_of)
        return playback

    def _fold(self, graph: Graph, base: int, last: int, branch_id: str | None = None) -> Run:
        recording = self._recording._replace(branch_id=branch_id or self._recording.branch_id)
        run = Run(graph, recording.origin(base), recording.input, LONG_AGO)
        for event in self._events[:last]:
            run.apply(event)
        run.arrive()
        return run

    def _sort_recorded(self) -> None:
        for address, node in self._was.scheduler.nodes.items():
            is_call = node.module.kind in _CALLS and (node.input_hash or node.is_injected)
            is_kept = node.phase in DONE and node.finished_at <= self._cut
            if is_kept:
                self._compare_kept(node)
            if not is_call or (node.phase is Phase.SKIPPED and not node.error):
                continue
            own = self._run.scheduler.nodes.get(address)
            if is_kept or (own and own.phase is Phase.ANSWERED and not own.confirmation):
                self._made.append(node)
            elif node.phase is not Phase.IDLE:
                self._unmatched[address] = node
                self._alike[address.module_name, node.input_hash].append(node)

    def _compare_kept(self, node: Node) -> None:
        """It is not decided again, so any edit to it may matter."""
        today = self._run.graph.modules.get(node.module.name)
        if today is None or today.fingerprint != node.module.fingerprint:
            what = "is no longer in the definition." if today is None else "is defined otherwise."
            self._found(node, Change.DEFINITION_CHANGED, what)

    def _decide(self) -> None:
        run = self._run
        while commands := decide(run, LONG_AGO):
            for command in commands:
                if isinstance(command, KeepQuestion):
                    run.keep_question(command.address)
                    self._match(command.address)
                elif not isinstance(command, Postpone):  # which only a branch with a source does
                    draft = command if isinstance(command, Draft) else command.draft
                    self._record(draft)
                    if draft.module_name is not None and "inputHash" in draft.data:
                        self._match(Address.read(draft.module_name, draft.data))

    def _record(self, draft: Draft) -> None:
        sequence = self._run.sequence + 1
        event_id = new_event_id(LONG_AGO, sequence)
        self._run.apply(bare_event(draft, event_id, _UNSAVED, sequence, LONG_AGO))

    def _match(self, address: Address) -> None:
        node = self._run.scheduler.nodes[address]
        if node.module.kind not in _CALLS:
            return
        if (recorded := self._take_recorded(node)) is None:
            arguments = resolved_input(node)
            self._unrecorded[node] = Call(address, self._position + 0.5, lambda: arguments)
            return
        self._made.append(recorded)
        has_failed = recorded.phase in _FAILED
        if recorded.module.work != node.module.work:
            before, after = (_work_of(one.module) for one in (recorded, node))
            what = "takes another answer." if before == after else f"is now {after}, not {before}."
            self._found(recorded, Change.DEFINITION_CHANGED, what)
        elif (
            has_failed
            and recorded.error["type"] in _FAULTS_OF_A_DEFINITION
            and recorded.module.fingerprint != node.module.fingerprint
        ):
            what = "is defined otherwise, and the output that it had refused is not stored."
            self._found(recorded, Change.DEFINITION_CHANGED, what)
        elif has_failed or recorded.phase is Phase.COMPLETED:
            order = self._results[recorded.address].sequence, next(self._arrivals)
            heappush(self._due, (*order, node, recorded))
            self._compare_order(recorded, order[0])

    def _compare_order(self, recorded: Node, ended_at: int) -> None:
        """Two arms of a fan-out have no order between them."""
        latest, is_own = self._latest, recorded.started_at > self._recording.base
        if latest is None or not is_own or ended_at >= latest.started_at:
            return
        arms = zip(recorded.address.tokens, latest.address.tokens, strict=False)
        if all(own == other for own, other in arms):
            self._playback.overtaken.append((self._call(recorded), self._call(latest)))

    def _take_recorded(self, node: Node) -> Node | None:
        """The call in its place, or else one of another arm or round with the same input."""
        there = self._unmatched.get(node.address)
        if there and there.input_hash == node.input_hash:
            return self._unmatched.pop(node.address)
        was = self._was.scheduler.nodes.get(node.address)
        if was and was.error and not was.input_hash and self._is_unedited:
            return was  # it had no start, so it failed on a result that it was reusing
        if there is None and self._playback.recorded is None:
            return None  # the run may not have come so far
        alike = self._alike[node.module.name, node.input_hash]
        while alike:
            if found := self._unmatched.pop(alike.popleft().address, None):
                return found
        return None

    def _result(self, node: Node, recorded: Node) -> Draft:
        try:
            if recorded.phase is not Phase.COMPLETED:
                why = Failure(recorded.error["type"], recorded.error["message"])
                why.details = {"traceback": recorded.error.get("traceback")}
                raise why
            overrides = Overrides.recorded(self._results[recorded.address].data)
            return completion(self._run, node, recorded.output, node.input_hash, None, overrides)
        except Failure as why:
            why.permanent = True
            return failure(self._run, node, why, LONG_AGO)

    def _take_stock(self, code_of: CodeOf) -> None:
        run, was, playback = self._run, self._was, self._playback
        playback.replayed, playback.calls = Ending.of(run.ending), len(self._made)
        playback.dropped = list(map(self._call, self._unmatched.values()))
        playback.added = [call for node, call in self._unrecorded.items() if self._is_new(node)]
        if playback.recorded is None and any(one.phase is Phase.FAILED for one in self._made):
            playback.replayed = None  # the run was about to fail of that
        is_stuck = playback.recorded and not (playback.replayed or playback.added or playback.found)
        for node in run.scheduler.nodes.values() if is_stuck and not playback.dropped else ():
            if node.phase in _OPEN:
                what = "is now waited for, and the run gave it up before it had a result."
                change = Difference.at(node.address, Change.CALL_ADDED, what)
                playback.found.append(Placed(self._position + 0.5, change))
        if not (run.graph.output or was.graph.output):
            playback.states = dict(was.scheduler.root.state), dict(run.scheduler.root.state)
        for node in self._made:
            if node.module.kind is Kind.RUN:
                self._compare_code(node, code_of)
            elif node.module.kind is Kind.CHILD and node.awaited and not node.is_injected:
                playback.children.append(Child(self._call(node), node.awaited, _ending_of(node)))

    def _is_new(self, node: Node) -> bool:
        """A run that stopped, or that a failure stopped, may have had no room for it yet."""
        recorded = self._playback.recorded
        if recorded and (recorded.status is Status.COMPLETED or not self._run.ending):
            return True
        there = self._was.scheduler.nodes.get(node.address)
        if there and (there.phase is Phase.SKIPPED or there.address in self._unmatched):
            return True
        return node.module.name not in self._graph.modules

    def _compare_code(self, node: Node, code_of: CodeOf) -> None:
        today, result = (
            self._run.graph.modules.get(node.module.name),
            self._results.get(node.address),
        )
        if today is None or node.is_injected or (code := code_of(today)) is None:
            return
        data = result.data if result else {}
        is_reused_effect = "reusedFrom" in data and data.get("call", {}).get("effect")
        if code and data.get("code") not in (None, UNKNOWN, code) and not is_reused_effect:
            self._found(node, Change.CODE_CHANGED, "has other code now.")
        elif not code and (today.tool_id or today.queue):
            what = f"tool {today.tool_id}" if today.tool_id else f"handler {today.handler}"
            self._playback.notes.append(f"The {what} is not at hand, and was not compared.")
        elif not code:
            self._found(node, Change.CODE_MISSING, f"runs {today.handler}, which the app lacks.")

    def _found(self, recorded: Node, kind: Change, what: str) -> None:
        difference = Difference.at(recorded.address, kind, what)
        self._playback.found.append(Placed(recorded.started_at, difference))

    def _call(self, recorded: Node) -> Call:
        arguments = partial(self._input_of, recorded)
        return Call(
            recorded.address, recorded.started_at, arguments, recorded.phase is Phase.FAILED
        )

    def _input_of(self, recorded: Node) -> Json:
        """A large one is not stored, and is worked out from the events before it."""
        if "input" in (data := self._events[recorded.started_at - 1].data):
            return data["input"]
        then = self._fold(self._graph, self._recording.base, recorded.started_at - 1)
        with suppress(Failure, KeyError):
            return resolved_input(then.scheduler.nodes[recorded.address])
        return None


_UNSAVED = "unsaved"


def _last_intervention(recordings: Recordings, recording: Recording, events: list[Event]) -> int:
    """The definition and the input alone do not lead to the events up to here, so they are kept."""
    own = recording.definition_id, recording.input
    is_alike = {recording.branch_id: True}
    for event in reversed(events):
        if event.branch_id not in is_alike:
            other = recordings.recording(event.branch_id)
            is_alike[event.branch_id] = (other.definition_id, other.input) == own
        is_given = event.type is EventType.STATE_EDITED or (
            event.type is EventType.MODULE_COMPLETED and "injected" in event.data
        )
        if is_given or not is_alike[event.branch_id]:
            return event.sequence
    return 0


def _work_of(module: Module) -> str:
    callee = module.tool_id or module.handler or module.workflow
    return f"a call of {callee}" if callee else f"a module of kind {module.kind}"


def _ending_of(child: Node) -> Ending | None:
    if child.phase is Phase.COMPLETED:
        return Ending(Status.COMPLETED, child.output)
    return Ending(Status.ERROR, error=child.error) if child.phase in _FAILED else None
