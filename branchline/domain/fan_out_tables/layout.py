"""From the schema of an arm's output to tables and columns.

Their names are made only of a-z, 0-9 and _, whatever text they stand for.
"""

import json
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import sha256
from itertools import count
from typing import NamedTuple, TypeAlias

from branchline.domain.definitions.graph import Kind, Module
from branchline.domain.definitions.versions import DefinitionSaved
from branchline.domain.fan_out_tables.column_types import (
    Cell,
    ColumnType,
    ValueType,
    as_cell,
    value_type,
)
from branchline.domain.json_schema import Schema
from branchline.domain.json_schema.nodes import Node
from branchline.domain.json_values import encode

LONGEST_NAME = 63
ROOT = "$"
# Postgres fits a row in one page, and a column can take 24 bytes of it however its value is kept.
MAX_COLUMNS = 200
MAX_TABLES = 100
MAX_CHECKED_VALUES = 1000
_MAX_DEPTH = 64
_POSTGRES_OWN = ("tableoid", "xmin", "cmin", "xmax", "cmax", "ctid")
_SCALARS = {
    "string": ColumnType.TEXT,
    "integer": ColumnType.INTEGER,
    "number": ColumnType.NUMBER,
    "boolean": ColumnType.BOOLEAN,
}


class Names:
    """Gives out each name once. One that is taken gets a number."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)

    def claim(self, wanted: str) -> str:
        name, numbers = wanted[:LONGEST_NAME], count(2)
        while name in self._taken:
            suffix = f"_{next(numbers)}"
            name = wanted[: LONGEST_NAME - len(suffix)] + suffix
        self._taken.add(name)
        return name


def table_name(owner_id: str, definition_name: str, version: int, module_name: str) -> str:
    """Short enough to leave room for the endings of its child tables."""
    unique = sha256(encode([owner_id, definition_name, version, module_name])).hexdigest()[:12]
    definition, module = (slug([name])[:12].rstrip("_") for name in (definition_name, module_name))
    return f"tokens_{definition}_v{version}_{module}_{unique}"


def possible_tables(saved: DefinitionSaved) -> set[str]:
    """A table's name for every name in the document, which may no longer compile."""
    names, left = set(), list[object]([saved.document])
    while left:
        if isinstance(value := left.pop(), dict):
            left += value.values()
            if isinstance(name := value.get("name"), str):
                names.add(table_name(saved.owner_id, saved.name, saved.version, name))
        elif isinstance(value, list):
            left += value
    return names


def slug(keys: Iterable[str]) -> str:
    """Starts with a letter, which leaves names that start with _ to the tables' own columns."""
    plain = unicodedata.normalize("NFKD", "_".join(keys)).encode("ascii", "ignore").decode()
    words = re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", plain).lower())
    name = "_".join(words) or "value"
    return name if name[0].isalpha() else f"n{name}"


def member_path(path: str, key: str) -> str:
    return f"{path}.{key}" if key.isascii() and key.isidentifier() else f"{path}[{json.dumps(key)}]"


def item_path(path: str) -> str:
    return f"{path}[*]"


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    path: str
    type: ColumnType
    required: bool
    allowed: tuple[Cell, ...] = ()
    """The values of its enum. Empty if it is not checked."""


@dataclass(eq=False)
class Table:
    """A row for each arm, or for each item of one of its lists."""

    name: str
    path: str
    parent: "Table | None" = None
    columns: list[Column] = field(default_factory=list)

    @property
    def depth(self) -> int:
        """How many indexes a row has."""
        return self.parent.depth + 1 if self.parent else 0


class Items(NamedTuple):
    table: Table
    place: "Place"


Place: TypeAlias = Column | Items | dict[str, "Place"]
"""Where a value goes: in a column, in a child table, or member by member."""


@dataclass(frozen=True, eq=False)
class Layout:
    definition: DefinitionSaved
    module_name: str
    tables: list[Table]
    """The arms' own comes first."""
    place: Place


def arm_schema(module: Module) -> Schema | None:
    if module.kind is not Kind.FAN_OUT:
        return None
    last = module.body[-1]
    # The schema of an inner fan-out describes its arms, and not what it gives to this one's.
    return module.output_schema or (None if last.kind is Kind.FAN_OUT else last.output_schema)


def layout_of(definition: DefinitionSaved, module_name: str, schema: Schema) -> Layout:
    from branchline.domain.json_schema.reading import read

    name = table_name(definition.owner_id, definition.name, definition.version, module_name)
    planner = _Planner(name)
    place = planner.place(read(schema.document), _Spot(planner.tables[0], ROOT))
    return Layout(definition, module_name, planner.tables, place)


class _Spot(NamedTuple):
    table: Table
    path: str
    keys: tuple[str, ...] = ()
    """The keys that lead here from the output."""
    keys_in_row: tuple[str, ...] = ()
    required: bool = True
    around: tuple[frozenset[int], ...] = ()


class _Planner:
    def __init__(self, name: str) -> None:
        self.tables = [Table(name, ROOT)]
        self._table_names = Names([name])

    def place(self, node: Node, spot: _Spot) -> Place:
        shape = value_type(node)
        recurs = any(shape.sources & outer for outer in spot.around)
        opens = not recurs and len(spot.around) < _MAX_DEPTH
        inside = spot._replace(around=(*spot.around, shape.sources))
        if shape.type == "object" and shape.properties and opens:
            return self._members(shape, inside)
        if spot.path == ROOT:
            return _column(ColumnType.JSON, shape, spot)
        has_room = len(self.tables) < MAX_TABLES
        if shape.type == "array" and shape.items is not None and opens and has_room:
            return self._items(shape.items, inside)
        return _column(_SCALARS.get(shape.type or "", ColumnType.JSON), shape, spot)

    def _members(self, shape: ValueType, spot: _Spot) -> Place:
        members: dict[str, Place] = {}
        for key, node in shape.properties.items():
            if len(spot.table.columns) == MAX_COLUMNS:
                break
            inner = spot._replace(
                path=member_path(spot.path, key),
                keys=(*spot.keys, key),
                keys_in_row=(*spot.keys_in_row, key),
                required=spot.required
                and key in shape.required
                and (not shape.nullable or spot.path == ROOT),
            )
            members[key] = self.place(node, inner)
        return members

    def _items(self, node: Node, spot: _Spot) -> Items:
        keys = spot.keys if spot.keys_in_row else (*spot.keys, "items")
        name = self._table_names.claim(f"{self.tables[0].name}_{slug(keys)}")
        table = Table(name, item_path(spot.path), spot.table)
        self.tables.append(table)
        return Items(table, self.place(node, _Spot(table, table.path, keys, around=spot.around)))


def _column(kind: ColumnType, shape: ValueType, spot: _Spot) -> Column:
    columns = spot.table.columns
    name = Names([*_POSTGRES_OWN, *(one.name for one in columns)]).claim(slug(spot.keys_in_row))
    required = spot.required and not shape.nullable
    columns.append(Column(name, spot.path, kind, required, _allowed(kind, shape)))
    return columns[-1]


def _allowed(kind: ColumnType, shape: ValueType) -> tuple[Cell, ...]:
    if kind is ColumnType.JSON or not shape.enum or len(shape.enum) > MAX_CHECKED_VALUES:
        return ()
    cells = (as_cell(kind, value) for value in shape.enum)
    return tuple(cell for cell in cells if cell is not None)
