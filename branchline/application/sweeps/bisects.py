"""Starting a bisect, and reading what it has found."""

from dataclasses import dataclass

from branchline.application.access.caller import Caller, Scope
from branchline.application.execution.service import Execution
from branchline.application.execution.sessions import plan_of
from branchline.application.storage.transactions import IdempotencyKey
from branchline.application.sweeps.events import state_of
from branchline.application.sweeps.scoring import Scoring
from branchline.application.sweeps.starting import Starting, SweepRequest
from branchline.domain.errors import BranchlineError, RuleViolation
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Status
from branchline.domain.history.execution_plan import Address
from branchline.domain.history.workflow import Purpose
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import Json
from branchline.domain.sweeps import probes
from branchline.domain.sweeps.bisection import BisectOutcome, Conclusion
from branchline.domain.sweeps.samples import Sample, SampleStatus
from branchline.domain.sweeps.spec import Probing, Variant
from branchline.domain.sweeps.state import SweepState

DEFAULT_SAMPLES = 5
_MOST_SUSPECTS = 100
_SWEEP_FIELDS = {"variants[0].": "", "variants[0]": "run", "scorers[0]": "check", "runs[0]": "run"}


@dataclass(frozen=True)
class BisectRequest:
    run: str
    """A branch, or a workflow for its current one."""
    check: str
    samples: int = DEFAULT_SAMPLES
    stand_ins: Json = None
    concurrency: int | None = None
    max_cost: float | None = None


@dataclass(frozen=True)
class BisectCall:
    name: str
    tokens: tuple[int, ...]
    rounds: tuple[int, ...]
    sequence: int
    child_workflow_id: str | None


@dataclass(frozen=True)
class ProbeReport:
    position: int
    at_sequence: int
    call: BisectCall | None
    good: int
    bad: int
    unscored: int
    branch_ids: list[str]


@dataclass(frozen=True)
class BisectReport:
    id: str
    status: Status
    branch_id: str
    calls: int
    outcome: BisectOutcome
    explanation: str
    suspects: list[BisectCall]
    confidence: float | None
    probes: list[ProbeReport]


class Bisects:
    def __init__(self, execution: Execution, starting: Starting) -> None:
        self._execution = execution
        self._history = execution.history
        self._starting = starting

    def start(
        self, caller: Caller, asked: BisectRequest, key: IdempotencyKey | None = None
    ) -> BisectReport:
        caller.require(Scope.WRITE)
        source = self._source(caller, asked.run)
        with self._execution.runs.past(source, source.head) as run:
            probing = probes.probing_of(run)
        if probing is None:
            message = f"Branch {source.id} has no result of a call that could be made again."
            raise RuleViolation(message, field="run", rule="nothing-to-bisect")
        # A cut means something only under the graph that the run had.
        definition_id = plan_of(source).definition_id
        is_function = self._execution.definitions.function_of(definition_id) is not None
        probe = Variant(
            "probe",
            asked.samples,
            definition_id=None if is_function else definition_id,
            again=True,
            stand_ins={} if asked.stand_ins is None else asked.stand_ins,
        )
        request = SweepRequest(
            [probe],
            [source.id],
            scorers=[asked.check],
            concurrency=asked.samples if asked.concurrency is None else asked.concurrency,
            max_cost=asked.max_cost,
            title="Bisect",
            probing=probing,
        )
        try:
            started = self._starting.start(caller, request, key)
        except BranchlineError as error:
            for theirs, ours in _SWEEP_FIELDS.items():
                if error.field and error.field.startswith(theirs):
                    error.field = ours + error.field.removeprefix(theirs)
            raise
        [sweep] = self._history.repository.known_branches([started.current_branch_id])
        state = state_of(self._history, sweep)
        return self._report(caller, started.id, state, state.spec.probing or probing)

    def report(self, caller: Caller, bisect_id: str) -> BisectReport | None:
        """None unless it is a bisect that the caller can read."""
        bisect_id = parse_id(IdKind.WORKFLOW, bisect_id, "id")
        [workflow] = self._history.queries.workflows(caller, [bisect_id])
        if workflow is None or workflow.details.purpose is not Purpose.SWEEP:
            return None
        [sweep] = self._history.repository.known_branches([workflow.current_branch_id])
        state = state_of(self._history, sweep)
        probing = state.spec.probing
        return self._report(caller, bisect_id, state, probing) if probing else None

    def _source(self, caller: Caller, run: str) -> Branch:
        source = self._starting.source(caller, run, "run")
        self._execution.trials.check_source(source, "run")
        if source.progress.status not in (Status.COMPLETED, Status.ERROR):
            raise RuleViolation(
                f"Branch {source.id} is {source.progress.status}. Only one that has completed or "
                "failed can be judged, and so bisected.",
                field="run",
                rule="bisect-needs-ending",
            )
        return source

    def _report(
        self, caller: Caller, bisect_id: str, state: SweepState, probing: Probing
    ) -> BisectReport:
        source_id, found = state.spec.rows[0].branch_id, probes.conclusion_of(state, probing)
        suspects = found.suspects[:_MOST_SUSPECTS]
        calls = self._calls(self._readable(caller, source_id), probing, {*suspects, *state.probes})
        reports = [
            ProbeReport(
                one.position,
                probing.cuts[one.position],
                calls.get(one.position),
                one.good,
                one.bad,
                one.unscored,
                [s.branch_id for s in probes.samples_of(state, index) if s.branch_id],
            )
            for index, one in enumerate(probes.evidence_of(state))
        ]
        return BisectReport(
            bisect_id,
            state.status,
            source_id,
            len(probing.starts),
            found.outcome,
            self._explanation(caller, state, found, reports),
            [calls[one] for one in suspects if one in calls],
            found.confidence,
            reports,
        )

    def _calls(
        self, source: Branch | None, probing: Probing, positions: set[int]
    ) -> dict[int, BisectCall]:
        """A bisect stores no name, so these go with the run. An imported one may hold anything."""
        if source is None or not source.is_executed:
            return {}
        starts = probing.starts
        wanted = [one for one in positions if one < len(starts) and starts[one] <= source.head]
        events = self._history.lineages.at(source.origin, [starts[one] for one in wanted])
        return {
            position: BisectCall(
                *Address.read(event.module_name, event.data),
                event.sequence,
                event.data.get("childId"),
            )
            for position, event in zip(wanted, events, strict=True)
            if event.module_name
        }

    def _explanation(
        self, caller: Caller, state: SweepState, found: Conclusion, reports: list[ProbeReport]
    ) -> str:
        def rate(some: list[ProbeReport]) -> str:
            return f"{sum(k.good for k in some)} of {sum(k.good + k.bad for k in some)}"

        before = rate([one for one in reports if one.position <= found.suspects.start])
        after = rate([one for one in reports if one.position >= found.suspects.stop])
        match found.outcome:
            case BisectOutcome.FOUND:
                return (
                    f"With this call made again, {before} samples came out good. "
                    f"With its result kept, {after} did."
                )
            case BisectOutcome.AMBIGUOUS:
                return (
                    f"The fault is in one of {len(found.suspects)} calls, which the samples cannot "
                    "tell apart. More samples may."
                )
            case BisectOutcome.NOT_BAD:
                return "The run is not bad: the check passes it."
            case BisectOutcome.BAD_FROM_START:
                return (
                    f"It is bad even from the start: {before} samples came out good with every "
                    "call made again. Look at its input, its code, and its answers and effects."
                )
            case BisectOutcome.NO_DIFFERENCE:
                return (
                    "The rates do not clearly differ with where the run is cut: "
                    f"{rate(reports)} samples came out good in all. The check may be noisy, the "
                    "code may have changed, or it may take more samples."
                )
            case BisectOutcome.UNSCORED:
                return self._why_unscored(caller, state)
        if state.status is Status.CANCELLED:
            return "It was cancelled."
        return state.pause_cause.explanation if state.pause_cause else "It is still at work."

    def _why_unscored(self, caller: Caller, state: SweepState) -> str:
        unscored = [one for one in state.samples.values() if probes.is_good(state, one) is None]
        if not unscored:
            return "No sample was scored."
        last = unscored[-1]
        whose = "Half or more of a probe's samples have" if state.probes else "The run itself has"
        which = f" One is branch {last.branch_id}." if state.probes and last.branch_id else ""
        return f"{whose} no score.{which} {self._trouble(caller, last)}"

    def _trouble(self, caller: Caller, sample: Sample) -> str:
        if sample.refusal:
            return sample.refusal.explanation
        if sample.status is SampleStatus.HELD:
            return "It was held at an effect. Give that a stand-in."
        if sample.status is SampleStatus.WAITING:
            return "It waits for an answer or a message. Give that a stand-in."
        if sample.status is SampleStatus.COMPLETED:
            scoring = self._readable(caller, sample.scoring_id)
            scores = Scoring(self._execution).scores(scoring).values() if scoring else ()
            return " ".join(["The check failed.", *(one.error or "" for one in scores)])
        if sample.status is not SampleStatus.FAILED:
            return f"It was {sample.status.lower()}."
        branch = self._readable(caller, sample.branch_id)
        error = self._execution.queries.outcome(branch, branch.head).error if branch else None
        if not isinstance(error, dict):
            return "It failed."
        return f"It failed. {error.get('type')}: {error.get('message')}"

    def _readable(self, caller: Caller, branch_id: str | None) -> Branch | None:
        ids = IdKind.BRANCH.among([branch_id or ""])
        return next((k.branch for k in self._history.queries.branches(caller, ids) if k), None)
