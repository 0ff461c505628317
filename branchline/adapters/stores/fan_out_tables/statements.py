"""The SQL for a generated table, and what differs in it between databases.

The tables' and columns' names are made by `layout`, so quoting them needs no escapes.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from hashlib import sha256
from typing import Any, Protocol

from branchline.domain.fan_out_tables.column_types import Cell, ColumnType
from branchline.domain.fan_out_tables.layout import Column, Table

REST = "_rest"
_KEY = "_branch, _rounds, _token_path"
_LONGEST_STEP = 62


class Connection(Protocol):
    """Statements mark their parameters with ?, and hold no other ? or %."""

    def run(self, statement: str, arguments: Sequence[Any] = ()) -> list[Any]: ...

    def run_each(self, statement: str, arguments: Sequence[Sequence[Any]]) -> None: ...


class Dialect(Protocol):
    types: Mapping[ColumnType, str]
    key_type: str
    """Text that sorts by its bytes."""
    queries: Mapping[str, str]
    """Has the counts `has_fan_out_catalog`, `has_fan_out_table` and `missing_fan_out_tables`;
    `all_fan_out_tables`, each with whether it may be dropped; and `drop_fan_out_table`."""

    def escaped(self, text: str) -> str:
        """An expression for the text, in which none of its characters appears as itself."""

    def reading(self) -> AbstractContextManager[Connection]: ...

    def writing(self) -> AbstractContextManager[Connection]:
        """A transaction. Those of all processes run one at a time."""


def creation(table: Table, dialect: Dialect) -> Iterator[str]:
    text, integer = dialect.types[ColumnType.TEXT], dialect.types[ColumnType.INTEGER]
    columns = [
        f"_workflow {text} NOT NULL",
        *(f"{name} {dialect.key_type} NOT NULL" for name in ("_branch", "_rounds", "_token_path")),
        *(f"{name} {integer} NOT NULL" for name in ("_token", *_index_columns(table))),
        *(_column(column, dialect) for column in table.columns),
        f"{REST} {text}",
    ]
    yield f'CREATE TABLE IF NOT EXISTS "{table.name}" ({", ".join(columns)})'
    # Postgres would name the index after its table, and a child table might need that name.
    index = f"branchline_token_key_{sha256(table.name.encode()).hexdigest()[:24]}"
    kind = "INDEX" if table.parent else "UNIQUE INDEX"
    yield f'CREATE {kind} IF NOT EXISTS {index} ON "{table.name}" ({_KEY})'


def emptying(name: str) -> str:
    return f'DELETE FROM "{name}"'


def deletion(name: str) -> str:
    """Takes a branch, its rounds, and the first and last of a range of arms' paths."""
    return f"{emptying(name)} WHERE _branch = ? AND _rounds = ? AND _token_path BETWEEN ? AND ?"


def first_arms(name: str, branches: int, limit: int) -> str:
    """Takes that many branches, and gives what `deletion` takes."""
    among = ", ".join("?" * branches)
    return f'SELECT {_KEY}, _token_path FROM "{name}" WHERE _branch IN ({among}) LIMIT {limit}'


def insertion(table: Table) -> str:
    own = ["_workflow", "_branch", "_rounds", "_token_path", "_token", *_index_columns(table)]
    names = [*own, *(f'"{column.name}"' for column in table.columns), REST]
    return f'INSERT INTO "{table.name}" ({", ".join(names)}) VALUES ({", ".join("?" * len(names))})'


def _index_columns(table: Table) -> list[str]:
    return ["_index" if level == 1 else f"_index_{level}" for level in range(1, table.depth + 1)]


def _column(column: Column, dialect: Dialect) -> str:
    name = f'"{column.name}"'
    parts = [name, dialect.types[column.type]]
    if column.required:
        parts.append(f"CHECK ({name} IS NOT NULL OR {REST} IS NOT NULL)")
    if column.allowed:
        values = ", ".join(_literal(value, dialect) for value in column.allowed)
        parts.append(f"CHECK ({name} IN ({values}))")
    return " ".join(parts)


def _literal(value: Cell, dialect: Dialect) -> str:
    # Neither database takes parameters in a CREATE TABLE.
    if isinstance(value, str):
        return f"'{value}'" if re.fullmatch(r"[A-Za-z0-9 _.-]*", value) else dialect.escaped(value)
    return _exactly(value, dialect) if isinstance(value, float) else str(value)


def _exactly(value: float, dialect: Dialect) -> str:
    """An integer scaled by powers of two, because SQLite may misread a decimal's last digit."""
    fraction, exponent = math.frexp(value)
    expression = f"CAST({int(fraction * 2**53)} AS {dialect.types[ColumnType.NUMBER]})"
    whole_steps, last = divmod(abs(exponent - 53), _LONGEST_STEP)
    factors = [2**_LONGEST_STEP] * whole_steps + [2**last]
    return (" * " if exponent > 53 else " / ").join([expression, *map(str, factors)])
