"""Opening a branch: the part of start, jump and fork that differs when the engine runs it."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from itertools import chain

from branchline.application.access.caller import Caller
from branchline.application.history.appending import Appending
from branchline.application.history.snapshots import Snapshot, Snapshots
from branchline.application.storage.transactions import Decision
from branchline.domain.errors import RuleViolation
from branchline.domain.history.branch import Branch, Origin
from branchline.domain.history.events import Draft
from branchline.domain.history.jump import first_event_of
from branchline.domain.history.workflow import Workflow


@dataclass(frozen=True)
class Opening:
    caller: Caller
    origin: Origin
    now: datetime
    workflow: Workflow | None
    """The workflow, if it is started or switched in the same commit."""
    source: Branch | None = None
    inject: Sequence[Draft] = ()
    is_jump: bool = False


class Opener:
    """Opens recorded branches. Execution extends it for the branches that it runs."""

    options: object = None
    """Whatever else decides the result, for telling a repeated request from another."""

    def __init__(self, snapshots: Snapshots) -> None:
        self._snapshots = snapshots

    def jump_target(self, source: Branch, module_name: str, step_id: str | None) -> int:
        """The sequence of the first event that a jump leaves behind."""

        def find(snapshot: Snapshot) -> int:
            recent = (
                (event.step_id, event.sequence)
                for event in snapshot.tail.events
                if event.module_name == module_name and step_id in (None, event.step_id)
            )
            earlier = self._snapshots.index(source.origin, snapshot).occurrences(
                module_name, step_id
            )
            return first_event_of(module_name, step_id, chain(earlier, recent))

        return self._snapshots.ask(source.origin, source.head, find)

    def open(self, opening: Opening, held: ExitStack) -> Decision[Branch]:
        if opening.source:
            require_recorded(opening.source)
        branch = Branch.open(opening.origin, opening.now)
        added = Appending(self._snapshots, branch)
        added.add_all(opening.inject, opening.now, opening.caller.trace, "inject")
        saved = [opening.workflow, branch] if opening.workflow else [branch]
        return Decision(saved, branch, branch.id, added.committed)


def require_recorded(branch: Branch) -> None:
    if branch.origin.is_sweep:
        raise RuleViolation(
            "This is a sweep, and Branchline alone records its events. It has no other branches: "
            "to try something else, start another sweep.",
            field="branchId",
            rule="sweep",
        )
    if branch.is_executed:
        raise RuleViolation(
            "The engine runs this workflow, and it alone records its events. "
            "To change something, jump or fork with injected events.",
            field="branchId",
            rule="executed-workflow",
        )
