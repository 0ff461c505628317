"""Starting the workflows that Branchline runs for its own ends, each at most once."""

from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from typing import NamedTuple, TypeVar

from branchline.application.execution.definitions import Definitions
from branchline.application.execution.dispatch import Dispatch
from branchline.application.history.service import History
from branchline.application.storage.transactions import Decision, hashed
from branchline.domain.facts import Fact
from branchline.domain.history.branch import Branch, Cut, Origin
from branchline.domain.history.execution_plan import Plan, Trial
from branchline.domain.history.workflow import Details, Workflow
from branchline.domain.ids import IdKind, compose_id
from branchline.domain.json_values import Json

T = TypeVar("T")

_RUNS_A_COMMIT = 100


class BackgroundRun(NamedTuple):
    owner_id: str
    document: dict[str, Json]
    details: Details
    cause: tuple[datetime, str]
    """When it arose, and what tells it from every other. Its ids are made of these."""
    definition_id: str | None = None
    """By default the document is saved as a definition that no list shows."""
    trial: Trial | None = None

    def id(self, kind: IdKind) -> str:
        return run_id(kind, *self.cause)


def run_id(kind: IdKind, arose: datetime, name: str) -> str:
    return compose_id(kind, arose, int(hashed([kind, name])[:16], 16))


class Background:
    def __init__(self, history: History, definitions: Definitions, dispatch: Dispatch) -> None:
        self._history = history
        self._definitions = definitions
        self._dispatch = dispatch

    def start(self, runs: Sequence[BackgroundRun]) -> None:
        """Start those that have not been started."""
        for first in range(0, len(runs), _RUNS_A_COMMIT):
            some = runs[first : first + _RUNS_A_COMMIT]
            self._history.transactions.run_once(partial(self._starting, some))

    def decision(
        self, runs: Sequence[BackgroundRun], facts: Sequence[Fact], result: T
    ) -> Decision[T]:
        """To start them in one commit with the facts that say they were started."""
        opened = list(map(self._open, runs))

        def wake() -> None:
            for _, branch in opened:
                self._dispatch.wake(branch.id)

        return Decision([*facts, *(one for pair in opened for one in pair)], result, result, wake)

    def _starting(self, runs: Sequence[BackgroundRun], _: ExitStack) -> Decision[None]:
        return self.decision(self._unstarted(runs), [], None)

    def _unstarted(self, runs: Sequence[BackgroundRun]) -> list[BackgroundRun]:
        by_id = {run.id(IdKind.WORKFLOW): run for run in runs}
        lasts = self._history.journal.read_last(list(by_id))
        return [run for run, last in zip(by_id.values(), lasts, strict=True) if last is None]

    def _open(self, run: BackgroundRun) -> tuple[Workflow, Branch]:
        workflow_id, branch_id = run.id(IdKind.WORKFLOW), run.id(IdKind.BRANCH)
        definition_id = run.definition_id or self._definitions.unlisted(run.owner_id, run.document)
        plan = Plan(definition_id, trial=run.trial)
        origin, now = (
            Origin(branch_id, workflow_id, run.owner_id, Cut(), plan=plan),
            self._history.clock(),
        )
        workflow = Workflow.start(workflow_id, run.owner_id, run.details, branch_id, now)
        return workflow, Branch.open(origin, now)
