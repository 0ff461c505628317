"""The facts of sharing a workflow or a definition, and of the audit trail."""

from dataclasses import dataclass
from enum import StrEnum

from branchline.domain.facts import Fact

SHARE_PREFIX = "share_"


@dataclass(frozen=True)
class ShareSet(Fact):
    """Its stream is named after its subject, whose own stream stays as an export has it."""

    shared: bool


class Action(StrEnum):
    TOOL_CALLED = "TOOL_CALLED"
    SERVICE_CHECKED = "SERVICE_CHECKED"
    DEFINITION_RUN = "DEFINITION_RUN"
    TEMPLATE_COPIED = "TEMPLATE_COPIED"
    ADMIN_ACCESS = "ADMIN_ACCESS"
    USER_ERASED = "USER_ERASED"


@dataclass(frozen=True)
class Audited(Fact):
    """The one fact of its stream."""

    action: Action
    executor_id: str
    owner_id: str | None
    subject: str
    """What was used. For an admin, the fields that were asked for."""
    workflow_id: str | None = None
    correlation_id: str | None = None
