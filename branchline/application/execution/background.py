"""Starting the workflows that Branchline runs for its own ends, each at most once."""

from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from typing import NamedTuple, TypeVar

from branchline.application.execution.definitions import Definitions
from branchline.application.execution.dispatch import Dispatch
from branchline.application.history.service import History
from branchline.application.transactions import Decision, hashed
from branchline.domain.facts import Fact
from branchline.domain.history.branch import Branch, Cut, Origin
from branchline.domain.history.plan import Plan
from branchline.domain.history.workflow import Details, Workflow
from branchline.domain.ids import IdKind, compose_id
from branchline.domain.json_values import Json

T = TypeVar("T")

_CHORES_A_COMMIT = 100


class Chore(NamedTuple):
    owner_id: str
    document: dict[str, Json]
    details: Details
    cause: tuple[datetime, str]
    """When it arose, and what tells it from every other. Its ids are made of these."""

    def id(self, kind: IdKind) -> str:
        return chore_id(kind, *self.cause)


def chore_id(kind: IdKind, arose: datetime, name: str) -> str:
    return compose_id(kind, arose, int(hashed([kind, name])[:16], 16))


class Background:
    def __init__(self, history: History, definitions: Definitions, dispatch: Dispatch) -> None:
        self._history = history
        self._definitions = definitions
        self._dispatch = dispatch

    def start(self, chores: Sequence[Chore]) -> None:
        """Start those that have not been started."""
        for first in range(0, len(chores), _CHORES_A_COMMIT):
            some = chores[first : first + _CHORES_A_COMMIT]
            self._history.transactions.run_once(partial(self._starting, some))

    def decision(self, chores: Sequence[Chore], facts: Sequence[Fact], result: T) -> Decision[T]:
        """To start them in one commit with the facts that say they were started."""
        opened = list(map(self._open, chores))

        def wake() -> None:
            for _, branch in opened:
                self._dispatch.wake(branch.id)

        return Decision([*facts, *(one for pair in opened for one in pair)], result, result, wake)

    def _starting(self, chores: Sequence[Chore], _: ExitStack) -> Decision[None]:
        return self.decision(self._unstarted(chores), [], None)

    def _unstarted(self, chores: Sequence[Chore]) -> list[Chore]:
        by_id = {chore.id(IdKind.WORKFLOW): chore for chore in chores}
        lasts = self._history.journal.read_last(list(by_id))
        return [chore for chore, last in zip(by_id.values(), lasts, strict=True) if last is None]

    def _open(self, chore: Chore) -> tuple[Workflow, Branch]:
        workflow_id, branch_id = chore.id(IdKind.WORKFLOW), chore.id(IdKind.BRANCH)
        plan = Plan(self._definitions.unlisted(chore.owner_id, chore.document))
        origin, now = (
            Origin(branch_id, workflow_id, chore.owner_id, Cut(), plan=plan),
            self._history.clock(),
        )
        workflow = Workflow.start(workflow_id, chore.owner_id, chore.details, branch_id, now)
        return workflow, Branch.open(origin, now)
