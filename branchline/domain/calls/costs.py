"""What model calls cost, where the price of some may be unknown."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Self

from msgspec import Struct

from branchline.domain.execution.model_usage import Usage

_PICODOLLARS = 10**12
_MILLION = 10**6


class Charge(Struct, frozen=True, array_like=True):
    """For some model calls. It is in whole numbers, so that sums and differences are exact."""

    picodollars: int = 0
    """Of what has a price."""
    calls: int = 0
    unpriced: int = 0
    """How many of the calls have no price, or have one for only some of their requests."""

    @classmethod
    def for_call(cls, prices: list[Decimal | None]) -> Self:
        """From the dollars of each of its requests."""
        known = sum(round(one * _PICODOLLARS) for one in prices if one)
        return cls(known, 1, int(None in prices))

    @property
    def at_least(self) -> float:
        return self.picodollars / _PICODOLLARS

    @property
    def dollars(self) -> float | None:
        return None if self.unpriced else self.at_least

    def __add__(self, other: "Charge") -> "Charge":
        return Charge(
            self.picodollars + other.picodollars,
            self.calls + other.calls,
            self.unpriced + other.unpriced,
        )

    def __sub__(self, other: "Charge") -> "Charge":
        return self + Charge(-other.picodollars, -other.calls, -other.unpriced)


class Cost(Struct, frozen=True):
    spent: Charge = Charge()
    saved: Charge = Charge()

    @property
    def total(self) -> Charge:
        return self.spent + self.saved

    @property
    def figures(self) -> dict[str, Any]:
        """As the API and the client name them."""
        charges = {"spent": self.spent, "saved": self.saved, "total": self.total}
        return (
            {name: one.dollars for name, one in charges.items()}
            | {f"{name}_at_least": one.at_least for name, one in charges.items()}
            | {"model_calls": self.total.calls}
        )


class Rates(Struct, frozen=True, rename="camel", forbid_unknown_fields=True):
    """A user's own price for a model, in dollars for a million tokens."""

    input: Decimal
    output: Decimal
    cached: Decimal | None = None
    cache_write: Decimal | None = None

    def __post_init__(self) -> None:
        for rate in (self.input, self.output, self.cached, self.cache_write):
            if rate is not None and not (rate.is_finite() and 0 <= rate <= _MILLION):
                raise ValueError(f"a price is from 0 to {_MILLION:,} dollars, not {rate}")

    def dollars(self, usage: Usage) -> Decimal | None:
        fresh = usage.input_tokens - usage.cached_tokens - usage.cache_write_tokens
        counted = (
            (fresh, self.input),
            (usage.cached_tokens, self.input if self.cached is None else self.cached),
            (
                usage.cache_write_tokens,
                self.input if self.cache_write is None else self.cache_write,
            ),
            (usage.output_tokens, self.output),
        )
        if not any(rate for _, rate in counted):
            return Decimal(0)
        if fresh < 0 or usage.uncounted:
            return None
        return sum((count * rate for count, rate in counted), Decimal(0)) / _MILLION


def rates_for(model: str, overrides: Mapping[str, Rates]) -> Rates | None:
    """By its whole name, or else by the longest start of it that is given with a `*`."""
    if model in overrides:
        return overrides[model]
    starts = [name for name in overrides if name.endswith("*") and model.startswith(name[:-1])]
    return overrides[max(starts, key=len)] if starts else None
