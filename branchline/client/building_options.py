"""The keyword arguments of `Flow`'s methods. Each is a key of the language, in snake case."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

from branchline.domain.json_values import Json


@dataclass(frozen=True)
class ModuleRef:
    """A module that was added to a `Flow`. Later ones can depend on it."""

    name: str


Dependency: TypeAlias = ModuleRef | Callable[..., Any] | str
JsonSchema: TypeAlias = Mapping[str, Json] | bool


class RetryOptions(TypedDict, total=False):
    attempts: int
    backoff: float


class MergeOptions(TypedDict):
    strategy: Literal["append", "collect", "merge_object", "keyed_by_branch", "last_wins"]
    source: NotRequired[str]
    target: NotRequired[str]


class FlowOptions(TypedDict, total=False):
    description: str
    input_schema: JsonSchema
    state_schema: JsonSchema
    on_failure: Literal["abort-dependents", "abort-all"]
    token_budget: int
    output: Json


class ModuleOptions(TypedDict, total=False):
    description: str
    step: str
    depends_on: Sequence[Dependency]
    data_flow: bool | Mapping[Dependency, bool]
    when: str | bool
    until: str | bool
    max_rounds: int
    required: bool
    output_schema: JsonSchema
    set: Mapping[str, Json]
    append: Mapping[str, Json]


class RunOptions(ModuleOptions, total=False):
    input: Mapping[str, Json] | str
    input_schema: JsonSchema
    timeout: float
    retry: RetryOptions
    queue: str
    priority: int
    effect: bool


class AskOptions(ModuleOptions, total=False):
    timeout: float


class ChildOptions(AskOptions, total=False):
    input: Mapping[str, Json] | str


class FanOutOptions(ModuleOptions, total=False):
    as_: str
    concurrency: int
    merge: MergeOptions
    keep_tokens: bool
