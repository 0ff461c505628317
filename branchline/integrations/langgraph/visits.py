"""What this process knows of the runs that it is saving. None of it is stored."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from branchline.domain.json_values import Json
from branchline.integrations.langgraph.callers import Breakpoints
from branchline.integrations.langgraph.changes import Writes
from branchline.integrations.langgraph.mirror import Key
from branchline.integrations.langgraph.records import CheckpointRecord

_PASSED_KEPT = 64


@dataclass
class Visit:
    """A run's stay at one checkpoint."""

    record: CheckpointRecord | None = None
    """None until the checkpoint has been loaded, or is in a commit."""
    was_loaded: bool = False
    """Or else the run made the checkpoint, and its subgraphs have no past."""
    settled: set[str] = field(default_factory=set)
    """The tasks whose results have been handed in."""
    branch_id: str | None = None
    """Several branches may end at the checkpoint. This is the one that the run is on."""
    questions: Sequence[str] = ()
    """Those that were open when the run loaded it."""
    error: Mapping[str, Json] | None = None
    is_paused: bool = False
    """A subgraph met a breakpoint before this checkpoint was put."""
    carried: list[Writes] = field(default_factory=list)
    """Writes that came after the branch had moved on. They open the run's own branch."""


class Visits:
    def __init__(self) -> None:
        self._visits: dict[Key, Visit] = {}
        self._passed = deque[Key]()
        self.breakpoints: dict[str, Breakpoints] = {}
        """Of the last run of the top graph, "", and of each subgraph."""
        self.has_gone_back = False
        """Whether a run has begun elsewhere than at the latest checkpoint, and put none yet."""
        self.left: set[str] = set()
        """The branches that someone switched away from. A run under way does not switch back."""
        self.was_stored = False
        """Whether the thread has been seen in the store since the last run began."""

    def at(self, key: Key) -> Visit:
        return self._visits.get(key) or self._visits.setdefault(key, Visit())

    def passed(self, key: Key) -> None:
        """A checkpoint has got a child. Its writes may still be on their way."""
        self._passed.append(key)
        if len(self._passed) > _PASSED_KEPT:
            self._visits.pop(self._passed.popleft(), None)
