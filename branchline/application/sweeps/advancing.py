"""One step of a sweep, in one commit: take in the samples that have stopped, and start others.

A branch is opened in the same commit as the event that tells of it, and that event takes the next
version of the sweep's stream. So nothing is started twice, whichever processes try or die.
"""

import logging
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack

from eventsourcing.domain import BaseAggregate
from msgspec.structs import replace

from branchline.application.access.caller import Caller
from branchline.application.execution.service import Execution
from branchline.application.execution.sessions import plan_of
from branchline.application.storage.board import HandlerCode
from branchline.application.storage.transactions import Decision
from branchline.application.sweeps.events import Recording
from branchline.application.sweeps.opening import Opening
from branchline.application.sweeps.outcomes import Outcomes, ending_of
from branchline.application.sweeps.scoring import Scoring
from branchline.domain.calls.costs import Charge
from branchline.domain.deletion import Claimed, WasDeleted
from branchline.domain.errors import BranchlineError
from branchline.domain.facts import Fact
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Draft, EventType, Status, Trace
from branchline.domain.ids import IdKind
from branchline.domain.sweeps.probes import next_probe
from branchline.domain.sweeps.samples import Refusal, Sample, SampleKey, SampleStatus
from branchline.domain.sweeps.state import SweepState

logger = logging.getLogger(__name__)

_EVENTS_A_COMMIT = 64
_UNKNOWN = Charge(unpriced=1)
"""What a deleted branch had cost."""


class Advance:
    def __init__(
        self,
        execution: Execution,
        sweep: Branch,
        state: SweepState,
        handlers: Collection[str],
        scorers: dict[str, HandlerCode],
        trace: Trace,
    ) -> None:
        """`handlers` are those that some engine has loaded."""
        self._execution = execution
        self._repository = execution.history.repository
        self._sweep = sweep
        self._state = state
        self._handlers = handlers
        self._scorers = scorers
        self._caller = Caller(sweep.origin.owner_id, trace=trace)
        self._outcomes, self._scoring = Outcomes(execution), Scoring(execution)
        self._opening = Opening(execution, self._caller, sweep.origin.workflow_id, state.spec)
        self.recording = Recording(execution.history, sweep, state, trace)
        self._saved: list[BaseAggregate[str] | Fact] = []
        self._claims: dict[str, Claimed] = {}
        self._read: dict[str | None, Branch] = {}
        self._afterwards: list[Callable[[], None]] = []

    def take_in(self, stopped: Mapping[SampleKey, SampleStatus], *, scoring: bool = True) -> None:
        """Each status is that of the branch which the sample was waiting for."""
        for key, status in stopped.items():
            sample = self._state.samples[key]
            if sample.status is SampleStatus.SCORING:
                sample = self._scored(sample)
            else:
                sample = self._stopped(sample, status, scoring=scoring)
            self.recording.add(sample.as_draft)

    def start_more(self, held: ExitStack) -> None:
        state, recording = self._state, self.recording
        while (key := state.next_due) and len(recording.events) < _EVENTS_A_COMMIT:
            recording.add(self._begun(key, held).as_draft)
        if state.status is Status.PROCESSING and not state.under_way:
            if state.next_sample is None:
                ending = Draft(EventType.WORKFLOW_COMPLETED, None, None, {})
                recording.add(next_probe(state) or ending)
            elif cause := state.limit_reached:
                recording.add(cause.as_draft)

    def decision(self) -> Decision[Branch]:
        def afterwards() -> None:
            for one in (*self._afterwards, self.recording.committed):
                one()

        saved = [self._sweep, *self._saved, *self._claims.values()]
        return Decision(saved, self._sweep, self._sweep.id, afterwards)

    def _begun(self, key: SampleKey, held: ExitStack) -> Sample:
        spec = self._state.spec
        source = self._claimed(spec.rows[key.row].branch_id)
        if source is None:
            return Sample(key, SampleStatus.DELETED)
        if key.is_source and not spec.is_of_inputs:
            sample = Sample(key, SampleStatus.RUNNING, source.id)
            return self._stopped(sample, ending_of(source) or SampleStatus.WAITING)
        if not source.is_executed:
            return Sample(key, SampleStatus.REFUSED, refusal=Refusal.RECORDED)
        try:
            with ExitStack() as own:
                opened = self._opening.sample(key, source, own)
                graph = self._execution.definitions.graph(plan_of(opened.result).definition_id)
                if graph.handlers.difference(self._handlers):
                    return Sample(key, SampleStatus.REFUSED, refusal=Refusal.NOT_LOADED)
                held.enter_context(own.pop_all())
        except Exception as error:
            _raise_if_passing(error)
            if self._own(source.id) is None:
                return Sample(key, SampleStatus.DELETED)
            return Sample(key, SampleStatus.REFUSED, refusal=Refusal.DOES_NOT_FIT)
        self._include(opened)
        return Sample(key, SampleStatus.RUNNING, opened.result.id)

    def _stopped(self, sample: Sample, status: SampleStatus, *, scoring: bool = True) -> Sample:
        try:
            if branch := self._claimed(sample.branch_id):
                sample = self._outcomes.measured(sample, branch, status)
                if status is not SampleStatus.COMPLETED or not self._state.spec.scorers:
                    return sample
                if not scoring:
                    return replace(sample, status=SampleStatus.CANCELLED)
                return self._with_scoring(sample, branch)
        except WasDeleted:
            if self._own(sample.branch_id):
                raise
        return replace(sample, status=SampleStatus.DELETED, spent=_UNKNOWN)

    def _with_scoring(self, sample: Sample, branch: Branch) -> Sample:
        spec, sweep_id = self._state.spec, self._sweep.origin.workflow_id
        baseline = self._claimed(spec.rows[sample.key.row].branch_id)
        try:
            now = self.recording.now
            run = self._scoring.run_for(branch, baseline, self._scorers, sweep_id, now)
            self._include(self._execution.background.decision([run], [], None))
        except Exception as error:
            _raise_if_passing(error)
            return replace(sample, scores=dict.fromkeys(spec.scorers))
        return replace(sample, status=SampleStatus.SCORING, scoring_id=run.id(IdKind.BRANCH))

    def _scored(self, sample: Sample) -> Sample:
        scores: dict[str, float | None] = dict.fromkeys(self._state.spec.scorers)
        status, spent = SampleStatus.COMPLETED, _UNKNOWN
        if scoring := self._own(sample.scoring_id):
            scores |= {name: one.value for name, one in self._scoring.scores(scoring).items()}
            spent = self._execution.costs.of(scoring).spent
            if scoring.progress.status is Status.CANCELLED:
                status = SampleStatus.CANCELLED
        elif self._own(sample.branch_id) is None:
            status = SampleStatus.DELETED
        return replace(sample, status=status, scores=scores, scoring_spent=spent)

    def _own(self, branch_id: str | None) -> Branch | None:
        """An imported sweep may name anybody's."""
        [found] = self._repository.branches(IdKind.BRANCH.among([branch_id or ""])) or [None]
        return found if found and found.origin.owner_id == self._caller.user_id else None

    def _claimed(self, branch_id: str | None) -> Branch | None:
        """If it is deleted after this, the commit fails, so nothing is made from it too late."""
        if branch_id in self._read:
            return self._read[branch_id]
        for origin in self._repository.origins_among([branch_id or ""]):
            run_id = origin.workflow_id
            claim = self._claims.get(run_id) or self._repository.claim(run_id, self.recording.now)
            if branch := self._own(branch_id):
                self._claims[run_id], self._read[branch_id] = claim, branch
        return self._read.get(branch_id)

    def _include(self, decision: Decision[Branch] | Decision[None]) -> None:
        self._saved += [one for one in decision.aggregates if not isinstance(one, Claimed)]
        self._afterwards += filter(None, [decision.afterwards])


def _raise_if_passing(error: Exception) -> None:
    """An outage holds up the sweep. Anything else is the fault of one sample."""
    if not isinstance(error, BranchlineError):
        logger.exception("a sweep gave up on one sample")
    elif error.retryable or error.code == "UNAVAILABLE":
        raise error
