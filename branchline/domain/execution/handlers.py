"""What deciding needs to know of the code behind a module."""

from typing import Protocol

import msgspec
from msgspec import Struct

from branchline.domain.definitions.graph import Module
from branchline.domain.json_values import Json

UNKNOWN = "unknown"
"""In place of a fingerprint that cannot be had. It matches none, not even itself."""


class Options(Struct, frozen=True, omit_defaults=True):
    """How a task is called. They are stored with its events, for processes that lack the code."""

    attempts: int = 1
    backoff: float = 1.0
    timeout: float | None = None
    queue: str | None = None
    effect: bool = False


NO_OPTIONS = Options()


class Handlers(Protocol):
    def code(self, module: Module) -> str | None:
        """The fingerprint of what would run now. None where there is nothing to compare."""

    def options(self, module: Module) -> Options | None:
        """Those of the task that it runs. None for any other handler, unless it is an effect."""

    def is_known(self, module: Module) -> bool:
        """Whether `options` can tell."""


class NoHandlers:
    """For a run that is only read."""

    def code(self, module: Module) -> None:
        return None

    def options(self, module: Module) -> None:
        return None

    def is_known(self, module: Module) -> bool:
        return False


def retries(module: Module, task: Options | None) -> tuple[int, float]:
    """The attempts and the backoff: what the module states, and else what its task does."""
    return (
        task.attempts if task and "attempts" not in module.stated_retry else module.attempts,
        task.backoff if task and "backoff" not in module.stated_retry else module.backoff,
    )


def call_data(code: str | None, task: Options | None) -> dict[str, Json]:
    data: dict[str, Json] = {"code": code} if code else {}
    return data | {"call": msgspec.to_builtins(task)} if task and task != NO_OPTIONS else data


def call_data_in(data: dict[str, Json]) -> dict[str, Json]:
    return {key: data[key] for key in ("code", "call") if key in data}
