"""The runs of executed branches, kept in memory between decisions and rebuilt by replay."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast
from weakref import WeakValueDictionary

from branchline.application.execution.children import Children
from branchline.application.execution.definitions import Definitions
from branchline.application.execution.function_sessions import FunctionSession
from branchline.application.execution.graph_sessions import GraphSession
from branchline.application.execution.handler_codes import BranchHandlers, HandlerCodes
from branchline.application.execution.programs import Programs
from branchline.application.execution.sessions import CachedRun, Session, plan_of
from branchline.application.history.service import History
from branchline.application.storage.cache import Cache
from branchline.domain.execution.run import Run
from branchline.domain.functions.run import FunctionRun
from branchline.domain.history.branch import Branch
from branchline.domain.history.execution_plan import Plan
from branchline.domain.history.workflow import Workflow
from branchline.domain.json_values import Json, encode, footprint

_BYTES_A_NODE = 700
_BYTES_A_PROGRAM = 24_000


class InUse(Exception):
    """Another thread has the branch, and the caller would not wait."""


class Runs:
    def __init__(
        self,
        history: History,
        definitions: Definitions,
        programs: Programs,
        codes: HandlerCodes,
        cache_bytes: int,
    ) -> None:
        self.history = history
        self.definitions = definitions
        self.programs = programs
        self.codes = codes
        self.children = Children(history, definitions)
        self._recent: Cache[CachedRun] = Cache(cache_bytes * 2 // 3)
        self._pasts: Cache[tuple[Run | FunctionRun, int]] = Cache(cache_bytes // 3)
        self._oversize: CachedRun | None = None
        """The latest function too large for the cache. Each of its waits would cost a replay."""
        self._all: WeakValueDictionary[str, CachedRun] = WeakValueDictionary()
        self._lock = threading.Lock()

    def cached(self, branch_id: str) -> CachedRun:
        with self._lock:
            return self._all.get(branch_id) or self._all.setdefault(branch_id, CachedRun())

    @contextmanager
    def session(
        self, branch_id: str, *, refresh: bool = True, wait: bool = True
    ) -> Iterator[Session[Any]]:
        """Sole use of a stored branch within this process.

        Without `refresh` no other process's writes are looked for, and the commit finds them out.
        """
        cached = self.cached(branch_id)
        if not cached.lock.acquire(wait):
            raise InUse
        try:
            if refresh or cached.branch is None:
                [cached.branch] = self.history.repository.known_branches([branch_id])
            with self._using(cached, cached.branch, None) as session:
                yield session
        finally:
            cached.lock.release()

    @contextmanager
    def new_session(self, branch: Branch, workflow: Workflow | None) -> Iterator[Session[Any]]:
        """The same for a branch that is not stored yet, as its workflow may not be."""
        cached = self.cached(branch.id)
        with cached.lock:
            cached.branch = branch
            with self._using(cached, branch, workflow) as session:
                yield session

    def forget(self, branch_id: str) -> None:
        """Let go of a deleted branch, and end its function if that waits here."""
        self._pasts.take(branch_id)
        with self._lock:
            cached = self._all.get(branch_id)
        if cached:
            with cached.lock:
                self._drop(branch_id, cached)

    def _drop(self, branch_id: str, cached: CachedRun) -> None:
        cached.branch = cached.run = None
        cached.close_program()
        self._recent.take(branch_id)
        if self._oversize is cached:
            self._oversize = None

    def blank(self, branch: Branch, workflow: Workflow | None = None) -> Run | FunctionRun:
        """A branch's run before any event."""
        graph = self.definitions.graph(plan_of(branch).definition_id)
        given = self.input_of(plan_of(branch), branch.origin.workflow_id, workflow)
        if graph.function is not None:
            return FunctionRun(graph.function, branch.origin, given, branch.created_on)
        run = Run(graph, branch.origin, given, branch.created_on)
        definition_id = plan_of(branch).definition_id
        run.handlers = BranchHandlers(
            self.codes, branch.origin.owner_id, definition_id, is_trial=run.trial is not None
        )
        return run

    def input_of(self, plan: Plan, workflow_id: str, workflow: Workflow | None = None) -> Json:
        if plan.input is not None:
            return plan.input
        details = (
            workflow.details if workflow else self.history.repository.details([workflow_id])[0]
        )
        return details.input

    def function_sources(self, plan: Plan) -> Iterator[FunctionRun]:
        """A plan's source as it stood, then that one's source, and so on."""
        while plan.source and (
            branch := self.history.repository.branches([plan.source.branch_id])[0]
        ):
            yield self.function_run(branch, plan.source.sequence)
            plan = plan_of(branch)

    def function_run(
        self, branch: Branch, sequence: int, so_far: FunctionRun | None = None
    ) -> FunctionRun:
        """A function's run after that many events. One given as `so_far` is brought forward."""
        run = so_far or cast(FunctionRun, self.blank(branch))
        for event in self.history.lineages.stream(branch.origin, run.sequence + 1, sequence):
            run.apply(event)
        return run

    @contextmanager
    def past(self, branch: Branch, sequence: int) -> Iterator[Run | FunctionRun]:
        """A branch's run as it stood after that many events.

        The last one asked for is kept, so that going forwards replays only the events between.
        """
        run, size = self._pasts.take(branch.id) or (None, 0)
        if run is None or run.sequence > sequence:
            run, size = self.blank(branch), 0
        for event in self.history.lineages.stream(branch.origin, run.sequence + 1, sequence):
            run.apply(event)
            size += footprint(encode(event.data))
        yield run
        self._pasts.put(branch.id, (run, size), size + _overhead(run))

    @contextmanager
    def _using(
        self, cached: CachedRun, branch: Branch, workflow: Workflow | None
    ) -> Iterator[Session[Any]]:
        if cached.is_function is None:
            name = self.definitions.function_of(plan_of(branch).definition_id)
            cached.is_function = name is not None
        session = (FunctionSession if cached.is_function else GraphSession)(
            self, cached, branch, workflow
        )
        try:
            yield session
        finally:
            if session.is_ahead_of_store:
                self._drop(branch.id, cached)
            elif cached.run is not None:
                self._keep(branch.id, cached, cached.size + _overhead(cached.run))

    def _keep(self, branch_id: str, cached: CachedRun, size: int) -> None:
        if cached.program:  # it holds what it was handed, and its source holds about as much
            size = size * 3 + _BYTES_A_PROGRAM
        if not self._recent.put(branch_id, cached, size) and cached.program:
            self._oversize = cached
        elif self._oversize is cached:
            self._oversize = None


def _overhead(run: Run | FunctionRun) -> int:
    return len(run.scheduler.nodes if isinstance(run, Run) else run.invocations) * _BYTES_A_NODE
