"""What a sweep was asked to do. It is the input of the sweep's workflow, and has no run's text."""

from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Struct

from branchline.domain.errors import BadInput
from branchline.domain.history.events import EventType
from branchline.domain.history.execution_plan import Trial
from branchline.domain.json_values import Json

T = TypeVar("T")

BASELINE = "baseline"
BASELINE_ID = "baselineId"
"""In a scoring run's metadata: the other branch whose result it holds, and which it goes with."""
MAX_VARIANTS = 100
MAX_SAMPLES = 1000
MAX_CONCURRENCY = 1000
DEFAULT_CONCURRENCY = 4


class Stored(Struct, frozen=True, rename="camel", omit_defaults=True):
    @property
    def as_data(self) -> dict[str, Json]:
        data: dict[str, Json] = msgspec.json.decode(msgspec.json.encode(self))
        return data


def read(data: Json, kind: type[T], field: str) -> T:
    """An imported file may hold anything."""
    try:
        return msgspec.convert(data, kind)
    except msgspec.ValidationError as error:
        raise BadInput(f"This is not what a sweep stores: {error}.", field=field) from None


class Injection(Stored, frozen=True):
    type: EventType
    step_id: str | None = None
    module_name: str | None = None
    data: Json = None


class Variant(Stored, frozen=True):
    name: str
    samples: Annotated[int, Meta(ge=1, le=MAX_SAMPLES)] = 1
    input: dict[str, Json] | None = None
    """Merged over each run's."""
    definition_id: str | None = None
    inject: tuple[Injection, ...] = ()
    again: tuple[str, ...] | bool = False
    """The tasks or modules whose results are not reused. True is all of them."""
    stand_ins: dict[str, Json] = {}
    at_sequence: Annotated[int, Meta(ge=0)] = 0
    """How many of the run's events each sample keeps."""

    @property
    def trial(self) -> Trial:
        names = () if isinstance(self.again, bool) else self.again
        return Trial(names, self.again is True, self.stand_ins)


class Row(Struct, frozen=True, array_like=True):
    workflow_id: str
    branch_id: str
    """The baseline's first sample, which all the others reuse from."""


class Probing(Stored, frozen=True):
    """Where a bisect can cut its run. Calls are in the order of their results."""

    cuts: tuple[Annotated[int, Meta(ge=0, lt=2**31)], ...]
    """The kth keeps the results of k calls."""
    starts: Annotated[tuple[Annotated[int, Meta(ge=1)], ...], Meta(min_length=1)]
    """The sequence at which each call began."""
    variant: Variant = Variant("probe")
    """What every probe is, but for its cut."""

    def __post_init__(self) -> None:
        if len(self.cuts) != len(self.starts) + 1:
            raise ValueError("There is a cut before each call, and one after the last")


class Spec(Stored, frozen=True):
    rows: Annotated[tuple[Row, ...], Meta(min_length=1)]
    variants: Annotated[tuple[Variant, ...], Meta(min_length=1)]
    """The first is the baseline. In a sweep of runs it is named BASELINE, and is never run."""
    scorers: tuple[str, ...] = ()
    concurrency: Annotated[int, Meta(ge=1, le=MAX_CONCURRENCY)] = DEFAULT_CONCURRENCY
    max_cost: float | None = None
    """In dollars, as it was at the start."""
    definition_id: str | None = None
    """Of a sweep of inputs. Its runs are made with it, paused, and it lets each go in its turn."""
    needs: tuple[str, ...] = ()
    """The handlers without which an engine leaves the sweep to another."""
    probing: Probing | None = None
    """Of a bisect, which begins with the baseline alone."""

    @classmethod
    def read(cls, data: Json) -> "Spec":
        spec = read(data, cls, "input")
        if spec.probing and (len(spec.rows), len(spec.variants), len(spec.scorers)) != (1, 1, 1):
            raise BadInput("A bisect has one run, one check and no variants.", field="input")
        return spec

    @property
    def is_of_inputs(self) -> bool:
        return self.definition_id is not None
