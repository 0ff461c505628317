"""The variants that a command line asks for, by flags or in a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import click
import msgspec
from msgspec import Meta, Struct

from branchline.cli.definition_files import outcome_lines, read_definition_file
from branchline.cli.json_arguments import assignment, injected_events
from branchline.cli.printing import shown
from branchline.client.new_events import NewEvent
from branchline.client.variants import Variant
from branchline.domain.definitions import InvalidDefinition, Problem
from branchline.domain.definitions.problems import Lines
from branchline.domain.definitions.source import read_source
from branchline.domain.json_values import Json, spelled
from branchline.settings import load_settings

_TODAY = "today"
_LONGEST_NAME = 60


class _Event(Struct, rename="camel", forbid_unknown_fields=True):
    type: str
    step_id: str | None = None
    module_name: str | None = None
    data: Any = None


class _Written(Struct, rename="camel", forbid_unknown_fields=True):
    name: str
    input: dict[str, Any] | None = None
    definition: str | None = None
    inject: tuple[_Event, ...] = ()
    samples: Annotated[int, Meta(ge=1)] | None = None
    again: tuple[str, ...] | str | bool | None = None
    stand_ins: dict[str, Any] = {}


@dataclass(frozen=True)
class VariantFlags:
    vary: Sequence[str]
    vary_definitions: Sequence[str]
    inject: Sequence[str]
    today: bool
    file: str | None
    samples: int
    again: Sequence[str]
    stand_ins: Sequence[str]

    def variants(self, encoding: str | None, *, is_of_inputs: bool) -> list[Variant]:
        """Their definitions are still as they were typed."""
        stand_ins = dict(assignment(one, "--stand-in") for one in self.stand_ins)
        again = "*" in self.again or self.again
        usual = Variant(_TODAY, samples=self.samples, again=again, stand_ins=stand_ins or None)
        found = [_from_file(one, usual) for one in _read(self.file, encoding)] if self.file else []
        changes: list[tuple[str, dict[str, Any]]] = [
            *((one, {"input": dict([assignment(one, "--vary")])}) for one in self.vary),
            *((one, {"definition": one}) for one in self.vary_definitions),
        ]
        if self.inject:
            changes.append(("injected", {"inject": injected_events((), self.inject, encoding)}))
        # Inputs have no runs to be measured against, so today's code makes those.
        if self.today or (not found and (is_of_inputs or not changes)):
            found.insert(0, usual)
        for text, change in changes:
            name = shown(shown(" ".join(text.split())), _LONGEST_NAME)
            is_taken = any(one.name == name for one in found)
            name = f"{name} ({len(found) + 1})" if is_taken else name
            found.append(replace(usual, name=name, **change))
        return found


def with_definitions(variants: Sequence[Variant], find: Callable[[str], Any]) -> list[Variant]:
    return [
        replace(one, definition=find(one.definition)) if isinstance(one.definition, str) else one
        for one in variants
    ]


def _from_file(written: _Written, usual: Variant) -> Variant:
    again = (written.again,) if isinstance(written.again, str) else written.again
    return Variant(
        written.name,
        input=written.input,
        definition=written.definition,
        inject=[NewEvent(k.type, k.module_name, k.data, step_id=k.step_id) for k in written.inject],
        samples=written.samples or usual.samples,
        again=usual.again if again is None else again,
        stand_ins={**(usual.stand_ins or {}), **written.stand_ins} or None,
    )


def _read(file: str, encoding: str | None) -> list[_Written]:
    try:
        depth = load_settings().limits.max_json_depth
        document, lines = read_source(read_definition_file(file, encoding), depth)
    except InvalidDefinition as error:
        raise _refusal(file, error.problems) from None
    within: tuple[str, ...] = ()
    if isinstance(document, dict) and document.keys() == {"variants"}:
        document, within = document["variants"], ("variants",)
    if not (document and isinstance(document, list)):
        raise _refusal(file, [Problem("", "Expected a list of variants, each with a name.", 1)])
    return [_written(file, one, (*within, index), lines) for index, one in enumerate(document)]


def _written(file: str, value: Json, path: tuple[str | int, ...], lines: Lines) -> _Written:
    if isinstance(value, dict) and "stand_ins" in value and "standIns" not in value:
        value = {"standIns" if key == "stand_ins" else key: one for key, one in value.items()}
    try:
        return msgspec.convert(value, _Written)
    except msgspec.ValidationError as error:
        message, _, inner = str(error).partition(" - at `$")
        if "unknown field" in message and not inner:
            message += f". A variant has {', '.join(_Written.__struct_encode_fields__)}"
        place = spelled(path) + inner.removesuffix("`")
        raise _refusal(file, [Problem(place, f"{message}.", dict(lines()).get(path))]) from None


def _refusal(file: str, problems: list[Problem]) -> click.ClickException:
    return click.ClickException("\n".join(outcome_lines(click.format_filename(file), problems)))
