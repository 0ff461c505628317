"""The Workflow aggregate: one run, and which of its branches is current."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Self

from eventsourcing.domain import BaseAggregate
from msgspec import Struct

from branchline.domain.errors import BadInput
from branchline.domain.facts import Fact, FirstFact
from branchline.domain.json_values import Json, checked, checked_text

_LONGEST_KEY = 1024


class Purpose(StrEnum):
    """Why Branchline itself started a workflow."""

    JOB = "JOB"
    WEBHOOK = "WEBHOOK"
    GENERATION = "GENERATION"
    MEMORY = "MEMORY"
    CONTINUATION = "CONTINUATION"
    SWEEP = "SWEEP"
    SCORING = "SCORING"


class WorkflowSort(StrEnum):
    CREATED_AT = "CREATED_AT"
    UPDATED_AT = "UPDATED_AT"
    TITLE = "TITLE"
    DURATION = "DURATION"
    COST = "COST"


class Details(Struct, frozen=True):
    """What the user says of a run when starting it. The paths are labels, never opened."""

    title: str | None = None
    project_path: str | None = None
    workflow_path: str | None = None
    ai_config_path: str | None = None
    input: Json = None
    metadata: Json = None
    purpose: Purpose | None = None
    subject_id: str | None = None
    """What background work is for: its tool, webhook or conversation."""
    key: str | None = None
    """No other workflow of its owner has the same."""

    def checked(self, max_depth: int) -> "Details":
        return Details(
            title=checked_text(self.title, "title"),
            project_path=checked_text(self.project_path, "projectPath"),
            workflow_path=checked_text(self.workflow_path, "workflowPath"),
            ai_config_path=checked_text(self.ai_config_path, "aiConfigPath"),
            input=checked(self.input, "input", max_depth),
            metadata=checked(self.metadata, "metadata", max_depth),
            purpose=self.purpose,
            subject_id=checked_text(self.subject_id, "subjectId"),
            key=None if self.key is None else checked_key(self.key),
        )


def checked_key(key: object) -> str:
    text = checked_text(key, "key")
    if not text or len(text) > _LONGEST_KEY:
        raise BadInput(f"A workflow's key has 1 to {_LONGEST_KEY} characters.", field="key")
    return text


@dataclass(frozen=True)
class KeyTaken(Fact):
    workflow_id: str


@dataclass(frozen=True)
class WorkflowStarted(FirstFact):
    owner_id: str
    details: Details
    branch_id: str


@dataclass(frozen=True)
class BranchSwitched(Fact):
    branch_id: str

    def apply(self, aggregate: "Workflow") -> None:
        aggregate.current_branch_id = self.branch_id


class Workflow(BaseAggregate[str]):
    def __init__(self, owner_id: str, details: Details, branch_id: str) -> None:
        self.owner_id = owner_id
        self.details = details
        self.current_branch_id = branch_id

    @classmethod
    def start(
        cls, workflow_id: str, owner_id: str, details: Details, branch_id: str, now: datetime
    ) -> Self:
        return cls._create(
            WorkflowStarted,
            id=workflow_id,
            timestamp=now,
            owner_id=owner_id,
            details=details,
            branch_id=branch_id,
        )

    def switch_to(self, branch_id: str, now: datetime) -> None:
        if branch_id != self.current_branch_id:
            self.trigger_event(BranchSwitched, timestamp=now, branch_id=branch_id)
