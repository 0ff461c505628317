"""What import and export need from the outside, and how they name a line of a file to it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple, Protocol, TypeAlias, TypeVar

from msgspec import Struct

from branchline.application.history.service import History
from branchline.domain.definitions.versions import DefinitionSaved
from branchline.domain.errors import BranchlineError
from branchline.domain.history.events import Status
from branchline.domain.json_values import Json

E = TypeVar("E", bound=BranchlineError)

_MOST_WARNINGS = 100


class ImportedWorkflow(Struct, rename="camel"):
    workflow_id: str
    branch_id: str
    """The current branch, according to the file."""
    source_workflow_id: str | None
    events: int = 0
    """How many the file holds for it, on all branches."""


class Carried(NamedTuple):
    """A definition of a file."""

    saved: DefinitionSaved
    unlisted: bool = False
    archived: bool = False


@dataclass(frozen=True)
class Staged:
    """What a file holds, once all of it has been read."""

    workflows: list[ImportedWorkflow]
    branch_ids: list[str]
    definitions: list[Carried] = field(default_factory=list)
    executed: dict[str, Status] = field(default_factory=dict)
    """How each executed branch stands."""
    others: Mapping[str, int] = field(default_factory=dict)
    """How many catalog entries and conversations it holds, by noun."""
    notes: list[str] = field(default_factory=list)
    """What the user should know once it is stored."""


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
    others: Mapping[str, int]

    @property
    def events(self) -> int:
        return sum(workflow.events for workflow in self.workflows)


class Record(NamedTuple):
    """One value of a file: a line of JSON Lines, an item of an array or a row. Not yet checked."""

    line: int
    """Where it starts, counted from 1."""
    size: int
    """Its length in characters."""
    value: Json
    is_row: bool = False
    """A row of a table is an object whose values are all text, whatever they stand for."""


Warn: TypeAlias = Callable[[int, str], None]
"""Tells the user something about a line, which stops nothing."""


class RecordReader(Protocol):
    def __call__(
        self, file: BinaryIO, encoding: str | None, max_size: int, warn: Warn
    ) -> Iterator[Record]:
        """Read records one at a time. `encoding` is for a file that does not show its own."""


class Reporter(Protocol):
    """Whoever is waiting for a long transfer."""

    def stage(self, name: str, total: int | None = None) -> None:
        """A new part of the work begins, which covers `total` events if that is known."""

    def advance(self, events: int) -> None:
        """This many more events are through the current stage."""

    def note(self, message: str) -> None:
        """Something that the user should know, and that stops nothing."""


ScratchFactory: TypeAlias = Callable[[], AbstractContextManager[History]]
"""Opens an empty history that is not held in memory, and is deleted when the context ends."""


def at_line(line: int, error: E) -> E:
    """Put the line ahead of the error's field: `line 7, data.score`."""
    error.field = f"line {line}, {error.field}" if error.field else f"line {line}"
    return error


class Warnings:
    """Gives each warning once, at the first line that it applies to."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note = note
        self._given: set[str] = set()

    def __call__(self, line: int, message: str) -> None:
        if message in self._given or len(self._given) > _MOST_WARNINGS:
            return
        self._given.add(message)
        if len(self._given) > _MOST_WARNINGS:
            message = "there are more warnings, which are not listed."
        self._note(f"Warning: line {line}: {message}")
