"""The port through which definitions learn of tools, and the engine's own kind of handler."""

from collections.abc import Awaitable, Callable, Sequence
from datetime import datetime
from typing import Protocol, TypeAlias

from branchline.application.execution.attempts import Call, CallCost
from branchline.domain.definitions.graph import Tools
from branchline.domain.facts import Fact
from branchline.domain.json_values import Json


class ToolLookup(Protocol):
    def seen_by(self, user_id: str) -> Tools: ...

    def code_of(self, tool_id: str) -> str | None:
        """The tool's fingerprint as it stands. None if the store has no such tool."""

    def may_write(self, tool_id: str) -> bool:
        """False for a model, and for a tool whose settings show that it only reads."""

    def prompts_of(
        self, user_id: str, tool_id: str, given: Json, when: datetime
    ) -> list[tuple[str, Json]]:
        """By role, what a model tool's templates then made of an input, if the user may read it."""

    def claims(self, tool_ids: Sequence[str]) -> Sequence[Fact]:
        """To be committed with a definition that names these tools."""


BuiltIn: TypeAlias = Callable[[Call, CallCost], Awaitable[Json]]
"""Runs on the engine's loop, for the owner of the call's branch. Raises Failure."""
