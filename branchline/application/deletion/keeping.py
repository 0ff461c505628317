"""The mark that keeps a workflow from expiring."""

from collections.abc import Sequence
from contextlib import ExitStack

from branchline.application.access.caller import Caller, Scope
from branchline.application.history.service import History
from branchline.application.storage.transactions import Command, Decision, IdempotencyKey
from branchline.domain.deletion import KEEP_PREFIX, KeepSet
from branchline.domain.facts import Fact
from branchline.domain.history.workflow import Workflow
from branchline.domain.ids import IdKind, parse_id


def is_kept(last: Fact | None) -> bool:
    return isinstance(last, KeepSet) and last.kept


class Keeping:
    def __init__(self, history: History) -> None:
        self._history = history

    def are_kept(self, workflow_ids: Sequence[str]) -> list[bool]:
        lasts = self._history.journal.read_last([KEEP_PREFIX + one for one in workflow_ids])
        return [*map(is_kept, lasts)]

    def set(
        self, caller: Caller, workflow_id: str, kept: bool, key: IdempotencyKey | None = None
    ) -> Workflow:
        caller.require(Scope.WRITE)
        history, workflow_id = self._history, parse_id(IdKind.WORKFLOW, workflow_id, "id")

        def load(_: object = None) -> Workflow:
            return history.repository.own_workflow(caller, workflow_id, "id")

        def decide(held: ExitStack) -> Decision[Workflow]:
            # The claim makes an expiry that has not seen the mark fail to commit.
            claim = history.repository.claim(workflow_id, now := history.clock())
            workflow = load()
            [last] = history.journal.read_last([stream := KEEP_PREFIX + workflow_id])
            if kept == is_kept(last):
                return Decision([], workflow, workflow_id)
            mark = KeepSet(stream, last.originator_version + 1 if last else 1, now, kept)
            return Decision([mark, claim], workflow, workflow_id)

        arguments = ("keepWorkflow", workflow_id, kept)
        return history.transactions.run(
            Command(caller.user_id, key, arguments, workflow_id, decide, load)
        )
