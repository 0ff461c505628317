"""Scoring a branch by hand. It commits the workflow's claim, so no score outlives its branch."""

from collections.abc import Sequence
from contextlib import ExitStack

from branchline.application.access.caller import Caller, Scope
from branchline.application.history.repository import Repository
from branchline.application.process.clock import Clock
from branchline.application.storage.journal import Journal
from branchline.application.storage.transactions import (
    Command,
    Decision,
    IdempotencyKey,
    Transactions,
)
from branchline.domain.errors import BadInput
from branchline.domain.history.branch import Branch
from branchline.domain.history.scores import (
    SCORES_PREFIX,
    BranchScored,
    HandScore,
    checked_score,
    checked_score_name,
    in_order,
    scores_in,
)
from branchline.domain.ids import IdKind, parse_id


def hand_scores_of(journal: Journal, branch_ids: Sequence[str]) -> list[tuple[HandScore, ...]]:
    return [*map(scores_in, journal.read_last([SCORES_PREFIX + one for one in branch_ids]))]


class HandScoring:
    def __init__(
        self, journal: Journal, transactions: Transactions, repository: Repository, clock: Clock
    ) -> None:
        self._journal = journal
        self._transactions = transactions
        self._repository = repository
        self._clock = clock

    def score(
        self,
        caller: Caller,
        branch_id: str,
        name: str,
        value: float | None,
        note: str | None = None,
        key: IdempotencyKey | None = None,
    ) -> Branch:
        """It replaces the score of that name. None takes that back."""
        caller.require(Scope.WRITE)
        branch_id, name = parse_id(IdKind.BRANCH, branch_id, "branchId"), checked_score_name(name)
        if value is None and note:
            raise BadInput("A note goes with a score. Give a value too.", field="note")
        given = [] if value is None else [checked_score(name, value, note)]
        stream = SCORES_PREFIX + branch_id

        def decide(held: ExitStack) -> Decision[Branch]:
            now = self._clock()
            branch, claim = self._repository.claimed_branch(caller, branch_id, now)
            [last] = self._journal.read_last([stream])
            scores = in_order([*(one for one in scores_in(last) if one.name != name), *given])
            if scores == scores_in(last):
                return Decision([], branch, branch_id)
            scored = BranchScored(stream, last.originator_version + 1 if last else 1, now, scores)
            return Decision([scored, claim], branch, branch_id)

        def recall(_: object) -> Branch:
            return self._repository.own_branch(caller, branch_id, "branchId")

        arguments = ("scoreBranch", branch_id, name, value, note)
        return self._transactions.run(
            Command(caller.user_id, key, arguments, stream, decide, recall)
        )
