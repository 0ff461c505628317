"""The port through which the workers of one store share its work.

A job is a hint that there may be something to do, and whoever holds it has the sole right to do
that. The log stays the truth, so a job may be posted twice, or after its work is done.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Protocol

from msgspec import Struct

from branchline.domain.execution.handlers import Options
from branchline.domain.json_values import Json

DEFAULT_QUEUE = "default"
"""Its workers lead branches, and so make the calls that name no queue."""


def pool_of(queue: str) -> str:
    """`pool/lane` is served by the workers of `pool`, and has slots of its own."""
    return queue.partition("/")[0]


def serves(queues: Sequence[str] | None, queue: str | None) -> bool:
    """Whether a worker of these queues takes that one's jobs."""
    queue = queue or DEFAULT_QUEUE
    return queues is None or queue in queues or pool_of(queue) in queues


class JobKind(StrEnum):
    LEAD = "lead"
    """Make a branch's decisions."""
    CALL = "call"
    """Make one call of a module that names a queue."""
    WAKE = "wake"
    """Have a branch led again once a timer is due."""


class Requirement(Struct, frozen=True, rename={"kind": "task"}):
    """What a worker must have to be given a job."""

    kind: JobKind
    queue: str = DEFAULT_QUEUE
    subject: str = ""
    """A call's handler, or the definition of a branch to lead."""


class Job(Struct, frozen=True, rename={"requirement": "need"}):
    """Waiting jobs outlive a release as JSON, so their keys keep their first names."""

    requirement: Requirement
    branch_id: str
    request_id: str | None = None
    priority: int = 0
    due: datetime | None = None
    was_held: bool = False
    """Whether a worker that has gone held it before."""


class RunningCall(Struct, frozen=True):
    request_id: str
    branch_id: str
    module_name: str


class HandlerCode(Struct, frozen=True, omit_defaults=True):
    code: str
    """Its fingerprint."""
    options: Options | None = None
    """If it is a task."""
    parameters: tuple[tuple[str, bool], ...] = ()
    """Each name, and whether it is required. A sweep gives a scorer only those that it declares."""


class WorkerProfile(Struct, frozen=True):
    name: str
    queues: tuple[str, ...] | None
    """None for all."""
    handlers: tuple[str, ...]
    concurrency: int
    heartbeat_seconds: float
    offline_seconds: float
    codes: dict[str, HandlerCode] = {}
    """By handler. A worker of the first release gives none."""
    only_own: bool = False
    """Whether it takes only the jobs of the branches that it started or steered."""
    key: str = ""
    """Tells apart the engines of one process, which share a name."""
    functions: tuple[dict[str, Json], ...] = ()
    """The documents of the workflow functions that it runs for anyone."""


@dataclass(frozen=True)
class Worker:
    id: int
    profile: WorkerProfile
    calls: list[RunningCall]
    last_heartbeat: datetime
    is_online: bool


@dataclass(frozen=True)
class QueueDepth:
    name: str
    waiting: int
    running: int


class WorkerStatus(Protocol):
    """Who does a store's work: a board's workers, or else the engine of this process."""

    def workers(self) -> list[Worker]: ...

    def depths(self) -> list[QueueDepth]: ...


class Board(WorkerStatus, Protocol):
    """Every method may raise Unavailable, and is then safe to call again."""

    def join(self, profile: WorkerProfile) -> int:
        """Return the new worker's id."""

    def beat(self, worker_id: int, calls: Sequence[RunningCall]) -> bool:
        """Renew a worker's lease. False if it has been given up for dead."""

    def describe(self, worker_id: int, codes: dict[str, HandlerCode]) -> None:
        """Replace the `codes` of a worker's profile."""

    def stay(self, worker_id: int) -> None:
        """Keep up the sign that the worker's process exists. A frozen process keeps it too."""

    def vanished(self) -> dict[int, bool]:
        """The workers without that sign, and for each whether its process has surely ended."""

    def leave(self, worker_id: int) -> None:
        """Remove a worker, and post again the jobs that it holds."""

    def take_over(self) -> None:
        """Do the same for every worker whose lease has run out."""

    def post(self, jobs: Sequence[Job]) -> None:
        """Add those that are not waiting already."""

    def requirements(self) -> list[Requirement]:
        """Those of the jobs that could be taken now."""

    def take(
        self, worker_id: int, requirements: Sequence[Requirement], most: int
    ) -> dict[int, Job]:
        """By id: the highest priority first, and then the oldest."""

    def claim(self, worker_id: int, jobs: Sequence[Job]) -> dict[int, Job]:
        """Post and take in one step, but for the work that someone holds."""

    def held(self, worker_id: int) -> dict[int, Job]: ...

    def finish(self, worker_id: int, job_ids: Sequence[int]) -> None:
        """Remove those that the worker still holds."""

    def forget(self, branch_ids: Sequence[str]) -> None:
        """Remove the waiting jobs of branches that have ended."""
