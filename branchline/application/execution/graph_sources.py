"""Reading the branches that a graph's branch draws on."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import TYPE_CHECKING

from branchline.application.execution.function_sources import StoredSources
from branchline.application.execution.handler_codes import BranchHandlers
from branchline.application.execution.sessions import CachedRun, plan_of
from branchline.domain.definitions.graph import Graph, Kind
from branchline.domain.execution.handlers import UNKNOWN
from branchline.domain.execution.sources import Earlier, SourceRun, Sources
from branchline.domain.functions.invocations import Invocation, Phase
from branchline.domain.history.branch import Branch, Origin
from branchline.domain.history.events import Event, EventType
from branchline.domain.history.execution_plan import Plan, Rerun
from branchline.domain.json_values import encode, footprint

if TYPE_CHECKING:
    from branchline.application.execution.runs import Runs

_BYTES_A_RUN_OF_A_MODULE = 1000


class GraphSources(Sources):
    def __init__(
        self, runs: "Runs", origin: Origin, cached: Callable[[], CachedRun | None]
    ) -> None:
        # Not a generator, which would end for good at an outage and so hide the effects beyond.
        super().__init__(iter(self._read_next, None))
        self._runs = runs
        self._history = runs.history
        self._origin = origin
        self._cached = cached
        self._plan = origin.plan or Plan("")
        self._plans = [self._plan]
        """The branch's, and then that of each source that has been read."""
        self._later: dict[str, tuple[int, SourceRun]] = {}
        self._changed: dict[str, bool] = {}
        self._handlers: dict[str, BranchHandlers] = {}

    def since(self) -> Iterator[SourceRun]:
        sources = [self._plans[run.distance].source for run in self.all()]
        for source in filter(None, sources):
            [branch] = self._history.repository.branches([source.branch_id])
            if branch and branch.head > source.sequence:
                if self._later.get(branch.id, (0,))[0] != branch.head:
                    run = self._part(branch, source.sequence + 1, branch.head)
                    self._later[branch.id] = branch.head, run
                yield self._later[branch.id][1]

    def deleted(self) -> str | None:
        source = self._plans[sum(1 for _ in self.all())].source
        return source.branch_id if source else None

    def has_changed(self, child: Earlier) -> bool:
        child_id = child.get("childId")
        if child_id and child_id not in self._changed:
            self._changed[child_id] = self._has_changed(child_id, child)
        return self._changed.get(child_id, False)

    def _has_changed(self, child_id: str, child: Earlier) -> bool:
        """It may have run on a worker with older code, or looked a task up as it ran."""
        [workflow] = self._history.repository.workflows([child_id])
        if workflow is None:
            return self._runs.children.was_deleted(child_id)
        [branch] = self._history.repository.known_branches([workflow.current_branch_id])
        definition_id = plan_of(branch).definition_id
        graph = self._runs.definitions.graph(definition_id)
        if graph.function is not None:
            phase = Phase.COMPLETED if child.is_completed else Phase.FAILED
            one = Invocation(
                child.address, phase=phase, start={"childId": child_id}, end=child.last.data
            )
            return StoredSources(self._runs, self._plan).has_changed(one)
        if child.is_completed:
            ended, _ = self._runs.children.results([child_id])
            if child_id not in ended or ended[child_id] != child.last.data.get("output"):
                return True  # it has been rerun on its own since
        if definition_id not in self._handlers:
            codes, owner_id = self._runs.codes, self._origin.owner_id
            self._handlers[definition_id] = BranchHandlers(codes, owner_id, definition_id)
        whole = self._part(branch, 1, branch.head)
        if whole.has_stand_ins:
            return True
        for inner in whole.by_address.values():
            code, module = inner.last.data.get("code"), inner.module
            if code is None or (inner.get("call") or {}).get("effect"):
                continue
            if code == UNKNOWN or code != self._handlers[definition_id].code(module):
                return True
            if module.kind is Kind.CHILD and self.has_changed(inner):
                return True
        return False

    def _read_next(self) -> SourceRun | None:
        history, source = self._history, self._plans[-1].source
        branch = history.repository.branches([source.branch_id])[0] if source else None
        if source is None or branch is None:
            return None
        segments = history.lineages.segments(self._origin, self._origin.cut.base)
        events: Iterator[Event] = history.lineages.stream(branch.origin, 1, source.sequence)
        if self._plan.trial and branch.origin.trial:  # that was another variant's supposition
            events = (one for one in events if not _is_injected(one))
        run = SourceRun(
            events,
            cache(self._graph_of),
            {segment.branch_id: segment.last for segment in segments},
            len(self._plans) - 1,
            is_afresh=plan_of(branch).rerun is Rerun.ALL,
            is_other_case=self._is_other_case(branch),
        )
        run.has_begun = source.sequence > branch.origin.cut.base
        if cached := self._cached():
            held = [one.last.data for one in run.by_address.values()]
            cached.size += footprint(encode(held)) + len(held) * _BYTES_A_RUN_OF_A_MODULE
        self._plans.append(plan_of(branch))
        return run

    def _part(self, branch: Branch, first: int, last: int) -> SourceRun:
        events = self._history.lineages.stream(branch.origin, first, last)
        return SourceRun(events, cache(self._graph_of), {}, 0)

    def _is_other_case(self, source: Branch) -> bool:
        own, other = self._origin.workflow_id, source.origin.workflow_id
        if self._plan.parent is None or own == other:
            return False
        input_of = self._runs.input_of
        return bool(input_of(self._plan, own) != input_of(plan_of(source), other))

    def _graph_of(self, branch_id: str) -> Graph:
        [origin] = self._history.repository.origins([branch_id])
        return self._runs.definitions.graph((origin.plan or Plan("")).definition_id)


def _is_injected(event: Event) -> bool:
    return event.type is EventType.MODULE_COMPLETED and "injected" in event.data
