"""Declaring described fields."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import strawberry

F = TypeVar("F", bound=Callable[..., Any])

INPUT = strawberry.argument(description="The mutation's arguments.")


def resolver(description: str) -> Callable[[F], F]:
    """`strawberry.field`, whose own signature would leave the method untyped."""
    return cast(Callable[[F], F], strawberry.field(description=description))


def subscription(description: str) -> Callable[[F], F]:
    return cast(Callable[[F], F], strawberry.subscription(description=description))


def optional(description: str) -> Any:
    """An input field that may be left out."""
    return strawberry.field(default=None, description=description)


def omittable(description: str) -> Any:
    """An input field for which being left out differs from null."""
    return strawberry.field(default=strawberry.UNSET, description=description)


def value(name: str, description: str) -> object:
    """A member of an enum."""
    return strawberry.enum_value(name, description=description)


def optional_id(text: str | None) -> strawberry.ID | None:
    return None if text is None else strawberry.ID(text)


@strawberry.input
class Keyed:
    """The base of every mutation's input."""

    idempotency_key: str | None = optional(
        "Makes a retry safe: a repeat returns the first result, and other input is a CONFLICT."
    )
