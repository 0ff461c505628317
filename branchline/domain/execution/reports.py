"""How each module of a run stands."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from branchline.domain.definitions.graph import Kind
from branchline.domain.execution.nodes import DONE, Node, Phase
from branchline.domain.execution.run import Run
from branchline.domain.json_values import Json


class ModuleStatus(StrEnum):
    """Where a module has several runs, it has the first of these that any of them has."""

    RUNNING = "RUNNING"
    AWAITING_INPUT = "AWAITING_INPUT"
    FAILED = "FAILED"
    READY = "READY"
    ABORTED = "ABORTED"
    IDLE = "IDLE"
    COMPLETED = "COMPLETED"
    SKIPPED = "SKIPPED"
    ORPHANED = "ORPHANED"


class OperationStatus(StrEnum):
    QUEUED = "QUEUED"
    PROCESSING = "PROCESSING"
    COMPLETED = "COMPLETED"
    FAILED = "FAILED"


class Fate(StrEnum):
    KEPT = "KEPT"
    REUSED = "REUSED"
    INJECTED = "INJECTED"
    RERUN = "RERUN"
    UNDECIDED = "UNDECIDED"


class RerunCause(StrEnum):
    TARGET = "TARGET"
    ALL = "ALL"
    DEFINITION_CHANGED = "DEFINITION_CHANGED"
    INPUT_CHANGED = "INPUT_CHANGED"
    NO_RESULT = "NO_RESULT"
    DESCENDANT = "DESCENDANT"
    CODE_CHANGED = "CODE_CHANGED"
    AGAIN = "AGAIN"


_STATUSES = {
    Phase.CALLING: ModuleStatus.RUNNING,
    Phase.OPEN: ModuleStatus.RUNNING,
    Phase.WAITING: ModuleStatus.RUNNING,
    Phase.ANSWERED: ModuleStatus.RUNNING,
    Phase.BACKING_OFF: ModuleStatus.READY,
    Phase.ASKING: ModuleStatus.AWAITING_INPUT,
    Phase.EXCUSED: ModuleStatus.FAILED,
    Phase.FAILED: ModuleStatus.FAILED,
    Phase.ABORTED: ModuleStatus.ABORTED,
    Phase.COMPLETED: ModuleStatus.COMPLETED,
    Phase.SKIPPED: ModuleStatus.SKIPPED,
}


@dataclass(frozen=True)
class Instance:
    """One run of a module: in one arm and one round."""

    tokens: tuple[int, ...]
    rounds: tuple[int, ...]
    status: ModuleStatus
    attempts: int
    progress: int
    output: Json
    error: Json
    reused_from: str | None
    fate: Fate | None = None
    cause: RerunCause | None = None
    """Why it ran, on a branch that has a source."""
    input_hash: str | None = None
    sequence: int = 0
    """That of the event that last started it, or else gave its result."""
    child_id: str | None = None


@dataclass(frozen=True)
class ModuleReport:
    name: str
    step: str | None
    status: ModuleStatus
    attempts: int = 0
    output: Json = None
    error: Json = None
    reused_from: str | None = None
    instances: Sequence[Instance] = ()


def module_reports(run: Run) -> list[ModuleReport]:
    """The definition's modules as written, and then those that only the events know of."""
    instances: defaultdict[str, list[Instance]] = defaultdict(list)
    for address in sorted(
        run.scheduler.nodes, key=lambda address: (address.rounds, address.tokens)
    ):
        instances[address.module_name].append(_instance(run, run.scheduler.nodes[address]))
    return [
        *(
            summary(name, module.step, instances[name])
            for name, module in run.graph.modules.items()
        ),
        *(ModuleReport(name, None, ModuleStatus.ORPHANED) for name in run.orphans),
    ]


def summary(name: str, step: str | None, instances: Sequence[Instance]) -> ModuleReport:
    statuses = {instance.status for instance in instances} or {ModuleStatus.IDLE}
    completed = [one for one in instances if one.status is ModuleStatus.COMPLETED]
    reused = [instance.reused_from for instance in instances]
    return ModuleReport(
        name=name,
        step=step,
        status=next(status for status in ModuleStatus if status in statuses),
        attempts=sum(instance.attempts for instance in instances),
        output=completed[-1].output if completed else None,
        error=next((instance.error for instance in instances if instance.error), None),
        reused_from=reused[-1] if reused and all(reused) else None,
        instances=instances,
    )


def percent_done(run: Run) -> int:
    """Each top-level module weighs the same."""
    nodes = run.scheduler.root.nodes.values()
    return sum(map(_percent, nodes)) // max(len(nodes), 1)


def _instance(run: Run, node: Node) -> Instance:
    is_ready = node.scope.admitted and not (node.waiting or node.blocked or run.ending)
    return Instance(
        tokens=node.address.tokens,
        rounds=node.address.rounds,
        status=_STATUSES.get(node.phase, ModuleStatus.READY if is_ready else ModuleStatus.IDLE),
        attempts=node.attempts,
        progress=_percent(node),
        output=node.output if node.phase is Phase.COMPLETED else None,
        error=node.error,
        reused_from=node.reused_from,
        fate=_fate(run, node),
        cause=cause_of_running(run, node),
        input_hash=node.input_hash,
        sequence=node.started_at,
        child_id=node.awaited if node.module.kind is Kind.CHILD else None,
    )


def cause_of_running(run: Run, node: Node) -> RerunCause | None:
    if node.cause is None or node.reused_from or not run.is_own(node.started_at):
        return None
    # It seemed to take the place of a result that another arm or round then reused.
    return RerunCause.NO_RESULT if node.instead_of in run.taken else RerunCause(node.cause)


def _fate(run: Run, node: Node) -> Fate | None:
    if node.phase not in DONE:
        has_begun = node.phase not in (Phase.IDLE, Phase.ABORTED) or run.is_own(node.started_at)
        return Fate.RERUN if has_begun else None
    if not node.finished_at:  # its container was given a result
        return None
    if not run.is_own(node.finished_at):
        return Fate.KEPT
    return Fate.INJECTED if node.is_injected else Fate.REUSED if node.reused_from else Fate.RERUN


def _percent(node: Node) -> int:
    if node.phase in DONE:
        return 100
    if node.phase is Phase.OPEN and node.scopes:
        parts = len(node.scopes) * len(node.module.body)
        return 100 * (parts - sum(scope.unfinished for scope in node.scopes)) // parts
    return node.percent if node.phase is Phase.CALLING else 0
