"""Building the modules that the engine runs, with their templates, schemas and merge rules."""

import json
import re
from hashlib import sha256

from branchline.domain.definitions.graph import (
    FALLBACK_ADAPTER,
    Kind,
    Merge,
    Module,
    Tools,
    tool_handler,
    tool_id_in,
)
from branchline.domain.definitions.language import ARM_OUTPUT, MergeRule
from branchline.domain.definitions.outline import Entry, Level
from branchline.domain.definitions.problems import Problems
from branchline.domain.errors import quoted
from branchline.domain.expressions import InvalidTemplate, Template, compile_template
from branchline.domain.json_schema import InvalidSchema, Schema, compile_schema
from branchline.domain.json_values import Json, Path, encode
from branchline.domain.work_limit import spend

MAX_TARGET_KEYS = 32
_COST_OF_A_TEMPLATE = 5
_COST_OF_A_SCHEMA = 200

# An escaped quote is passed over, or each one after an unclosed quote would be read to the end.
_STRING = re.compile(r'\\["\'\\]|"(?:[^"\\]|\\.)*+"|\'(?:[^\'\\]|\\.)*+\'')


def is_one_expression(value: Json) -> bool:
    """Whether this is text that can give any type, and not only text."""
    if not isinstance(value, str):
        return False
    return value[:3] == "${{" and value[-2:] == "}}" and "${{" not in _STRING.sub("", value[3:])


def as_condition(value: str | bool) -> str | bool:
    """A condition may leave out its `${{ }}`."""
    if isinstance(value, bool):
        return value
    return value.strip() if "${{" in _STRING.sub("", value) else f"${{{{ {value.strip()} }}}}"


class Parts:
    """Compiles each distinct template and schema once. One that is refused becomes a problem."""

    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._templates: dict[bytes, Template] = {}
        self._schemas: dict[bytes, Schema] = {}

    def template(self, value: Json, path: Path) -> Template:
        spend(_COST_OF_A_TEMPLATE)
        key = encode(value)
        if key not in self._templates:
            try:
                self._templates[key] = compile_template(value)
            except InvalidTemplate as error:
                for at, message in error.problems:
                    self._problems.add((*path, *at), message)
                return compile_template(_without(value, {at for at, _ in error.problems}, ()))
        return self._templates[key]

    def shaped(self, value: Json, path: Path, shape: type, expected: str) -> Template:
        """A template that must give a `shape`."""
        if not isinstance(value, shape) and not is_one_expression(value):
            message = (
                f'Expected {expected}, or one "${{{{ … }}}}" that gives it, got {quoted(value)}.'
            )
            if isinstance(value, str) and is_one_expression(value.strip()):
                message += " A space or a line end makes it text: in YAML, use >- and not > or |."
            self._problems.add(path, message)
        return self.template(value, path)

    def condition(self, value: str | bool | None, path: Path) -> Template | None:
        if value is None:
            return None
        return self.shaped(as_condition(value), path, bool, "true or false")

    def schema(self, document: Json, path: Path) -> Schema | None:
        if document is None:
            return None
        key = encode(document)
        if key not in self._schemas:
            spend(_COST_OF_A_SCHEMA)
            try:
                self._schemas[key] = compile_schema(document)
            except InvalidSchema as error:
                for at, message in error.problems:
                    self._problems.add((*path, *at), message)
        return self._schemas.get(key)

    def merge(self, rule: MergeRule | None, path: Path) -> Merge | None:
        if rule is None:
            return None
        source = rule.source.split(".")
        if ".".join(source[:2]) != ARM_OUTPUT or not _are_keys(source):
            self._problems.add(
                (*path, "source"),
                f"Expected {ARM_OUTPUT}, or keys below it as in {ARM_OUTPUT}.scores.0, "
                f"got {quoted(rule.source)}.",
            )
        target = [] if rule.target is None else rule.target.split(".")
        if target and not _is_target(target):
            self._problems.add(
                (*path, "target"),
                f"Expected 1 to {MAX_TARGET_KEYS} keys below state or output, as in state.scores, "
                f"got {quoted(rule.target)}.",
            )
            target = []
        return Merge(rule.strategy, tuple(source[2:]), tuple(target))


def _is_target(steps: list[str]) -> bool:
    root, *keys = steps
    return root in ("state", "output") and 1 <= len(keys) <= MAX_TARGET_KEYS and _are_keys(keys)


def _are_keys(steps: list[str]) -> bool:
    return all(step and step == step.strip() and "[" not in step for step in steps)


def _without(value: Json, refused: set[Path], at: Path) -> Json:
    """The template with its refused parts made unknown, so that the others are still checked."""
    if at in refused:
        return "${{ null }}"
    if isinstance(value, dict):
        return {key: _without(item, refused, (*at, key)) for key, item in value.items()}
    if isinstance(value, list):
        return [_without(item, refused, (*at, index)) for index, item in enumerate(value)]
    return value


def built(
    level: Level, step: str | None, parts: Parts, tools: Tools | None, into: dict[str, Module]
) -> tuple[Module, ...]:
    """One list's modules. They and all inside them are also put `into` a map by name."""
    for entry in level.entries.values():
        own_step = entry.keys.step or step
        body = built(entry.body, own_step, parts, tools, into) if entry.body else ()
        into[entry.name] = _module(entry, own_step, body, parts, tools)
    return tuple(into[name] for name in level.entries)


def _module(
    entry: Entry, step: str | None, body: tuple[Module, ...], parts: Parts, tools: Tools | None
) -> Module:
    keys, path, container = entry.keys, entry.path, entry.level.container
    tool_id, adapter = tool_id_in(keys.tool) if keys.tool else None, None
    if tool_id:
        adapter = (tools.adapter_of(tool_id) if tools else None) or FALLBACK_ADAPTER
    return Module(
        name=entry.name,
        kind=entry.kind,
        fingerprint=_fingerprint(entry, "timeout", "retry"),
        failure_fingerprint=_fingerprint(entry),
        container=container.name if container else None,
        step=step,
        depends_on=entry.depends_on,
        dependents=tuple(entry.level.ordering.dependents[entry.name]),
        when=parts.condition(keys.when, (*path, "when")),
        until=parts.condition(keys.until, (*path, "until")),
        max_rounds=keys.max_rounds,
        required=keys.required,
        sets={key: parts.template(value, (*path, "set", key)) for key, value in keys.sets.items()},
        appends={
            key: parts.shaped(value, (*path, "append", key), list, "a list of items")
            for key, value in keys.appends.items()
        },
        input=_input(entry, parts),
        input_schema=parts.schema(keys.input_schema, (*path, "inputSchema")),
        output_schema=parts.schema(keys.output_schema, (*path, "outputSchema")),
        timeout=keys.timeout,
        handler=tool_handler(adapter) if adapter else keys.run,
        tool_id=tool_id,
        attempts=keys.retry.attempts,
        backoff=keys.retry.backoff,
        stated_retry=frozenset(keys.retry.model_fields_set),
        workflow=keys.workflow,
        queue=keys.queue or adapter,
        priority=keys.priority,
        effect=keys.effect,
        answer_schema=parts.schema(keys.ask and keys.ask.answer_schema, (*path, "ask", "schema")),
        body=body,
        item_name=keys.item_name,
        concurrency=keys.concurrency,
        merge=parts.merge(keys.merge, (*path, "merge")),
        keep_tokens=keys.keep_tokens,
    )


def _input(entry: Entry, parts: Parts) -> Template:
    keys, path = entry.keys, entry.path
    if entry.kind is Kind.SLEEP:
        return parts.template(keys.sleep, (*path, "sleep"))
    if entry.kind is Kind.RECEIVE:
        return parts.template(keys.receive, (*path, "receive"))
    if entry.kind in (Kind.RUN, Kind.CHILD):
        return parts.shaped(keys.input, (*path, "input"), dict, "an object of arguments")
    if entry.kind is Kind.FAN_OUT and keys.for_each is not None:
        return parts.shaped(keys.for_each, (*path, "forEach"), list, "a list")
    if entry.kind is not Kind.ASK or keys.ask is None:
        return parts.template(None, path)
    prompt, options = keys.ask.prompt, keys.ask.options
    if options is None:
        return parts.template({"prompt": prompt}, (*path, "ask"))
    parts.shaped(options, (*path, "ask", "options"), list, "a list")
    return parts.template({"prompt": prompt, "options": options}, (*path, "ask"))


def _fingerprint(entry: Entry, *ignored: str) -> str:
    # Leaving defaults out equals filling them in, and a key added to the language changes nothing.
    own = entry.keys.model_dump(
        by_alias=True,
        exclude={"description", "modules", "priority", "effect", *ignored},
        exclude_defaults=True,
    )
    own["dependsOn"] = sorted(entry.depends_on)
    own |= {key: as_condition(own[key]) for key in ("when", "until") if key in own}
    return sha256(json.dumps(own, sort_keys=True).encode()).hexdigest()[:12]
