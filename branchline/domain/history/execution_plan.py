"""What makes a branch an executed one."""

from enum import StrEnum
from typing import NamedTuple

from msgspec import Struct

from branchline.domain.json_values import Json


class Rerun(StrEnum):
    ALL = "ALL"
    AFFECTED = "AFFECTED"
    CHANGED = "CHANGED"


class Address(NamedTuple):
    """One run of a module: in which arm of each fan-out around it, and which round of each loop.

    Both go from the outermost in. Arms count from 0 and rounds from 1.
    """

    module_name: str
    tokens: tuple[int, ...] = ()
    rounds: tuple[int, ...] = ()

    @classmethod
    def read(cls, module_name: str, data: dict[str, Json]) -> "Address":
        return cls(module_name, tuple(data.get("tokens", ())), tuple(data.get("rounds", ())))

    @property
    def as_data(self) -> dict[str, Json]:
        data = {"tokens": list(self.tokens)} if self.tokens else {}
        return data | {"rounds": list(self.rounds)} if self.rounds else data


class Source(NamedTuple):
    """The branch whose results may be reused, as far as it had come."""

    branch_id: str
    sequence: int


STAND_IN = "standIn"
"""Marks a result that a trial was given in place of an effect, an answer or a message."""


class Trial(Struct, frozen=True):
    """What makes a branch a trial, which never makes an effect. Its children are trials too."""

    again: tuple[str, ...] = ()
    """The tasks, modules and children whose results are not reused."""
    all_again: bool = False
    stand_ins: dict[str, Json] = {}
    """By name, the result of an effect, a question or a message that cannot be reused."""

    @property
    def repeats_any(self) -> bool:
        return self.all_again or bool(self.again)

    def repeats(self, *names: str | None) -> bool:
        return self.all_again or any(name in self.again for name in names)

    def for_child(self, *names: str | None) -> "Trial":
        """To name a child is to name all its calls."""
        return Trial(self.again, self.repeats(*names), self.stand_ins)


class Plan(Struct, frozen=True):
    """How the engine is to run a branch. A recorded branch has none."""

    definition_id: str
    paused: bool = False
    """Whether the branch begins paused."""
    source: Source | None = None
    target: Address | None = None
    """The jump's target, which runs whatever the source recorded."""
    correlation_id: str | None = None
    span: str | None = None
    """The `traceparent` of the request that opened the branch, if it was traced."""
    rerun: Rerun = Rerun.AFFECTED
    """What is taken from the source, if there is one."""
    input: Json = None
    """In place of the workflow's own."""
    parent: str | None = None
    """The branch that waits for this workflow, as its child."""
    trial: Trial | None = None
