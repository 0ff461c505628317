"""What a bisect has found, as the client returns it. Names are those of the GraphQL API."""

from msgspec import Struct

from branchline.domain.history.events import Status
from branchline.domain.sweeps.bisection import BisectOutcome


class BisectCall(Struct, frozen=True, rename="camel"):
    name: str
    tokens: list[int]
    rounds: list[int]
    sequence: int
    child_workflow_id: str | None


class Probe(Struct, frozen=True, rename="camel"):
    position: int
    """How many calls' results its samples keep."""
    at_sequence: int
    call: BisectCall | None
    """The first that they make again. None if they keep all, or the run is gone."""
    good: int
    bad: int
    unscored: int
    branch_ids: list[str]


class Bisect(Struct, frozen=True, rename="camel"):
    id: str
    status: Status
    branch_id: str
    """The branch that is bisected."""
    calls: int
    outcome: BisectOutcome
    explanation: str
    call: BisectCall | None
    """The one at fault, if it was FOUND."""
    suspects: list[BisectCall]
    confidence: float | None
    probes: list[Probe]
