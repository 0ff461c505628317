"""Reading sweeps' results, assembled over one history."""

from branchline.application.access.caller import Caller
from branchline.application.execution.service import Execution
from branchline.application.history.hand_scores import hand_scores_of
from branchline.application.storage.subject import Follower, Subject
from branchline.application.sweep_results.tables import SweepTable
from branchline.application.sweep_results.view import TableView
from branchline.application.sweeps.service import Sweeps
from branchline.domain.history.branch import Branch
from branchline.domain.history.scores import HandScore
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.sweeps.samples import Sample, SampleStatus
from branchline.domain.sweeps.scores import Score


class SweepResults(Subject):
    def __init__(self, execution: Execution, sweeps: Sweeps, cache_bytes: int) -> None:
        self._execution = execution
        self._history = execution.history
        self._sweeps = sweeps
        self._moves_seen = 0
        self.view = TableView(execution.history, cache_bytes)
        self.views = [self.view]
        self.followers = [Follower("sweeps' tables", self._keep_up, acts_for_all=False)]

    def table(self, caller: Caller, sweep_id: str) -> SweepTable | None:
        """None unless it is a sweep that the caller can read."""
        sweep_id = parse_id(IdKind.WORKFLOW, sweep_id, "id")
        [workflow] = self._history.queries.workflows(caller, [sweep_id])
        if workflow is None or (spec := self.view.spec_of(workflow)) is None:
            return None
        return SweepTable(self._history, self._execution.costs, self.view, workflow, spec)

    def scores(
        self, caller: Caller, sample: Sample
    ) -> tuple[dict[str, Score], tuple[HandScore, ...]]:
        """The scorers', and those by hand. Notes may quote a run, so only its readers get them."""
        scoring = self._readable(caller, sample.scoring_id)
        told = self._sweeps.scoring.scores(scoring) if scoring else {}
        scores = {
            name: told.get(name, Score(None))._replace(value=value)
            for name, value in sample.scores.items()
        }
        [by_hand] = hand_scores_of(self._history.journal, [sample.branch_id or ""])
        if by_hand and not self._readable(caller, sample.branch_id):
            by_hand = tuple(one._replace(note=None) for one in by_hand)
        return scores, by_hand

    def problem(self, caller: Caller, sample: Sample) -> str | None:
        if sample.refusal:
            return sample.refusal.explanation
        has_one = sample.status in (SampleStatus.FAILED, SampleStatus.HELD, SampleStatus.WAITING)
        if not (branch := self._readable(caller, sample.branch_id) if has_one else None):
            return None
        if error := self._execution.queries.outcome(branch, branch.head).error:
            told = [error.get("type"), error.get("message")] if isinstance(error, dict) else [error]
            return ": ".join(str(one) for one in told if one)
        for question in self._history.queries.position(branch).pending:
            if isinstance(question.data, dict) and "prompt" in question.data:
                return str(question.data["prompt"])
        if branch.progress.status.has_ended:
            return "It went on after the sweep had left it."
        return "It is paused, or waits for a message or for a child's answer."

    def _keep_up(self) -> bool:
        """So that no reader waits for the view. An engine that runs no sweep pays nothing."""
        if (moves := self._sweeps.moves) == self._moves_seen:
            return False
        target = self._history.journal.position()
        self.view.step(target)
        if self.view.position() < target:
            return True
        self._moves_seen = moves
        return False

    def _readable(self, caller: Caller, branch_id: str | None) -> Branch | None:
        ids = IdKind.BRANCH.among([branch_id or ""])
        return next((k.branch for k in self._history.queries.branches(caller, ids) if k), None)
