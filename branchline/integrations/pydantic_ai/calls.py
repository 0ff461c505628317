"""How one of Pydantic AI's operations is recorded, before it is known whether it will be made."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from branchline.application.functions.waiters import Waiter
from branchline.domain.execution.handlers import NO_OPTIONS, Options
from branchline.domain.json_values import Json

FORMAT = {"pydanticAi": 1}
"""The version of an input's shape. It comes last, since lists of calls show only the start."""


@dataclass(frozen=True)
class AgentCall:
    name: str
    """After the agent's."""
    input: dict[str, Json]
    make: Callable[[Waiter], Awaitable[Json]]
    load: Callable[[Json], Any]
    """From the output that was recorded or injected, to the operation's result."""
    unstored: Json = None
    code: Json = None
    """What may differ on a replay without harm, and makes a rerun call again."""
    options: Options = NO_OPTIONS
