"""What an import did."""

from dataclasses import dataclass, field

from msgspec import Struct

from branchline.domain.execution.versions import DefinitionSaved
from branchline.domain.history.events import Status


class ImportedWorkflow(Struct, rename="camel"):
    workflow_id: str
    branch_id: str
    """The current branch, according to the file."""
    source_workflow_id: str | None
    events: int = 0
    """How many the file holds for it, on all branches."""


@dataclass(frozen=True)
class Staged:
    """What a file holds, once all of it has been read."""

    workflows: list[ImportedWorkflow]
    branch_ids: list[str]
    definitions: list[DefinitionSaved] = field(default_factory=list)
    executed: dict[str, Status] = field(default_factory=dict)
    """How each executed branch stands."""


@dataclass(frozen=True)
class Imported:
    workflows: list[ImportedWorkflow]
    branch_ids: list[str]
    new_events: int
    """How many of the file's events the store did not hold before."""
    changed: bool
    """False if the store held everything in the file."""
    unfinished: dict[str, Status]
    """The executed branches that were added or extended, and have not ended."""

    @property
    def events(self) -> int:
        return sum(workflow.events for workflow in self.workflows)
