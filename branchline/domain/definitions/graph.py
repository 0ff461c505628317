"""A definition that has passed its checks, in the form that the engine runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Protocol, TypeAlias

from branchline.domain.errors import BadInput
from branchline.domain.expressions import Template
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_schema import Schema
from branchline.domain.json_values import Json

MAX_MODULES = 20_000
MAX_NESTING = 32
MAX_ARMS = 100_000
MAX_ROUNDS = 100_000
MAX_MODULE_RUNS = 1_000_000
"""In one lineage, counting each arm and round."""
UNSTATED_ROUNDS = 100
"""A loop that states no `maxRounds` fails after this many."""


BUILT_IN = "branchline:"
"""Starts the names of the handlers that are Branchline's own."""
FALLBACK_ADAPTER = "http"
"""Every worker has it, so a call of a tool that does not exist is taken, and fails saying so."""


def tool_handler(adapter: str) -> str:
    return f"{BUILT_IN}tool:{adapter}"


def function_handler(name: str) -> str:
    """What a process lists among its handlers when it has that workflow function."""
    return f"{BUILT_IN}workflow:{name}"


class Kind(StrEnum):
    RUN = "RUN"
    ASK = "ASK"
    GROUP = "GROUP"
    FAN_OUT = "FAN_OUT"
    SLEEP = "SLEEP"
    RECEIVE = "RECEIVE"
    CHILD = "CHILD"


WAITS = (Kind.SLEEP, Kind.RECEIVE, Kind.CHILD)
INPUT_KEYS = {
    Kind.FAN_OUT: "forEach",
    Kind.ASK: "ask",
    Kind.SLEEP: "sleep",
    Kind.RECEIVE: "receive",
}
"""The key that `Module.input` comes from, where it is not `input`."""


class OnFailure(StrEnum):
    ABORT_DEPENDENTS = "abort-dependents"
    ABORT_ALL = "abort-all"


class Strategy(StrEnum):
    APPEND = "append"
    COLLECT = "collect"
    MERGE_OBJECT = "merge_object"
    KEYED_BY_BRANCH = "keyed_by_branch"
    LAST_WINS = "last_wins"


@dataclass(frozen=True)
class Merge:
    strategy: Strategy
    source: tuple[str, ...] = ()
    """The path after `_branch.output`."""
    target: tuple[str, ...] = ()
    """`state` or `output`, and then at least one key. Empty if the value is only the output."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Module:
    name: str
    kind: Kind
    fingerprint: str
    """Changes with the keys that decide this module's result, apart from the modules inside it."""
    failure_fingerprint: str
    """Also changes with `timeout` and `retry`, under which a module that failed may succeed."""
    container: str | None = None
    """The group or fan-out whose `modules` it is in."""
    step: str | None = None
    """Its own step, or else its container's."""
    depends_on: tuple[str, ...] = ()
    """Modules of the same list, with the implied one spelled out."""
    dependents: tuple[str, ...] = ()
    when: Template | None = None
    until: Template | None = None
    max_rounds: int | None = None
    required: bool = True
    sets: Mapping[str, Template] = field(default_factory=dict)
    appends: Mapping[str, Template] = field(default_factory=dict)
    input: Template
    """Gives a handler's arguments, a question's {prompt, options}, or a fan-out's list.

    For a wait it gives the time, the message's name or the child's input, and for a group null.
    """
    input_schema: Schema | None = None
    output_schema: Schema | None = None
    """On a fan-out, it describes each arm's output."""
    timeout: float | None = None

    handler: str | None = None
    tool_id: str | None = None
    attempts: int = 3
    backoff: float = 1.0
    stated_retry: frozenset[str] = frozenset()
    """Which of `attempts` and `backoff` are written out. A task's own stand in for the others."""
    queue: str | None = None
    priority: int = 0
    effect: bool | None = None
    """None where the definition does not say."""

    answer_schema: Schema | None = None
    workflow: str | None = None
    """The name or id of a child's definition."""

    body: tuple["Module", ...] = ()
    item_name: str | None = None
    """A second name for `item`, which a nested fan-out does not hide."""
    concurrency: int | None = None
    merge: Merge | None = None
    keep_tokens: bool = False

    @property
    def loops(self) -> bool:
        return self.until is not None or self.max_rounds is not None

    @property
    def callee(self) -> str:
        """What its effects are known by. All the tools of one type share a handler."""
        return self.tool_id or self.handler or ""

    @property
    def work(self) -> tuple[Json, ...]:
        """With its input and its code, all that decides its output."""
        schema = self.answer_schema.document if self.answer_schema else None
        return self.kind, self.handler, self.tool_id, self.workflow, schema


@dataclass(frozen=True)
class Edge:
    source: str
    target: str
    data_flow: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Graph:
    name: str
    document: Json
    """The definition as it was written, as JSON."""
    body: tuple[Module, ...]
    modules: Mapping[str, Module]
    """Every module at any depth, in the order written."""
    edges: tuple[Edge, ...]
    on_failure: OnFailure = OnFailure.ABORT_DEPENDENTS
    output: Template | None = None
    input_schema: Schema | None = None
    state_schema: Schema | None = None
    token_budget: int | None = None
    function: str | None = None
    """The workflow function that decides what runs. There are no modules then."""

    @cached_property
    def handlers(self) -> frozenset[str]:
        if self.function is not None:
            return frozenset([function_handler(self.function)])
        return frozenset(m.handler for m in self.modules.values() if m.handler is not None)

    @cached_property
    def receivers(self) -> list[Module]:
        return [module for module in self.modules.values() if module.kind is Kind.RECEIVE]

    @cached_property
    def tool_ids(self) -> list[str]:
        return sorted({m.tool_id for m in self.modules.values() if m.tool_id is not None})


class Tools(Protocol):
    """What compiling a definition needs to know of the tools that it names."""

    def adapter_of(self, tool_id: str) -> str | None: ...

    def problem_with(self, tool_id: str) -> str | None:
        """Why whoever is saving the definition could not call it."""


ChildCheck: TypeAlias = Callable[[str], str | None]
"""Why whoever is saving a definition could not run the one of that name or id."""


def tool_id_in(written: str | None) -> str | None:
    try:
        return parse_id(IdKind.TOOL, written, "tool")
    except BadInput:
        return None
