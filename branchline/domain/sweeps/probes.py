"""A bisect is a sweep of one run that adds a variant at a time: each is a probe."""

from collections.abc import Iterator
from typing import NamedTuple

from branchline.domain.definitions.graph import Kind as ModuleKind
from branchline.domain.execution.nodes import DONE
from branchline.domain.execution.nodes import Phase as NodePhase
from branchline.domain.execution.run import Run
from branchline.domain.functions.invocations import ENDED, Kind
from branchline.domain.functions.run import FunctionRun
from branchline.domain.history.events import Draft, Status
from branchline.domain.sweeps import bisection
from branchline.domain.sweeps.bisection import BisectOutcome, Conclusion, Evidence
from branchline.domain.sweeps.samples import Probe, Sample, SampleKey, SampleStatus
from branchline.domain.sweeps.spec import Probing
from branchline.domain.sweeps.state import SweepState

GOOD_SCORE = 0.5
_RUN_ITSELF = SampleKey(0, 0, 0)


class _Call(NamedTuple):
    end: int
    start: int


def probing_of(run: Run | FunctionRun) -> Probing | None:
    """None if it made no call that a trial makes again.

    Calls count in the order of their results, and a cut keeps exactly those before it. So the
    calls of a parallel group are told apart as well: one still under way at a cut is made again.
    """
    calls = sorted(_graph_calls(run) if isinstance(run, Run) else _function_calls(run))
    if not calls:
        return None
    ends = [0, *(one.end for one in calls)]
    cuts = [max(before, one.start - 1) for before, one in zip(ends, calls, strict=False)]
    return Probing((*cuts, ends[-1]), tuple(one.start for one in calls))


def _function_calls(run: FunctionRun) -> Iterator[_Call]:
    for one in run.invocations.values():
        is_work = one.kind in (Kind.TASK, Kind.CHILD) and one.phase in ENDED
        if is_work and not (one.is_orphaned or one.start.get("call", {}).get("effect")):
            yield _Call(max(one.ended_at, one.started_at), one.started_at)


def _graph_calls(run: Run) -> Iterator[_Call]:
    """A failure that stopped the run is left out, since no cut keeps it."""
    for node in run.scheduler.nodes.values():
        module = node.module
        has_result = node.phase is NodePhase.COMPLETED or (node.phase in DONE and node.error)
        is_work = module.kind in (ModuleKind.RUN, ModuleKind.CHILD) and node.finished_at
        if has_result and is_work and (module.callee, node.input_hash) not in run.effects:
            yield _Call(node.finished_at, node.started_at)


def samples_of(state: SweepState, probe: int) -> list[Sample]:
    """Those that have begun. Probes count from 0."""
    count = state.spec.variants[probe + 1].samples
    found = (state.samples.get(SampleKey(0, probe + 1, number)) for number in range(count))
    return [one for one in found if one]


def is_good(state: SweepState, sample: Sample) -> bool | None:
    """None if it shows nothing. A failure is bad only where that is what the run did too."""
    if sample.status is SampleStatus.FAILED:
        return False if state.samples[_RUN_ITSELF].status is SampleStatus.FAILED else None
    score = next(iter(sample.scores.values()), None)
    return None if score is None else score >= GOOD_SCORE


def evidence_of(state: SweepState) -> list[Evidence]:
    found = []
    for probe, position in enumerate(state.probes):
        stopped = (one for one in samples_of(state, probe) if not one.status.is_under_way)
        judged = [is_good(state, one) for one in stopped]
        found.append(Evidence(position, *map(judged.count, (True, False, None))))
    return found


def next_probe(state: SweepState) -> Draft | None:
    """For a sweep all of whose samples have stopped. None if it is no bisect, or has finished."""
    probing = state.spec.probing
    if probing is None or is_good(state, state.samples[_RUN_ITSELF]) is not False:
        return None
    calls, samples = len(probing.starts), probing.variant.samples
    position = bisection.next_position(calls, samples, evidence_of(state))
    return None if position is None else Probe(position).as_draft


def conclusion_of(state: SweepState, probing: Probing) -> Conclusion:
    itself = state.samples.get(_RUN_ITSELF)
    if state.status is not Status.COMPLETED or itself is None:
        return Conclusion(BisectOutcome.UNFINISHED)
    if is_good(state, itself):
        return Conclusion(BisectOutcome.NOT_BAD)
    return bisection.conclusion(len(probing.starts), evidence_of(state))
