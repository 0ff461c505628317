"""Whether a user can call a tool now, and if not, why and what to do."""

from collections.abc import Callable
from enum import StrEnum
from typing import Any, NamedTuple

from branchline.domain.catalog.entries import Entry, Secret, Service, ServiceType, Tool
from branchline.domain.errors import quoted


class HealthStatus(StrEnum):
    HEALTHY = "HEALTHY"
    WARNING = "WARNING"
    ERROR = "ERROR"


class Obstacle(NamedTuple):
    reason: str
    suggested_action: str
    owner_id: str | None = None
    """Who can remove it, if the user may know."""


class ToolChain(NamedTuple):
    """A tool and all that it needs."""

    tool: Entry[Tool]
    service: Entry[Service]
    secret: Entry[Secret] | None


def may_write(chain: ToolChain) -> bool:
    """False for a model, and for a tool whose settings show that it only reads."""
    service = chain.service.spec
    if service.type is ServiceType.HTTP:
        return chain.tool.spec.operation.get("method") not in ("GET", "HEAD")
    if service.type is ServiceType.GRAPH:
        return service.connection.get("readOnly") is not True
    return service.type not in (ServiceType.OPENAI, ServiceType.ANTHROPIC)


def obstacle_to(
    user_id: str,
    tool_id: str,
    chain: ToolChain | None,
    last_shared: Callable[[Entry[Any]], Entry[Any]],
) -> Obstacle | None:
    """What is no longer shared is told of as it last was: its later changes are private."""
    if chain is None or not (chain.tool.is_open_to(user_id) or chain.tool.was_shared):
        return Obstacle(f"There is no tool {tool_id}.", "Name a tool of your own, or a shared one.")
    tool, service, _ = chain
    if not tool.is_open_to(user_id):
        action = f"Ask {tool.owner_id} to share it again, or use another tool."
        return Obstacle(f"{_named(last_shared(tool))} is no longer shared.", action, tool.owner_id)
    if tool.removed:
        return Obstacle(f"{_named(tool)} was deleted.", "Use another tool.", tool.owner_id)
    if not service.is_open_to(tool.owner_id):
        return Obstacle(
            f"{_named(tool)} uses service {label(last_shared(service))}, "
            f"which {service.owner_id} no longer shares.",
            f"Ask {service.owner_id} to share it again, or move the tool to another service.",
            service.owner_id,
        )
    return None


def label(entry: Entry[Any]) -> str:
    """A deleted entry's name is erased."""
    return quoted(entry.name) if entry.name else entry.id


def without_service(tool: Entry[Tool]) -> Obstacle:
    reason = f"{_named(tool)} uses a service that has been erased."
    return Obstacle(reason, "Move the tool to another service.", tool.owner_id)


def _named(tool: Entry[Tool]) -> str:
    return f"Tool {label(tool)}, owned by {tool.owner_id},"
