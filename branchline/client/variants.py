"""What a sweep tries."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from branchline.client.new_events import NewEvent
from branchline.client.values import Definition


@dataclass(frozen=True)
class Variant:
    """One change to try on every run: `Variant("terse", input={"style": "terse"})`.

    With only a name, it is today's code.
    """

    name: str
    _: KW_ONLY
    input: Mapping[str, Any] | None = None
    """Its keys take the place of those in each run's input."""
    definition: Definition | str | Callable[..., Any] | None = None
    inject: Sequence[NewEvent] = ()
    samples: int = 1
    """Branches for each run. With more than one, and no other change, all calls are made again."""
    again: Sequence[str | Callable[..., Any]] | bool = ()
    """Tasks or modules whose results are not reused. True is all of them."""
    stand_ins: Mapping[str, Any] | None = None
    """By name, the result of an effect, a question or a message that cannot be reused."""
