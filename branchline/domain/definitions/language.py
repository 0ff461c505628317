"""The keys of a definition, in format 1. The descriptions are what an editor shows."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core.core_schema import NullableSchema

from branchline.domain.definitions.graph import MAX_ARMS, MAX_ROUNDS, OnFailure, Strategy
from branchline.domain.json_values import Json

FORMAT = 1
MAX_NAME = 1000
MAX_ATTEMPTS = 1000
MAX_SECONDS = 10 * 365 * 24 * 3600
MAX_PRIORITY = 1_000_000
EXTENSION_PREFIX = "x-"
"""Top-level keys that start so are ignored. They are a place for YAML's anchors."""
ARM_OUTPUT = "_branch.output"
ACTIONS = ("run", "tool", "ask", "sleep", "receive", "workflow", "modules")
"""A module has exactly one of these keys."""

Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME)]
JsonSchema = dict[str, Json] | bool


class Part(BaseModel):
    model_config = ConfigDict(
        strict=True,
        extra="forbid",
        frozen=True,
        alias_generator=to_camel,
        use_attribute_docstrings=True,
    )


class Retry(Part):
    attempts: Annotated[int, Field(ge=1, le=MAX_ATTEMPTS)] = 3
    """How many calls to make in all, counting the first."""
    backoff: Annotated[float, Field(ge=0, le=MAX_SECONDS)] = 1.0
    """Seconds before the first retry. Each later wait is twice the one before."""


class Ask(Part):
    prompt: Annotated[str, Field(min_length=1)]
    """The question. It may hold expressions."""
    options: list[Json] | str | None = None
    """The choices to offer: a list, or an expression that gives one."""
    answer_schema: JsonSchema | None = Field(None, alias="schema")
    """A JSON Schema that the answer must match."""


class MergeRule(Part):
    source: str = ARM_OUTPUT
    """What to take from each arm: `_branch.output`, or a path below it."""
    target: str | None = None
    """Where to write the merged value: a path below `state` or `output`."""
    strategy: Annotated[Strategy, Field(strict=False)]
    """How to join the arms' values."""


class ModuleEntry(Part):
    """One unit of work: `run`, `tool`, `ask`, `sleep`, `receive`, `workflow` or `modules`."""

    name: Name
    """Any text, unique in the whole definition."""
    description: str | None = None
    step: Name | None = None
    """The step that this module, and those inside it, belong to."""
    run: Name | None = None
    """The handler to call."""
    tool: Name | None = None
    """The id of a tool of the catalog to call."""
    ask: Ask | None = None
    """A question for a person. The answer is the output."""
    sleep: Annotated[float, Field(ge=0, le=MAX_SECONDS)] | str | None = None
    """Seconds to wait, a time with its zone to wait until, or an expression that gives either."""
    receive: Name | None = None
    """The name of a message to wait for. It may hold expressions. Its value is the output."""
    workflow: Name | None = None
    """The name or id of a definition to run as a child. Its result is the output."""
    for_each: list[Json] | str | None = None
    """A list, or an expression that gives one. Each item gets an arm that runs `modules`."""
    modules: Annotated[list["ModuleEntry"], Field(min_length=1)] | None = None
    """The modules of a group or a fan-out."""
    depends_on: list[Name] | None = None
    """Modules of the same list to wait for. By default the one above; `[]` waits for none."""
    data_flow: bool | dict[str, bool] | None = None
    """Whether incoming edges carry data, for all of them or by dependency. Inferred by default."""
    when: str | bool | None = None
    """A condition. If it is false, the module is skipped."""
    until: str | bool | None = None
    """A condition. The module repeats until it is true."""
    max_rounds: Annotated[int, Field(ge=1, le=MAX_ROUNDS)] | None = None
    """The most times to repeat."""
    required: bool = True
    """If false, a failure skips the module and the run goes on."""
    input: dict[str, Json] | str = Field(default_factory=dict)
    """The handler's arguments or the child's input: an object, or an expression that gives one."""
    input_schema: JsonSchema | None = None
    """A JSON Schema for the handler's arguments."""
    output_schema: JsonSchema | None = None
    """A JSON Schema for the output. On a fan-out, for each arm's output."""
    sets: dict[str, Json] = Field(default_factory=dict, alias="set")
    """State keys, and the value to give each."""
    appends: dict[str, Json] = Field(default_factory=dict, alias="append")
    """State keys, and the list of items to add to each."""
    timeout: Annotated[float, Field(gt=0, le=MAX_SECONDS)] | None = None
    """Seconds to wait for one call, an answer, a message or a child."""
    retry: Retry = Retry()
    queue: Name | None = None
    """The pool of workers that makes the call. For a tool, by default its service type's."""
    priority: Annotated[int, Field(ge=-MAX_PRIORITY, le=MAX_PRIORITY)] = 0
    """Among waiting calls, the higher goes first."""
    effect: bool | None = None
    """Whether the call changes the world, so that going back must not repeat it unasked."""
    item_name: Name | None = Field(None, alias="as")
    """A second name for `item`, which a nested fan-out does not hide."""
    concurrency: Annotated[int, Field(ge=1, le=MAX_ARMS)] | None = None
    """The most arms to run at once."""
    merge: MergeRule | None = None
    keep_tokens: bool = False
    """Keep the arms' table rows after the merge."""


class Definition(Part):
    """A Branchline workflow definition."""

    editor_schema: str | None = Field(None, alias="$schema")
    """For editors. Branchline ignores it."""
    format: Literal[1] = 1
    """The version of the definition language."""
    name: Name
    description: str | None = None
    input_schema: JsonSchema | None = None
    """A JSON Schema for the run's input."""
    state_schema: JsonSchema | None = None
    """A JSON Schema for the state."""
    on_failure: Annotated[OnFailure, Field(strict=False)] = OnFailure.ABORT_DEPENDENTS
    """What a failed module stops: the modules that wait for it, or all."""
    token_budget: Annotated[int, Field(ge=50, le=10_000_000)] | None = None
    """For a conversation's agent: the most tokens of working memory. By default 4,000."""
    modules: Annotated[list[ModuleEntry], Field(min_length=1)]
    output: Json = None
    """The run's result. It may hold expressions."""


class _ForEditors(GenerateJsonSchema):
    """Leaves out what only clutters a tooltip: titles made from keys, and null for "not given"."""

    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def nullable_schema(self, schema: NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])


def editor_schema() -> Json:
    """The language as a JSON Schema."""
    schema = Definition.model_json_schema(schema_generator=_ForEditors)
    for model in (schema, *schema["$defs"].values()):
        for member in model.get("properties", {}).values():
            if member.get("default") is None:
                member.pop("default", None)
    schema["$defs"]["ModuleEntry"] |= {
        "oneOf": [{"required": [key]} for key in ACTIONS],
        "dependentRequired": {"forEach": ["modules"]},
    }
    ignored = {"description": "Branchline ignores it. A place for YAML's anchors."}
    schema["patternProperties"] = {f"^{EXTENSION_PREFIX}": ignored}
    return {"$schema": _ForEditors.schema_dialect, **schema}


class FunctionDefinition(Part):
    """What a workflow function is saved as. Its code is not."""

    format: Literal[1] = 1
    name: Name
    function: Name
    description: str | None = None
    input_schema: JsonSchema | None = None
