"""A run: the fold of a lineage's events under one definition. It evaluates and calls nothing.

The events may have been made under other versions of the definition. Those that no longer fit a
module are passed over, though their writes to the state stand.
"""

from datetime import datetime, timedelta

from branchline.domain.definitions.graph import WAITS, Graph, Kind, OnFailure
from branchline.domain.execution.handlers import Handlers, NoHandlers, call_data_in
from branchline.domain.execution.injected_writes import Overrides
from branchline.domain.execution.nodes import BROKEN, DONE, ENDED, Node, Phase, Scope
from branchline.domain.execution.scheduler import Scheduler, StepEnd
from branchline.domain.execution.sources import Sources
from branchline.domain.execution.state import ARM_APPENDED, ARM_MAPPED
from branchline.domain.history.branch import Origin
from branchline.domain.history.events import Event, EventType
from branchline.domain.history.execution_plan import Address, Rerun
from branchline.domain.history.state_writes import APPENDED, as_edits, state_edits
from branchline.domain.ids import sequence_of
from branchline.domain.json_values import Json

_ENDINGS = (EventType.WORKFLOW_COMPLETED, EventType.WORKFLOW_FAILED, EventType.WORKFLOW_CANCELLED)
_CUT_OFF = (*BROKEN, Phase.CALLING, Phase.BACKING_OFF, Phase.WAITING, Phase.EXCUSED)


class Run:
    def __init__(
        self, graph: Graph, origin: Origin, workflow_input: Json, opened: datetime
    ) -> None:
        self.graph = graph
        self.origin = origin
        self.scheduler = Scheduler(graph.body, workflow_input)
        self.sequence = 0
        self.paused = False
        self.ending: Event | None = None
        self.ended_at = 0
        """The sequence of the lineage's last ending, even if inherited, unless a retry followed."""
        self.doomed_by: Node | None = None
        """Under abort-all, the failure that has yet to stop everything else."""
        self.questions: dict[str, Address] = {}
        self.stale_questions: dict[str, None] = {}
        """Open questions that no module is waiting on any more."""
        self.orphans: dict[str, None] = {}
        self.mail: dict[str, dict[int, Json]] = {}
        """By name and sequence, the messages that nothing has received."""
        self.has_source_mail = False
        self.rerun: Rerun | None = origin.plan.rerun if origin.plan and origin.plan.source else None
        """None if it has no source."""
        self.trial = origin.trial
        self.taken: set[str] = set()
        """The earlier results that this branch has reused."""
        self.effects: set[tuple[str | None, str | None]] = set()
        """The handler and input hash of each effect that the lineage has made or reused."""
        self.sources = Sources()
        self.handlers: Handlers = NoHandlers()
        """Whoever decides for the run sets these two."""
        self._mail_names: dict[int, str] = {}
        self._opened = opened
        self._branch_id: str | None = None

    def apply(self, event: Event) -> None:
        if event.branch_id != self._branch_id:
            self._enter(event.branch_id)
        self.sequence = event.sequence
        self.scheduler.root.state.apply(state_edits(event))
        if event.closes:
            self.questions.pop(event.closes, None)
            self.stale_questions.pop(event.closes, None)
        if event.module_name is not None:
            self._apply_to_module(event, Address.read(event.module_name, event.data))
        elif event.type in (EventType.STEP_STARTED, EventType.STEP_COMPLETED):
            self._apply_to_step(event)
        elif event.type is EventType.MESSAGE_RECEIVED:
            name = self._mail_names[event.sequence] = event.data["name"]
            self.mail.setdefault(name, {})[event.sequence] = event.data.get("value")
            self.has_source_mail |= "copiedFrom" in event.data
        elif event.type is EventType.WORKFLOW_PAUSED:
            self.paused = True
        elif event.type is EventType.WORKFLOW_RESUMED:
            self._resume(event.timestamp)
        elif event.type in _ENDINGS:
            self.ending, self.ended_at, self.paused = event, event.sequence, False

    def arrive(self) -> None:
        """After the inherited events, take up the branch even if it has none of its own yet."""
        if self._branch_id != self.origin.branch_id:
            self._enter(self.origin.branch_id)

    def keep_question(self, address: Address) -> None:
        node = self.scheduler.nodes[address]
        node.inherited = False
        self.scheduler.review(node)

    def is_affected(self, node: Node) -> bool:
        return node.affected or self.is_target(node)

    def is_target(self, node: Node) -> bool:
        plan = self.origin.plan
        return plan is not None and plan.target == node.address

    def is_own(self, sequence: int) -> bool:
        return sequence > self.origin.cut.base

    def has_tried(self, node: Node) -> bool:
        """Whether this branch has begun the module's work before, so that this is a retry."""
        return node.confirmation is None and self.is_own(node.started_at)

    def _enter(self, branch_id: str) -> None:
        """A new branch inherits no pause, no ending, no failure and no call under way."""
        is_first, self._branch_id = self._branch_id is None, branch_id
        is_own, plan = branch_id == self.origin.branch_id, self.origin.plan
        self.paused = is_own and plan is not None and plan.paused
        self.ending = self.doomed_by = None
        self.has_source_mail = False
        if is_first:
            return
        nodes = list(self.scheduler.root.walk())
        for node in nodes:
            if is_own and node.phase is Phase.ASKING:
                node.inherited = True
                self._time_question(node, self._opened)
        # Leave to make an effect was given for one branch.
        allowed = [node for node in nodes if node.phase is Phase.ANSWERED and node.confirmation]
        self.scheduler.revive([node for node in nodes if node.phase in _CUT_OFF] + allowed)

    def _resume(self, now: datetime) -> None:
        """Each open question gets its whole timeout again."""
        self.paused = False
        for node in list(self.scheduler.timers.values()):
            if node.phase is Phase.ASKING:
                self._time_question(node, now)

    def _apply_to_module(self, event: Event, address: Address) -> None:
        if address.module_name not in self.graph.modules:
            self.orphans[address.module_name] = None
        node = self.scheduler.nodes.get(address)
        if self._mail_names and (name := self._mail_names.pop(event.data.get("message", 0), None)):
            del self.mail[name][event.data["message"]]
            if not self.mail[name]:
                del self.mail[name]
        if event.type is EventType.MODULE_RETRIED:
            self._retry(address.module_name)
        elif event.type is EventType.INTERACTION_REQUESTED:
            self.questions[event.id] = address
            kind = Kind.RUN if "confirms" in event.data else Kind.ASK
            if node and node.module.kind is kind and node.phase is Phase.IDLE:
                self._begin(node, event)
                node.asked_schema = event.data.get("schema")
                self.scheduler.move(node, Phase.ASKING)
                self._time_question(node, event.timestamp)
            else:
                self.stale_questions[event.id] = None
        elif node is None:
            return
        elif node.phase not in ENDED:
            self._apply_to_node(node, event)
        elif node.phase in DONE and event.type is EventType.MODULE_COMPLETED:
            self._take_result(node, event)
            node.phase = Phase.COMPLETED
            if node.affected:
                self.scheduler.affect_descendants(node.scope.nodes[address.module_name])

    def _apply_to_node(self, node: Node, event: Event) -> None:
        scheduler, data = self.scheduler, event.data
        answers_it = node.phase is Phase.ASKING and event.closes == node.request_id
        match event.type:
            case EventType.MODULE_STARTED:
                self._start(node, event)
            case EventType.MODULE_PROGRESS:
                node.percent = data["percent"]
            case EventType.INTERACTION_RESPONSE if answers_it:
                node.output = data.get("value")
                scheduler.move(node, Phase.ANSWERED)
            case EventType.MODULE_COMPLETED | EventType.MODULE_SKIPPED:
                self._finish(node, event)
            case EventType.MODULE_ERROR:
                self._fail(node, event)
            case EventType.MODULE_ABORTED if not data.get("withdrawn"):
                scheduler.move(node, Phase.ABORTED)
            case EventType.MODULE_ABORTED if answers_it:
                scheduler.move(node, Phase.IDLE)

    def _begin(self, node: Node, event: Event) -> None:
        self.scheduler.calls.pop(node.request_id or "", None)
        data = event.data
        node.request_id, node.input_hash = event.id, data.get("inputHash")
        node.confirmation = data if "confirms" in data else None
        node.attempts += node.confirmation is None
        node.percent, node.inherited = 0, False
        if "cause" in data or not (node.started_at and self.is_own(node.started_at)):
            node.cause, node.instead_of = data.get("cause"), data.get("insteadOf")
        node.started_at = event.sequence

    def _start(self, node: Node, event: Event) -> None:
        kind, data = node.module.kind, event.data
        if kind is Kind.RUN and "attempt" in data:
            self._begin(node, event)
            if "call" in data:
                self._note_effect(node, data)
            self.scheduler.move(node, Phase.CALLING)
        elif node.phase is Phase.IDLE and kind.value == data.get("kind"):
            self._begin(node, event)
            if kind in WAITS:
                self._wait(node, event)
            else:
                node.affected = self.is_own(event.sequence) and self.is_affected(node)
                self.scheduler.open(node, data.get("items", []))

    def _wait(self, node: Node, event: Event) -> None:
        data, is_child = event.data, node.module.kind is Kind.CHILD
        node.awaited = data.get("childId") if is_child else data["input"].get("name")
        node.call_data = call_data_in(data)
        if "takesOver" in data and self.is_own(event.sequence):
            self.taken.add(data["takesOver"])
        self.scheduler.move(node, Phase.WAITING)
        if "until" in data:
            self.scheduler.set_timer(node, datetime.fromisoformat(data["until"]), event.sequence)

    def _note_effect(self, node: Node, data: dict[str, Json]) -> None:
        if data["call"].get("effect"):
            self.effects.add((node.module.callee, node.input_hash))

    def _finish(self, node: Node, event: Event) -> None:
        was_waiting = node.phase is Phase.ASKING or node.unfinished_scopes > 0
        self._take_result(node, event)
        node.finished_at = event.sequence
        if event.data.get("again") and node.module.loops:
            self.scheduler.next_round(node)
        else:
            skipped = event.type is EventType.MODULE_SKIPPED
            self.scheduler.move(node, Phase.SKIPPED if skipped else Phase.COMPLETED)
        if was_waiting and event.closes is None:
            self._find_stale_questions()

    def _take_result(self, node: Node, event: Event) -> None:
        data = event.data
        node.output, node.error = data.get("output"), data.get("error")
        node.reused_from, node.is_injected = data.get("reusedFrom"), "injected" in data
        is_own = self.is_own(event.sequence)
        if node.phase is Phase.IDLE or node.is_injected:
            node.started_at, node.cause = event.sequence, None
            node.awaited = data.get("childId") if node.module.kind is Kind.CHILD else None
            if event.type is EventType.MODULE_COMPLETED or node.error:
                mark = (data.get("fingerprint") or "").partition(".")[2]
                node.input_hash = None if mark in ("", "None") else mark
        if "call" in data:
            self._note_effect(node, data)
        if is_own and node.reused_from:
            self.taken.add(node.reused_from)
        elif is_own and self.rerun:
            for container in node.containers():
                container.ran_inside = True
        node.left_writes = bool(
            data.get(APPENDED) or data.get(ARM_APPENDED) or Overrides.recorded(data)
        )
        node.affected |= is_own and node.reused_from is None
        if node.scope.state.outer is not None:
            node.scope.state.apply(as_edits(data.get(ARM_MAPPED), data.get(ARM_APPENDED)))

    def _fail(self, node: Node, event: Event) -> None:
        node.error, node.failures = event.data.get("error"), node.failures + 1
        node.call_data = call_data_in(event.data)
        if "retryAt" in event.data:
            self.scheduler.move(node, Phase.BACKING_OFF)
            due = datetime.fromisoformat(event.data["retryAt"])
            self.scheduler.set_timer(node, due, event.sequence)
        elif node.module.required:
            self.scheduler.move(node, Phase.FAILED)
            self._note_doom(node)
        else:
            self.scheduler.move(node, Phase.EXCUSED)

    def _note_doom(self, node: Node) -> None:
        if self.graph.on_failure is OnFailure.ABORT_ALL and all(
            container.module.required for container in node.containers()
        ):
            self.doomed_by = self.doomed_by or node

    def _retry(self, module_name: str) -> None:
        nodes = list(self.scheduler.root.walk())
        revived = {node for node in nodes if node.phase is Phase.ABORTED}
        for node in nodes:
            around = [node, *node.containers()]
            if node.phase is Phase.FAILED and any(n.module.name == module_name for n in around):
                revived.update(n for n in around if n.phase in (Phase.FAILED, Phase.EXCUSED))
        self.ending, self.ended_at, self.doomed_by = None, 0, None
        self.scheduler.revive(list(revived))
        for node in nodes:
            if node.phase is Phase.FAILED:
                self._note_doom(node)

    def _apply_to_step(self, event: Event) -> None:
        scope = self._scope_of(event.data)
        if scope is not None and event.step_id is not None:
            scope.open_steps[event.step_id] = event.type is EventType.STEP_STARTED
            self.scheduler.ready.pop(StepEnd(scope, event.step_id))

    def _scope_of(self, data: Json) -> Scope | None:
        if "container" not in data:
            return self.scheduler.root
        address = Address.read(data["container"], data)
        module, index = self.graph.modules.get(address.module_name), 0
        if module and module.kind is Kind.FAN_OUT and address.tokens:
            address, index = address._replace(tokens=address.tokens[:-1]), address.tokens[-1]
        container = self.scheduler.nodes.get(address)
        scopes = container.scopes if container else None
        return scopes[index] if scopes and index < len(scopes) else None

    def _time_question(self, node: Node, since: datetime) -> None:
        if node.module.timeout is not None and node.request_id and not node.confirmation:
            due = since + timedelta(seconds=node.module.timeout)
            self.scheduler.set_timer(node, due, sequence_of(node.request_id))

    def _find_stale_questions(self) -> None:
        for question_id, address in self.questions.items():
            node = self.scheduler.nodes.get(address)
            if node is None or node.phase is not Phase.ASKING:
                self.stale_questions[question_id] = None
