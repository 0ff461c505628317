"""Execution's use cases, assembled over history's."""

from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from functools import cached_property

from branchline.application.calls.comparing import CallComparisons
from branchline.application.calls.prices import Prices
from branchline.application.calls.queries import CallPages
from branchline.application.calls.recording import CallRecording
from branchline.application.calls.timelines import Timelines
from branchline.application.execution.background import Background
from branchline.application.execution.branch_totals import BranchTotals, Costs
from branchline.application.execution.child_definitions import ChildDefinitions
from branchline.application.execution.controls import Controls
from branchline.application.execution.dead_letters import DeadLetters
from branchline.application.execution.definitions import Definitions
from branchline.application.execution.dispatch import Dispatch
from branchline.application.execution.edit_points import EditPoints
from branchline.application.execution.handler_codes import HandlerCodes
from branchline.application.execution.handlers import App, workflows_of
from branchline.application.execution.launching import Launcher, RunOptions
from branchline.application.execution.live_text import LiveText
from branchline.application.execution.ports import BuiltIn, ToolLookup
from branchline.application.execution.programs import Programs
from branchline.application.execution.queries import RunQueries
from branchline.application.execution.runs import Runs
from branchline.application.execution.stored_format import FORMS
from branchline.application.execution.ticks import Ticks
from branchline.application.execution.transcripts import Transcripts
from branchline.application.execution.trials import Trials
from branchline.application.execution.view import ExecutionView
from branchline.application.execution.workers import Workers
from branchline.application.execution.workflow_orders import (
    CostOrders,
    DefinitionOrders,
    erase_cost_rows,
)
from branchline.application.history.lists import WorkflowOrders
from branchline.application.history.service import History
from branchline.application.monitoring.metric_values import MetricValues
from branchline.application.monitoring.tracing import Spans
from branchline.application.storage.keys import Shelf, clear_under
from branchline.application.storage.subject import Subject
from branchline.domain.history.branch import Branch
from branchline.domain.history.workflow import WorkflowSort
from branchline.domain.ids import IdKind
from branchline.domain.json_values import Json


class Execution(Subject):
    forms = FORMS

    def __init__(
        self,
        history: History,
        dispatch: Dispatch,
        workers: Workers,
        app: App | None,
        tool_lookup: ToolLookup,
        metric_values: MetricValues,
        prices: Prices,
        cache_bytes: int,
        spans: Spans | None = None,
    ) -> None:
        self.built_ins: dict[str, BuiltIn] = {}
        """By name. The other subjects add theirs before the engine starts."""
        self.services: object = None
        """Those that it is part of, for an integration's handlers to make a client of."""
        self.metric_values = metric_values
        self.spans = spans
        self.history = history
        self.dispatch = dispatch
        self.view = ExecutionView(history.journal, history.repository)
        self.workers = workers

        def known_handlers() -> Collection[str] | None:
            if app is None:
                return None
            return {*app.handlers, *workflows_of(app), *self.built_ins, *workers.handlers()}

        def known_functions() -> dict[str, dict[str, Json]] | None:
            if app is None and workers.workforce is None:
                return None
            return workers.functions() | {one.name: one.document for one in self.programs.loaded}

        self.definitions = Definitions(
            history, tool_lookup, known_handlers, known_functions, cache_bytes // 2
        )
        self.programs = Programs(app, dispatch, history.limits.max_body_bytes)
        children = ChildDefinitions(history.journal, self.definitions, self.programs)
        codes = HandlerCodes(app, workers, tool_lookup, children)
        self.runs = Runs(history, self.definitions, self.programs, codes, cache_bytes // 2)
        self.controls = Controls(self.runs, dispatch)
        self.trials = Trials(self.runs, dispatch, spans)
        self.ticks = Ticks(self.runs, dispatch)
        self.queries = RunQueries(self.runs)
        self.dead_letters = DeadLetters(history, self.view)
        self.background = Background(history, self.definitions, dispatch)
        self.model_tokens = BranchTotals(history, history.snapshots.counts, 0, cache_bytes // 32)
        self.costs = Costs(history, prices, cache_bytes // 32)
        self._definition_orders = DefinitionOrders(history, self.definitions)
        self.views = [self.view, self._definition_orders]
        history.lists.further_orders = self._orders_for
        self.live_text = LiveText(history)
        self.calls = CallPages(history)
        self.timelines = Timelines(
            history, self.queries.declared, self.queries.input_of, cache_bytes // 4
        )
        self.transcripts = Transcripts(self.runs, self.queries, tool_lookup, cache_bytes // 4)
        self.call_comparisons = CallComparisons(history, self.timelines, cache_bytes // 8)
        self.call_recording = CallRecording(history)

    @cached_property
    def _cost_orders(self) -> CostOrders:
        return CostOrders(self.history, self.definitions, self.costs)

    def _orders_for(self, sort: WorkflowSort) -> WorkflowOrders:
        return self._cost_orders if sort is WorkflowSort.COST else self._definition_orders

    def erase(self, owner_id: str, ids: Sequence[str]) -> Iterator[None]:
        branch_ids = IdKind.BRANCH.among(ids)
        self.transcripts.clear_caches()
        yield from self.live_text.erase(branch_ids)
        yield from erase_cost_rows(self.history.journal.store.views, IdKind.WORKFLOW.among(ids))
        crashes = [Shelf.CRASHES + one.encode() for one in branch_ids]
        yield from clear_under(self.history.journal.store.shelf, crashes)
        if board := self.history.journal.store.board:
            board.forget(branch_ids)

    def erase_user(self, user_id: str, until: datetime) -> Iterator[None]:
        self.metric_values.erase(user_id, until)
        yield

    async def stop(self) -> None:
        self.programs.close()

    def edit_points(self, branch: Branch) -> EditPoints:
        return EditPoints(self.runs, self.queries, self.calls, branch)

    def launcher(self, options: RunOptions) -> Launcher:
        """The `opener` for history's start, jump and fork."""
        return Launcher(self.runs, self.definitions, self.dispatch, self.spans, options)
