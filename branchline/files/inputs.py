"""Reading a file of inputs for a workflow: JSON Lines, a JSON array, or a table."""

import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from branchline.application.process.limits import Limits
from branchline.application.transfer.ports import Record, Warn, at_line
from branchline.domain.errors import BadInput, BranchlineError, quoted
from branchline.domain.json_schema.schema import compile_schema
from branchline.domain.json_text import NotJson, parse_json
from branchline.domain.json_values import Json, checked, kind_of
from branchline.domain.sweeps.scores import EXPECTED
from branchline.files.records import read_records
from branchline.files.shapes import Shape

_SEPARATORS = re.compile(r"[\s_-]")
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.A | re.I)
_ROUNDED = re.compile(r"[+-]?\d([.,]\d+)?E\+\d\d", re.A)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}", re.A)
# Three digits after a comma may be thousands.
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,(\d{1,2}|\d{4,})", re.A)
_TOTAL = re.compile(r"\s*((grand |sub)?totals?|sum):?\s*", re.I)
_FORMULA_TEXT = re.compile(r'="([^"]*)"')
_LONGEST_NUMBER = 100


class Input(NamedTuple):
    line: int
    value: dict[str, Json]


def read_inputs(
    file: BinaryIO, encoding: str | None, schema: Json, limits: Limits, warn: Warn
) -> Iterator[Input]:
    """`schema` is the workflow's `inputSchema`, or None. An error names its line."""
    fields = _Fields(schema if isinstance(schema, dict) else {}, warn)
    for record in read_records(file, encoding, limits.max_body_bytes, warn, fields.shape):
        try:
            yield Input(record.line, fields.input_in(record, limits))
        except BranchlineError as error:
            raise at_line(record.line, error) from None


def _bare(name: str) -> str:
    return _SEPARATORS.sub("", name).casefold()


class _Fields:
    def __init__(self, schema: dict[str, Json], warn: Warn) -> None:
        self._document = schema
        self._schema = compile_schema(schema)
        self._declared: dict[str, Json] = schema.get("properties", {})
        self._by_bare = {_bare(name): name for name in (EXPECTED, *self._declared)}
        self._warn = warn
        self._decimal_marks: set[str] = set()
        self.shape = Shape("input", self._named, (*self._declared,))

    def _named(self, spelling: str) -> str | None:
        if spelling in self._declared:
            return spelling
        return self._by_bare.get(_bare(spelling), None if self._declared else spelling)

    def input_in(self, record: Record, limits: Limits) -> dict[str, Json]:
        value = self._row(record) if record.is_row else record.value
        if not isinstance(value, dict):
            raise BadInput(f"An input is an object, and this is {kind_of(value)}.")
        value = checked(value, "", limits.max_json_depth)
        own = {k: v for k, v in value.items() if k != EXPECTED or k in self._declared}
        if problem := self._schema.problem(own):
            raise BadInput(f"This is not an input of the workflow: {problem.removesuffix('.')}.")
        return dict(value)

    def _row(self, record: Record) -> dict[str, Json]:
        """An empty cell is left to its default."""
        value, headings = dict[str, Json](), dict[str, str]()
        if _TOTAL.fullmatch(first := next(iter(record.value.values()), "")):
            message = f"{quoted(first)} is read as an input. If it adds up the rows, remove it."
            self._warn(record.line, message)
        for heading, cell in record.value.items():
            name = self._named(heading)
            if name is None and self._document.get("additionalProperties") is False:
                message = f"the workflow takes no {quoted(heading)}, so that column is left out."
                self._warn(record.line, message)
                continue
            if (other := headings.setdefault(name := name or heading, heading)) != heading:
                raise BadInput(f"{quoted(other)} and {quoted(heading)} are one column. Keep one.")
            if cell.strip():
                try:
                    types = self._types(self._declared.get(name))
                    value[name] = _cell(self._with_point(cell, types), types)
                except BranchlineError as error:
                    raise error.within(name) from None
        return value

    def _with_point(self, cell: str, types: set[str]) -> str:
        if "string" in types or not types & {"integer", "number"}:
            return cell
        if has_comma := _DECIMAL_COMMA.fullmatch(cell.strip()):
            self._decimal_marks.add(",")
        elif "." in cell:
            self._decimal_marks.add(".")
        if len(self._decimal_marks) > 1:
            raise BadInput(
                "The table has numbers with a comma and others with a point, so one of them may "
                "group thousands. Write them all as in 1234.5."
            )
        return cell.replace(",", ".") if has_comma else cell

    def _types(self, schema: Json, depth: int = 0) -> set[str]:
        """The JSON types that it allows. Empty if it does not say."""
        if not isinstance(schema, dict) or depth > 10:
            return set()
        if (kind := schema.get("type")) is not None:
            return {kind} if isinstance(kind, str) else {*kind}
        if values := schema.get("enum", [schema["const"]] if "const" in schema else []):
            return {"string" if isinstance(one, str) else "json" for one in values}
        parts = [*schema.get("anyOf", ()), *schema.get("oneOf", ())]
        if reference := schema.get("$ref"):
            parts.append(self._document.get("$defs", {}).get(reference.rpartition("/")[2]))
        return {kind for part in parts for kind in self._types(part, depth + 1)}


def _cell(cell: str, types: set[str]) -> Json:
    text = cell.strip()
    if formula := _FORMULA_TEXT.fullmatch(text):  # how an export keeps 007 from becoming 7
        cell = text = formula[1]
    if not types or "string" in types:
        return cell
    if "boolean" in types and text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    if types & {"integer", "number"} and _NUMBER.fullmatch(text) and len(text) < _LONGEST_NUMBER:
        return _number(text, is_whole="number" not in types)
    try:
        return parse_json(text)
    except NotJson as error:
        if types & {"integer", "number"}:
            advice = "Write it with digits and a decimal point alone, as in 1234.5."
            raise BadInput(f"{quoted(text)} is not a number. {advice}") from None
        if "boolean" in types:
            raise BadInput(f"{quoted(text)} is neither true nor false.") from None
        raise BadInput(f"This column holds JSON. {error.message}") from None


def _number(text: str, *, is_whole: bool) -> int | float:
    if text.lstrip("+-").isdecimal():
        return int(text)
    if is_whole and (_ROUNDED.fullmatch(text) or _GROUPED.fullmatch(text)):
        raise BadInput(
            f"A spreadsheet may have rounded {quoted(text)}, or grouped its digits. "
            "Write the whole number, with digits alone."
        )
    number = float(text)
    return int(number) if is_whole and number.is_integer() else number
