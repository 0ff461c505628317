"""What an import did."""

from dataclasses import dataclass

from msgspec import Struct


class ImportedWorkflow(Struct, rename="camel"):
    workflow_id: str
    branch_id: str
    """The current branch, according to the file."""
    source_workflow_id: str | None
    events: int = 0
    """How many the file holds for it, on all branches."""


@dataclass(frozen=True)
class Imported:
    workflows: list[ImportedWorkflow]
    branch_ids: list[str]
    new_events: int
    """How many of the file's events the store did not hold before."""
    changed: bool
    """False if the store held everything in the file."""

    @property
    def events(self) -> int:
        return sum(workflow.events for workflow in self.workflows)
