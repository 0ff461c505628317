"""Reading a sweep's events into its state, and adding to them."""

from datetime import datetime

from branchline.application.history.appending import Appending
from branchline.application.history.service import History
from branchline.application.storage.keys import Shelf, value_at
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Draft, Trace
from branchline.domain.sweeps.spec import Spec
from branchline.domain.sweeps.state import SweepState


def state_of(history: History, sweep: Branch, so_far: SweepState | None = None) -> SweepState:
    """One given as `so_far` is brought forward."""
    if (state := so_far) is None:
        [details] = history.repository.details([sweep.origin.workflow_id])
        state = SweepState(Spec.read(details.input))
    for event in history.lineages.stream(sweep.origin, state.sequence + 1, sweep.head):
        state.apply(event)
    return state


class Recording:
    """Events on their way into one commit. If that fails, the state must be thrown away."""

    def __init__(self, history: History, sweep: Branch, state: SweepState, trace: Trace) -> None:
        self.state = state
        self.owner_id = sweep.origin.owner_id
        self.now: datetime = history.clock()
        self._trace = trace
        self._appending = Appending(history.snapshots, sweep)
        self.events = self._appending.events
        self.committed = self._appending.committed

    def add(self, draft: Draft) -> None:
        self.state.apply(self._appending.add_checked(draft, self.now, self._trace))


class Permits:
    """The sweeps that were started or resumed in this very store.

    The log cannot say so, since a copy or an import has the same entries.
    """

    def __init__(self, history: History) -> None:
        self._shelf = history.journal.store.shelf

    def give(self, sweep_id: str) -> None:
        self._shelf.write({permit_key(sweep_id): b"1"}, None)

    def has(self, sweep_id: str) -> bool:
        return value_at(self._shelf, permit_key(sweep_id)) is not None


def permit_key(sweep_id: str) -> bytes:
    return Shelf.SWEEP_PERMITS + sweep_id.encode()
