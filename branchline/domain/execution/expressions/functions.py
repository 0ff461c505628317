"""The functions that an expression may call, and the arguments that each takes."""

import math
from collections.abc import Callable, Set
from dataclasses import dataclass

from branchline.domain.execution.expressions import conversions, lists, strings
from branchline.domain.execution.expressions.meter import Meter
from branchline.domain.execution.expressions.operators import in_range, negate
from branchline.domain.execution.expressions.values import (
    NUMBERS,
    Type,
    UInt,
    Value,
    mismatch,
    type_of,
)

_TEXT = frozenset({str})
_LIST = frozenset({list})
_COUNT = frozenset({int})
_ANY: Set[type] = NUMBERS | {str, bool, list, dict, Type, type(None)}


@dataclass(frozen=True)
class Function:
    body: Callable[..., Value]
    parameters: tuple[Set[type], ...]
    """The types that each argument may have, with a method's receiver first."""
    optional: int = 0
    variadic: bool = False
    reads_text: bool = True
    """Whether it costs the length of its strings."""

    def takes(self, count: int) -> bool:
        most = len(self.parameters)
        return most - self.optional <= count and (self.variadic or count <= most)

    def apply(self, meter: Meter, name: str, arguments: list[Value]) -> Value:
        for index, allowed in enumerate(self.parameters[: len(arguments)]):
            argument = arguments[index]
            kind = type(argument)
            if allowed is _COUNT and (kind in (int, UInt) or (kind is float and argument % 1 == 0)):
                arguments[index] = in_range(int(argument))
            elif kind not in allowed:
                raise mismatch(f"{name.lstrip('.')}()", *arguments)
            elif kind is str and self.reads_text:
                meter.charge_text(len(argument))
        return self.body(meter, *arguments)


def _rounding(to_integer: Callable[[float], int]) -> Function:
    def apply(meter: Meter, number: Value) -> Value:
        finite_double = type(number) is float and math.isfinite(number)
        return float(to_integer(number)) if finite_double else number

    return Function(apply, (NUMBERS,))


def _half_away_from_zero(number: float) -> int:
    fraction, integral = math.modf(number)
    return int(integral) + int(2 * fraction)


_SIZE = Function(lambda _, value: len(value), ({str, list, dict},), reads_text=False)
_MATCHES = Function(strings.matches, (_TEXT, _TEXT))

FUNCTIONS: dict[str, Function] = {
    "size": _SIZE,
    ".size": _SIZE,
    "int": Function(conversions.to_int, (NUMBERS | _TEXT,)),
    "uint": Function(conversions.to_uint, (NUMBERS | _TEXT,)),
    "double": Function(conversions.to_double, (NUMBERS | _TEXT,)),
    "string": Function(conversions.to_string, (NUMBERS | {str, bool, Type},), reads_text=False),
    "bool": Function(conversions.to_bool, ({str, bool},)),
    "type": Function(lambda _, value: type_of(value), (_ANY,), reads_text=False),
    "dyn": Function(lambda _, value: value, (_ANY,), reads_text=False),
    "matches": _MATCHES,
    ".matches": _MATCHES,
    ".contains": Function(strings.contains, (_TEXT, _TEXT)),
    ".startsWith": Function(strings.starts_with, (_TEXT, _TEXT)),
    ".endsWith": Function(strings.ends_with, (_TEXT, _TEXT)),
    ".lowerAscii": Function(strings.lower_ascii, (_TEXT,)),
    ".upperAscii": Function(strings.upper_ascii, (_TEXT,)),
    ".trim": Function(strings.trim, (_TEXT,)),
    ".split": Function(strings.split, (_TEXT, _TEXT, _COUNT), optional=1),
    ".join": Function(strings.join, (_LIST, _TEXT), optional=1),
    ".replace": Function(strings.replace, (_TEXT, _TEXT, _TEXT, _COUNT), optional=1),
    ".substring": Function(strings.substring, (_TEXT, _COUNT, _COUNT), optional=1),
    ".charAt": Function(strings.char_at, (_TEXT, _COUNT), reads_text=False),
    ".indexOf": Function(strings.index_of, (_TEXT, _TEXT, _COUNT), optional=1),
    ".lastIndexOf": Function(strings.last_index_of, (_TEXT, _TEXT, _COUNT), optional=1),
    "lists.range": Function(lists.numbers_below, (_COUNT,)),
    ".flatten": Function(lists.flatten, (_LIST, _COUNT), optional=1),
    ".distinct": Function(lists.distinct, (_LIST,)),
    ".sort": Function(lists.sort, (_LIST,)),
    ".slice": Function(lists.part, (_LIST, _COUNT, _COUNT)),
    ".reverse": Function(lists.reverse, (_LIST | _TEXT,)),
    "math.greatest": Function(lists.greatest, (NUMBERS | _LIST,), variadic=True),
    "math.least": Function(lists.least, (NUMBERS | _LIST,), variadic=True),
    "math.abs": Function(lambda meter, n: negate(meter, n) if n < 0 else n, (NUMBERS,)),
    "math.ceil": _rounding(math.ceil),
    "math.floor": _rounding(math.floor),
    "math.round": _rounding(_half_away_from_zero),
}
