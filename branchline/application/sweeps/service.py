"""Sweeps' use cases, assembled over execution's."""

from collections.abc import Iterator, Sequence

from branchline.application.execution.service import Execution
from branchline.application.storage.keys import exactly
from branchline.application.storage.subject import Follower, Subject
from branchline.application.sweeps.bisects import Bisects
from branchline.application.sweeps.controls import SweepControls
from branchline.application.sweeps.driver import Driver
from branchline.application.sweeps.events import permit_key
from branchline.application.sweeps.scoring import Scoring
from branchline.application.sweeps.starting import Starting
from branchline.domain.ids import IdKind


class Sweeps(Subject):
    def __init__(self, execution: Execution, *, only_own: bool) -> None:
        """With `only_own`, an engine drives just the sweeps that it starts or resumes."""
        self._shelf = execution.history.journal.store.shelf
        self._driver = driver = Driver(execution, only_own=only_own)
        self.followers = [Follower("sweeps", driver.step, acts_for_all=False)]
        self.starting = Starting(execution, driver)
        self.bisects = Bisects(execution, self.starting)
        self.controls = execution.controls.sweeps = SweepControls(execution, driver)
        self.scoring = Scoring(execution)

    @property
    def moves(self) -> int:
        return self._driver.moves

    def start(self) -> None:
        self._driver.start()

    def erase(self, owner_id: str, ids: Sequence[str]) -> Iterator[None]:
        wanted = [exactly(permit_key(one)) for one in IdKind.WORKFLOW.among(ids)]
        found = self._shelf.scan(wanted) if wanted else []
        if keys := [key for rows in found for key, _ in rows]:
            self._shelf.write(dict.fromkeys(keys), None)
            yield
